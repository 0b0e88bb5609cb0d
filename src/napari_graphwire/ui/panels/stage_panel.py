"""Under a graph's panels: which of its edges are drawn, and the way back from a decision."""

from typing import Any

from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, Switch, button, row

_STAGES = {
    "worst": ("Worst", "The density of views, and only the worst edges that were cut."),
    "before": ("Before", "The first graph, coloured by what became of each edge."),
    "after": ("After", "The rewired graph."),
    "both": ("Both", "Kept, removed and added edges together."),
}


class StagePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        graph, edits = self.state.graph, self.state.edits
        self.stage = Switch(_STAGES)
        self.stage.chosen.connect(lambda stage: self.state.display.set_filter(stage=stage))
        self.undo = button("Undo", "Take back the last decision (Ctrl+Z).", edits.undo)
        self.redo = button("Redo", "Make that decision again (Ctrl+Shift+Z).", edits.redo)
        self.setLayout(row(self.stage, STRETCH, self.undo, self.redo))
        self.setSizePolicy(self.undo.sizePolicy())
        self.enable(lambda: edits.history.can_undo, self.undo)
        self.enable(lambda: edits.history.can_redo, self.redo)
        self.offer(lambda: not graph.of_points, self.stage.buttons["worst"])
        self.offer(lambda: graph.placed and graph.placed.round_count, self.stage)
        self.follow(self.state.display.filter_changed)

    def refresh(self) -> None:
        stage = self.state.display.filter.stage
        self.stage.set_value("both" if self.state.graph.of_points and stage == "worst" else stage)

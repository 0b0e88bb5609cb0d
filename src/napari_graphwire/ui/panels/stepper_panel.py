"""Under the micrographs' panels: which one is on show."""

from typing import Any

from napari_graphwire.review.pick_marks import micrograph_names
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import Choice, button, row


class StepperPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        state = self.state.micrographs
        self._listed: tuple[object, list[str]] = None, []
        self.previous = button(
            "◀", "Show the previous one (P).", lambda: state.go_to(state.index - 1)
        )
        self.next = button("▶", "Show the next one (N).", lambda: state.go_to(state.index + 1))
        self.names = Choice("The micrograph that is on show.")
        self.names.chosen.connect(state.go_to)
        tip = "Leave this micrograph out, or take it back (E)."
        self.exclude = button("Exclude", tip, state.toggle_excluded)
        self.setLayout(row(self.previous, self.names, self.next, self.exclude, grow=self.names))
        self.setSizePolicy(self.exclude.sizePolicy())
        self.enable(lambda: state.index > 0, self.previous)
        self.enable(lambda: state.index < self.names.count() - 1, self.next)
        self.follow(state.changed)

    def refresh(self) -> None:
        picking, index = self.state.micrographs.picking, self.state.micrographs.index
        if picking is not None:
            if picking is not self._listed[0]:
                self._listed = picking, micrograph_names(picking)
            self.names.offer(zip(self._listed[1], range(picking.count), strict=True), index)
            self.exclude.setText("Include" if picking.state(index) == "excluded" else "Exclude")

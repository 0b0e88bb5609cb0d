"""The Mask panel: make a mask, sort under it, and see the classes that come of it."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QLineEdit

from napari_graphwire.focus.places import MOST_PLACES
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.review.mask_classes import NO_PLACES, mask_lines
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    Switch,
    button,
    check_box,
    column,
    holder,
    label,
    row,
    rule,
    set_tip,
)
from napari_graphwire.ui.panels.exporting import ask_to_export

_TOOLS = {
    "ball": (
        "Ball",
        "Click the surface for a ball, and drag for its size. Drag beside the map to turn it.",
    ),
    "paint": (
        "Paint",
        "Paint on the map's slices. The brush is a ball, and napari's eraser takes away.",
    ),
    "chains": ("Chains", "Name chains of the fitted model, as fitted_model.cif has them."),
}


class MaskPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._mask = mask = self.state.mask
        self.tools, self.hint = Switch(_TOOLS), label(kind="muted", wrap=True)
        self.tools.chosen.connect(self._choose_tool)
        self.file = button("File…", "Use a mask from an MRC file.", self._choose_file)
        self.chains = QLineEdit()
        self.chains.setPlaceholderText("such as A, B")
        set_tip(self.chains, _TOOLS["chains"][1])
        self.chains.editingFinished.connect(lambda: mask.take(mask_chains=self.chains.text()))
        self.looked = label(wrap=True)
        self.places = [
            button(f"Place {k + 1}", "Take a ball here.", partial(self._take_place, k))
            for k in range(MOST_PLACES)
        ]
        tip = "Sort by what lies under the mask. Classes, above, can ask for a number."
        self.sort = button("Sort under the mask", tip, self._sort, "primary")
        self.clear = button("Clear", "Drop the mask, and any classes under it.", mask.clear)
        self.result = label(wrap=True)
        self.shown = Choice("The class whose map is on show.")
        self.shown.chosen.connect(mask.show_class)
        self.play = check_box("In turn", "Show one class after another.", mask.play)
        self.export = button("Export…", "Write the trusted particles of this class.", self._export)
        looks = holder(row(self.shown, self.play, self.export, grow=self.shown, spacing=8))
        making = row(self.tools, STRETCH, self.file), self.hint, self.chains
        offered = self.looked, row(*self.places, STRETCH)
        sorting = row(self.sort, self.clear, grow=self.sort), rule(), self.result, looks
        self.setLayout(column(*making, *offered, *sorting, STRETCH, spacing=6))
        self.enable(
            lambda: (run := mask.run) and run.model and run.model.fits, self.tools.buttons["chains"]
        )
        self.enable_when_idle(lambda: mask.region is not None, self.sort, self.clear)
        self.enable_when_idle(lambda: mask.number, self.export)
        self.offer(lambda: mask.tool == "chains", self.chains)
        self.offer(lambda: mask.classes, looks)
        for index, place in enumerate(self.places):
            self.offer(partial(self._has_place, index), place)
        self.follow(mask.changed, self.session.produced)

    def _has_place(self, index: int) -> bool:
        return index < len(self._mask.places or ())

    def _take_painting(self) -> None:
        view: Any = self.scene.views["mask"]
        view.take_painting()

    def _choose_tool(self, tool: Any) -> None:
        self._take_painting()
        self._mask.set_tool(tool)

    def _sort(self) -> None:
        self._take_painting()
        self._mask.sort()

    def _take_place(self, index: int) -> None:
        self._mask.take(mask_ball=(self._mask.places or [])[index].ball)
        self._mask.set_tool("ball")

    def _choose_file(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Open a mask", "", "MRC (*.mrc *.map)")[0]:
            self._mask.take_file(Path(names[0]))

    def _export(self) -> None:
        if (run := self._mask.run) and (number := self._mask.number):
            rows = select_particles(run, TRUSTED, class_number=number)
            ask_to_export(self, self.bench, f"class_{number}", rows, subunit_class=number)

    def refresh(self) -> None:
        mask, places = self._mask, self._mask.places
        self.tools.set_value(mask.tool)
        self.hint.setText(_TOOLS[mask.tool][1])
        found = "Or take a place where the particles differ:" if places else NO_PLACES
        self.looked.setText("Looking for places that differ…" if places is None else found)
        for option, place in zip(self.places, places or (), strict=False):
            set_tip(
                option, f"Take a ball where they vary {place.ratio:.1f} times as much as noise."
            )
        self.result.setText("\n".join(mask_lines(mask.run) if mask.run else ()))
        numbers = range(1, len(mask.classes.shares) + 1) if mask.classes else ()
        self.shown.offer(
            [("All together", None), *((f"Class {k}", k) for k in numbers)], mask.number
        )
        self.play.setChecked(mask.is_playing)

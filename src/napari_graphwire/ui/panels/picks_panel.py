"""The picks of the micrographs: their size, their colours, and the tools that change them."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Points
from qtpy.QtWidgets import QFileDialog

from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.review.pick_marks import particle_text, pick_columns, picking_text
from napari_graphwire.ui.datasets import ROLE
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    Switch,
    button,
    column,
    holder,
    label,
    number_box,
    row,
    rule,
)
from napari_graphwire.ui.panels.forms import Form
from napari_graphwire.ui.panels.size_choices import SizeChoices

_TOOLS = {
    "select": ("Select", "A click on a circle selects that particle, on the sphere too."),
    "add": ("Add", "A click adds a pick."),
    "delete": ("Delete", "A click on a circle deletes that pick."),
    "diameter": ("Resize", "Drag a circle to the particles' size. All are then picked again."),
}


class PicksPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._picks = state = self.state.micrographs
        self.summary, self.picker = label(kind="title", wrap=True), label(kind="muted", wrap=True)
        self.tools = Switch(_TOOLS)
        self.tools.chosen.connect(state.set_tool)
        self.undo = button("Undo", "Take back the last change (Ctrl+Z).", state.undo)
        self.redo = button("Redo", "Make that change again (Ctrl+Shift+Z).", state.redo)
        tip = "The particles' diameter. The micrographs are picked again when it changes."
        self.diameter = number_box(tip, 0, 10_000, 0, 5, " Å")
        self.diameter.setButtonSymbols(self.diameter.ButtonSymbols.NoButtons)
        self.diameter.setSpecialValueText("automatic")
        self.diameter.editingFinished.connect(self._set_diameter)
        how = "Find the size and the contrast from the micrographs."
        self.automatic = button("Automatic", how, partial(state.take_size, None))
        self.sizes, self.coloring = SizeChoices(state.take_size), Choice("")
        self.coloring.setPlaceholderText("needs a run")
        self.coloring.chosen.connect(state.set_coloring)
        looks, own = Form(Settings, [], 78), Form(Settings, [], 78)
        looks.add_row("Colour by", self.coloring, "What the colour of a circle shows.")
        looks.add_row(
            "Diameter", holder(row(self.diameter, self.automatic, grow=self.diameter)), tip
        )
        self.particle = label(wrap=True)
        self.sphere = button("On the sphere", "Show its view.", self.state.selection.focused.emit)
        selected = holder(row(self.particle, self.sphere, grow=self.particle))
        tip = "Fit the CTF and pick blobs, in place of any other picks. Your changes are kept."
        self.pick = button("Pick blobs", tip, state.use_picker)
        tip = "Use STAR or .box files in place of the picker."
        self.files = button("Coordinates…", tip, self._choose_files)
        self.points = Choice(tip := "A Points layer: on this micrograph, or (micrograph, y, x).")
        self.points.setPlaceholderText("no Points layer")
        self.use_points = button("Use", "Use its points in place of the picker.", self._use_points)
        own.add_row("Your picks", holder(row(self.points, self.use_points, grow=self.points)), tip)
        editing = row(self.tools, STRETCH, self.undo, self.redo), selected, looks, self.sizes
        sources = rule(), own, row(self.pick, self.files)
        self.setLayout(column(self.summary, self.picker, *editing, *sources, STRETCH, spacing=6))
        self.enable(lambda: self.session.picks and self.session.picks.can_undo, self.undo)
        self.enable(lambda: self.session.picks and self.session.picks.can_redo, self.redo)
        self.enable(self.coloring.count, self.coloring)
        self.enable(self.jobs.is_idle, self.diameter, self.sizes, self.files)
        self.enable_when_idle(
            lambda: state.picking and state.picking.given_diameter, self.automatic
        )
        self.enable_when_idle(
            lambda: (p := state.picking) and not (p.is_picked and p.picker == "blobs"), self.pick
        )
        self.enable_when_idle(self.points.count, self.use_points)
        self.offer(self.particle.text, selected)
        self.follow(state.changed, self.bench.layers_changed)

    def _set_diameter(self) -> None:
        if (value := self.diameter.value()) != round(self._picks.diameter or 0):
            self._picks.set_diameter(value or None)

    def _choose_files(self) -> None:
        kinds = "Picks (*.star *.box);;All files (*)"
        if names := QFileDialog.getOpenFileNames(self, "Open coordinates", "", kinds)[0]:
            self._picks.use_files([*map(Path, names)])

    def _use_points(self) -> None:
        self._picks.use_points(self.points.value)
        self.scene.show("micrographs")

    def refresh(self) -> None:
        state, run, node = self._picks, self.session.run, self.state.selection.node
        if (picking := state.picking) is None:
            return
        for part, text in zip((self.summary, self.picker), picking_text(picking), strict=True):
            part.setText(text)
        self.tools.set_value(state.tool)
        self.diameter.setValue(state.diameter or 0)
        self.sizes.refresh(picking)
        layers = [x for x in self.viewer.layers if isinstance(x, Points) and ROLE not in x.metadata]
        chosen = self.points.value if self.points.value in layers else next(iter(layers), None)
        self.points.offer([(layer.name, layer) for layer in layers], chosen)
        self.coloring.offer([(name, name) for name in pick_columns(run)], state.coloring)
        self.particle.clear()
        if run is not None and node is not None and node < run.particles.count:
            self.particle.setText(particle_text(run, node))

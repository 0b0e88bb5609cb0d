"""The Micrographs panel: one at a time, with its spectrum and the tools for its picks."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QFileDialog, QPushButton

from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.review.micrograph_pictures import spectrum_picture
from napari_graphwire.review.pick_marks import (
    ctf_text,
    micrograph_names,
    particle_text,
    pick_columns,
    picking_text,
)
from napari_graphwire.ui.datasets import ROLE
from napari_graphwire.ui.panels.bars import JobBar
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
    scrolling,
    set_tip,
)
from napari_graphwire.ui.panels.optics_form import OpticsForm
from napari_graphwire.ui.panels.size_choices import SizeChoices
from napari_graphwire.ui.panels.tiles import pixmap
from napari_graphwire.workflows.optics_request import Request

_SPECTRUM, _LABEL_WIDTH = 256, 78
_EMPTY = "Drop micrographs, a folder of them or a micrographs.star on napari."
_TOOLS = {
    "select": ("Select", "A click on a circle selects that particle, on the sphere too."),
    "add": ("Add", "A click adds a pick."),
    "delete": ("Delete", "A click on a circle deletes that pick."),
    "diameter": ("Resize", "Drag a circle to the particles' size. All are then picked again."),
}


class MicrographsPanel(Panel):
    TITLE = "Micrographs"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.state = self.inspection.micrographs
        self._shortcuts: list[QShortcut] = []
        self._listed: Picking | None = None
        self._names: list[str] = []
        self._spectrum_of: object = None
        self.optics, self.hint = OpticsForm(self.bench.opener), label(_EMPTY, wrap=True)
        self.summary = label(kind="title", wrap=True)
        self.picker = label(kind="muted")
        tip = "Make a map, pick again with it, and finish. The settings are in the Pipeline."
        self.run_all = button(
            "Run all", tip, partial(self.session.run_to, "reconstruct"), "primary"
        )
        words = column(self.summary, self.picker, spacing=0)
        head = row(words, self.run_all, grow=words)
        parts = *self._stepping(), rule(), *self._editing(), rule(), *self._sources()
        self.body = holder(column(head, rule(), *parts, spacing=6))
        listing = scrolling(column(self.optics, self.hint, self.body, STRETCH, spacing=6))
        self.progress = JobBar(self.session)
        self.setLayout(column(self.progress, listing, grow=listing, margin=4))
        for signal in (
            self.state.changed,
            self.bench.opener.changed,
            self.bench.layers_changed,
            self.bench.scene.view_changed,
        ):
            signal.connect(self._request)
        self.optics.refresh()
        self._request()

    def _stepping(self) -> list[Any]:
        self.previous = self._action("◀", "P", "Show the previous one", partial(self._step, -1))
        self.next = self._action("▶", "N", "Show the next one", partial(self._step, 1))
        self.names = Choice("The micrograph that is on show.")
        self.names.chosen.connect(self._go_to)
        tip = "Leave this micrograph out, or take it back"
        self.exclude = self._action("Exclude", "E", tip, self.state.toggle_excluded)
        self.spectrum, self.edge = label(), label(kind="muted", wrap=True)
        self.spectrum.setFixedSize(_SPECTRUM, _SPECTRUM)
        self.ctf = label(wrap=True)
        set_tip(self.spectrum, "In a good fit, the rings of the two halves meet.")
        for text in (self.edge, self.ctf):
            text.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        steps = row(self.previous, self.names, self.next, self.exclude, grow=self.names)
        return [steps, row(STRETCH, self.spectrum, STRETCH), self.edge, self.ctf]

    def _editing(self) -> list[Any]:
        state = self.state
        self.tools = Switch(_TOOLS)
        self.tools.chosen.connect(self._choose_tool)
        self.undo = self._action("Undo", "Ctrl+Z", "Take back the last change", state.undo)
        self.redo = self._action("Redo", "Ctrl+Shift+Z", "Make that change again", state.redo)
        tip = "The particles' diameter. The micrographs are picked again when it changes."
        self.diameter = number_box(tip, 0, 10_000, 0, 5, " Å")
        self.diameter.setButtonSymbols(self.diameter.ButtonSymbols.NoButtons)
        self.diameter.setSpecialValueText("automatic")
        self.diameter.editingFinished.connect(self._set_diameter)
        tip = "Find the size and the contrast from the micrographs."
        self.automatic = button("Automatic", tip, partial(state.take_size, None))
        self.sizes = SizeChoices(state.take_size)
        self.coloring = Choice("What the colour of a circle shows.")
        self.coloring.setPlaceholderText("needs a run")
        self.coloring.chosen.connect(state.set_coloring)
        self.particle = label(wrap=True)
        tip = "Go between the selected particle's micrograph and its place on the sphere."
        self.elsewhere = button("", tip, self._show_elsewhere)
        self._selected = holder(row(self.particle, self.elsewhere, grow=self.particle))
        return [
            row(self.tools, STRETCH, self.undo, self.redo),
            _named("Diameter", self.diameter, self.automatic),
            self.sizes,
            _named("Colour by", self.coloring),
            self._selected,
        ]

    def _sources(self) -> list[Any]:
        tip = "Fit the CTF and pick blobs, in place of any other picks. Your changes are kept."
        self.pick = button("Pick blobs", tip, self.state.use_picker)
        tip = "Use STAR or .box files in place of the picker."
        self.files = button("Coordinates…", tip, self._choose_files)
        tip = "Correct the pixel size or the microscope's values."
        self.correct = button("Optics…", tip, self._correct_optics)
        self.points = Choice("A Points layer: on this micrograph, or as (micrograph, y, x) pixels.")
        self.points.setPlaceholderText("no Points layer")
        self.use_points = button("Use", "Use its points in place of the picker.", self._use_points)
        return [
            _named("Your picks", self.points, self.use_points),
            row(self.pick, self.files, self.correct),
        ]

    def _action(self, text: str, keys: str, tip: str, action: Any) -> QPushButton:
        self._shortcuts.append(shortcut := QShortcut(QKeySequence(keys), self))
        shortcut.activated.connect(action)
        native = QKeySequence(keys).toString(QKeySequence.SequenceFormat.NativeText)
        return button(text, f"{tip} ({native}).", action)

    def _show_view(self) -> None:
        if self.bench.view.current != "micrographs":
            self.bench.view.show("micrographs")

    def _go_to(self, index: int) -> None:
        self.state.go_to(index)
        self._show_view()

    def _step(self, by: int) -> None:
        self._go_to(self.state.index + by)

    def _choose_tool(self, tool: Any) -> None:
        self.state.set_tool(tool)
        self._show_view()

    def _set_diameter(self) -> None:
        if (value := self.diameter.value()) != round(self.state.diameter or 0):
            self.state.set_diameter(value or None)

    def _show_elsewhere(self) -> None:
        if self.bench.view.current == "micrographs":
            self.inspection.selection.focused.emit()
        else:
            self._show_view()

    def _choose_files(self) -> None:
        kinds = "Picks (*.star *.box);;All files (*)"
        if names := QFileDialog.getOpenFileNames(self, "Open coordinates", "", kinds)[0]:
            self.state.use_files([*map(Path, names)])

    def _use_points(self) -> None:
        self.state.use_points(self.points.value)
        self.bench.view.show("micrographs")

    def _correct_optics(self) -> None:
        if self.state.picking is not None:
            self.bench.opener.ask(Request.of(self.state.picking))

    def _request(self) -> None:
        # Outside this view the keys belong to the Review, and to napari's own tools.
        for shortcut in self._shortcuts:
            shortcut.setEnabled(self.bench.scene.micrographs_in_front)
        self.when_seen(self._refresh)

    def _refresh(self) -> None:
        state, picks, is_asking = self.state, self.session.picks, self.bench.opener.asking
        self.hint.setVisible(picks is None and not is_asking)
        self.body.setVisible(picks is not None and not is_asking)
        if picks is None or (picking := state.picking) is None:
            return
        if picking is not self._listed:
            self._listed, self._names = picking, micrograph_names(picking)
            for part, text in zip((self.summary, self.picker), picking_text(picking), strict=True):
                part.setText(text)
        self.names.offer(zip(self._names, range(picking.count), strict=True), state.index)
        self.previous.setEnabled(state.index > 0)
        self.next.setEnabled(state.index < picking.count - 1)
        self.exclude.setText("Include" if picking.state(state.index) == "excluded" else "Exclude")
        self.ctf.setText(ctf_text(picking, state.index))
        self.tools.set_value(state.tool)
        self.undo.setEnabled(picks.can_undo)
        self.redo.setEnabled(picks.can_redo)
        self.diameter.setValue(state.diameter or 0)
        self.sizes.refresh(picking)
        is_idle = self.session.job is None
        for control in (self.run_all, self.diameter, self.sizes, self.files, self.correct):
            control.setEnabled(is_idle)
        self.automatic.setEnabled(is_idle and picking.given_diameter is not None)
        self.pick.setEnabled(is_idle and not (picking.is_picked and picking.picker == "blobs"))
        layers = [x for x in self.viewer.layers if isinstance(x, Points) and ROLE not in x.metadata]
        chosen = self.points.value if self.points.value in layers else next(iter(layers), None)
        self.points.offer([(layer.name, layer) for layer in layers], chosen)
        self.use_points.setEnabled(is_idle and bool(layers))
        self._describe_run()
        self._request_spectrum(picking)

    def _describe_run(self) -> None:
        run, node = self.session.run, self.inspection.selection.node
        self.coloring.offer([(name, name) for name in pick_columns(run)], self.state.coloring)
        self.coloring.setEnabled(self.coloring.count() > 0)
        is_selected = node is not None and not self.bench.view.of_points
        self._selected.setVisible(is_selected)
        if run is not None and node is not None and is_selected and node < run.particles.count:
            self.particle.setText(particle_text(run, node))
        is_here = self.bench.view.current == "micrographs"
        self.elsewhere.setText("Show on the sphere" if is_here else "Show on its micrograph")

    def _request_spectrum(self, picking: Picking) -> None:
        index = self.state.index
        survey = picking.survey(index)
        wanted = picking.stamps[index], picking.flags, survey, picking.on_map(index)
        if wanted != self._spectrum_of:
            self._spectrum_of = wanted
            self._clear_spectrum()
            if not survey.problem if survey else picking.micrographs.has_defocus(index):
                show = partial(
                    self._show_spectrum, bool(picking.ctf) and not picking.problem(index)
                )
                self.state.read(spectrum_picture, show, self._clear_spectrum)

    def _clear_spectrum(self, error: Exception | None = None) -> None:
        self.bench.scheduler.drop(spectrum_picture)
        self.spectrum.clear()
        self.edge.setText(" ")

    def _show_spectrum(self, has_fit: bool, made: tuple[np.ndarray, float]) -> None:
        self.spectrum.setPixmap(pixmap(made[0], _SPECTRUM))
        halves = "The CTF on the left, and the spectrum" if has_fit else "The spectrum,"
        self.edge.setText(f"{halves} to {made[1]:.1f} Å")


def _named(text: str, control: Any, *others: Any) -> Any:
    caption = label(text)
    caption.setFixedWidth(_LABEL_WIDTH)
    return row(caption, control, *others, grow=control)

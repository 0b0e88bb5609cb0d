"""A micrograph's spectrum beside its CTF."""

from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.review.micrograph_pictures import spectrum_pictures
from napari_graphwire.review.pick_marks import ctf_text
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row, set_tip
from napari_graphwire.ui.panels.tiles import pixmap
from napari_graphwire.workflows.optics_request import Request

_SPECTRUM = 320


class CtfPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._shown: object = None
        self.spectrum, self.edge, self.ctf = (
            label(),
            label(kind="muted", wrap=True),
            label(wrap=True),
        )
        self.spectrum.setFixedSize(_SPECTRUM, _SPECTRUM)
        set_tip(self.spectrum, "In a good fit, the rings of the two halves meet.")
        tip = "Correct the pixel size or the microscope's values."
        self.correct = button("Optics…", tip, self._correct_optics)
        words = row(self.ctf, self.correct, grow=self.ctf)
        self.setLayout(column(row(STRETCH, self.spectrum, STRETCH), self.edge, words, STRETCH))
        self.enable(self.jobs.is_idle, self.correct)
        self.follow(self.state.micrographs.changed)

    def _correct_optics(self) -> None:
        if self.session.picks is not None:
            self.bench.opener.ask(Request.of(self.session.picks.current))

    def refresh(self) -> None:
        picking, index = self.state.micrographs.picking, self.state.micrographs.index
        if picking is None:
            return
        self.ctf.setText(ctf_text(picking, index))
        survey = picking.survey(index)
        wanted = picking.stamps[index], picking.flags, survey, picking.on_map(index)
        if wanted != self._shown:
            self._shown = wanted
            self._clear()
            if not survey.problem if survey else picking.micrographs.has_defocus(index):
                show = partial(self._show, bool(picking.ctf) and not picking.problem(index))
                self.state.micrographs.read(spectrum_pictures, show, self._clear)

    def _clear(self, error: Exception | None = None) -> None:
        self.scheduler.drop(spectrum_pictures)
        self.spectrum.clear()
        self.edge.setText(" ")

    def _show(self, has_fit: bool, made: tuple[np.ndarray, float]) -> None:
        self.spectrum.setPixmap(pixmap(made[0], _SPECTRUM))
        halves = "The CTF on the left, and the spectrum" if has_fit else "The spectrum,"
        self.edge.setText(f"{halves} to {made[1]:.1f} Å")

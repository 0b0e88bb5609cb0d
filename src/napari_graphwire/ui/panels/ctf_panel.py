"""A micrograph's spectrum beside its CTF, and their radial profiles."""

from typing import Any

from napari_graphwire.review.micrograph_pictures import SpectrumPictures, spectrum_pictures
from napari_graphwire.review.pick_marks import ctf_text
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import Chart
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    check_box,
    column,
    label,
    row,
    set_tip,
)
from napari_graphwire.ui.panels.tiles import pixmap
from napari_graphwire.workflows.optics_request import Request

_SPECTRUM = 230


class CtfPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._shown: object = None
        self._made: SpectrumPictures | None = None
        self.spectrum, self.edge = label(), label(kind="muted", wrap=True)
        self.ctf, self.chart = label(wrap=True), Chart()
        self.spectrum.setFixedSize(_SPECTRUM, _SPECTRUM)
        self.chart.setMinimumHeight(110)
        set_tip(self.spectrum, "In a good fit, the rings of the two halves meet.")
        set_tip(self.chart, "The spectrum along its radius, without the background, and the fit.")
        tip = "Show only the first rings, in place of the whole spectrum."
        self.zoom = check_box("First rings", tip, lambda _: self._draw())
        tip = "Correct the pixel size or the microscope's values."
        self.correct = button("Optics…", tip, self._correct_optics)
        beside = column(self.edge, self.zoom, STRETCH, self.correct, spacing=8)
        top = row(self.spectrum, beside, grow=beside, spacing=8)
        self.setLayout(column(top, self.chart, self.ctf, grow=self.chart))
        self.enable(self.jobs.is_idle, self.correct)
        self.follow(self.state.micrographs.changed)
        self.bench.themed.connect(self._draw)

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
            self.scheduler.drop(spectrum_pictures)
            self._show(None)
            if not survey.problem if survey else picking.micrographs.has_defocus(index):
                self.state.micrographs.read(spectrum_pictures, self._show, lambda _: None)

    def _show(self, made: SpectrumPictures | None) -> None:
        self._made = made
        self._draw()

    def _draw(self) -> None:
        if (made := self._made) is None:
            for part in (self.spectrum, self.edge, self.chart.item):
                part.clear()
            return
        which, has_fit = int(self.zoom.isChecked()), len(made.profile.series) > 1
        self.spectrum.setPixmap(pixmap(made.pictures[which], _SPECTRUM))
        halves = "The CTF on the left, and the spectrum" if has_fit else "The spectrum,"
        self.edge.setText(f"{halves} to {made.edges[which]:.1f} Å")
        self.chart.draw(made.profile, self.colors, compact=True)
        self.chart.item.hideAxis("left")

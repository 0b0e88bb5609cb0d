"""Beside the map: how its surface is drawn, its slices, its FSC, and what can be done next."""

from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QFileDialog

from napari_graphwire.pipeline.suggestions import can_extend, suggested_settings
from napari_graphwire.review.captions import map_caption
from napari_graphwire.review.map_surface import (
    box_width,
    colorings,
    settled,
    shown_volume,
    slice_pictures,
)
from napari_graphwire.review.plots import fsc_plot
from napari_graphwire.review.surface import sampled, surface_level
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import Chart
from napari_graphwire.ui.panels.controls import (
    Choice,
    button,
    check_box,
    column,
    label,
    number_box,
    row,
    set_kind,
    set_tip,
    show_value,
    slider,
)
from napari_graphwire.ui.panels.tiles import qt_picture
from napari_graphwire.ui.scene import camera

_COLORINGS = {
    "plain": "Plain",
    "resolution": "Local resolution",
    "motion": "By motion",
    "model": "With the model",
}
_SLICE, _STEPS = 100, 100
_MODELS = "Atomic model (*.pdb *.cif *.mmcif *.ent *.pdb1 *.gz);;All files (*)"


class SurfacePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        look, session = self.state.map, self.session
        self._top, self._plotted = 1.0, object()
        tip = "The contour level, in the values of the map's MRC file."
        self.level = number_box(tip, 0, 1, 0)
        self.level.valueChanged.connect(lambda level: look.set(level=level))
        self.levels = slider(tip, 1, _STEPS - 1, lambda at: look.set(level=self._top * at / _STEPS))
        self.coloring = Choice("How the surface is coloured.")
        self.coloring.chosen.connect(lambda by: look.set(coloring=by))
        tip = "Show the sharpened map. A coarse one needs a B-factor, which is set under Steps."
        self.sharpened = check_box("Sharpened", tip, lambda on: look.set(sharpened=on))
        tip = "Hide the specks beside the molecule."
        self.no_dust = check_box("Hide dust", tip, lambda on: look.set(dust=not on))
        self.clip = check_box("Clip", "Cut away the side that faces you now.", self._clip)
        self.plane = slider("Move the clipping plane.", -_STEPS // 2, _STEPS // 2, self._clip_at)
        for slow in (self.levels, self.plane):
            slow.setTracking(False)
        self.offset = slider("Move the slices.", 0, 0, lambda _: self._draw_slices())
        self.slices = [label() for _ in "zyx"]
        for picture, axis in zip(self.slices, "zyx", strict=True):
            picture.setFixedSize(_SLICE, _SLICE)
            set_tip(picture, f"A slice across {axis}, with the contour.")
        self.chart, self.caption = Chart(), label(wrap=True)
        self.chart.setMinimumHeight(110)
        tip = "Refine further with the unbinned images, up to their own pixel size."
        self.full_size = button(
            "Extend to full size", tip, lambda: session.run_with(map_box="full")
        )
        tip = "Mirror the map and the poses. Projections cannot tell one hand from the other."
        self.flip = button("Flip hand", tip, session.flip_hand)
        self.fit = button("Fit a model…", "Fit a PDB or mmCIF file to the map.", self._fit)
        self.setLayout(
            column(
                row(label("Level"), self.level, self.levels, grow=self.levels, spacing=6),
                row(self.coloring, self.sharpened, self.no_dust, grow=self.coloring, spacing=6),
                row(self.clip, self.plane, label("Slices"), self.offset, spacing=6),
                row(*self.slices),
                self.chart,
                self.caption,
                row(self.full_size, self.flip, self.fit),
                grow=self.chart,
            )
        )
        self.enable(lambda: look.run, self)
        self.enable(
            lambda: look.run and settled(look.run, look.look.but(sharpened=True)).sharpened,
            self.sharpened,
        )
        self.enable(lambda: look.look.clip, self.plane)
        self.enable(self.jobs.is_idle, self.full_size, self.fit)
        self.enable_when_idle(
            lambda: not (look.run and look.run.model and look.run.model.hand_known), self.flip
        )
        self.offer(lambda: session.run and can_extend(session.run), self.full_size)
        self.follow(look.changed, session.produced, self.bench.themed)

    def refresh(self) -> None:
        if (run := self.state.map.run) is None:
            return self.caption.setText(map_caption(self.session.run) if self.session.run else "")
        look, volume = settled(run, self.state.map.look), shown_volume(run, self.state.map.look)
        self._top = max(float(sampled(volume).max()), 1e-9)
        level = surface_level(volume) if look.level is None else look.level
        with QSignalBlocker(self.level):
            self.level.setDecimals(max(3 - int(np.floor(np.log10(self._top))), 0))
        self.level.setSingleStep(self._top / 50)
        show_value(self.level, level, 0, self._top)
        show_value(self.levels, round(_STEPS * level / self._top))
        show_value(self.plane, round(_STEPS * look.clip[3] / box_width(run)) if look.clip else 0)
        show_value(self.offset, self.offset.value(), -(len(volume) // 2), len(volume) // 2 - 1)
        self.coloring.offer([(_COLORINGS[by], by) for by in colorings(run)], look.coloring)
        for box, is_on in (
            (self.sharpened, look.sharpened),
            (self.no_dust, not look.dust),
            (self.clip, look.clip),
        ):
            box.setChecked(bool(is_on))
        self.caption.setText(map_caption(run))
        set_kind(self.full_size, "primary" if "map_box" in suggested_settings(run) else "")
        if (wanted := (id(volume), self.viewer.theme)) != self._plotted and (plot := fsc_plot(run)):
            self._plotted = wanted
            self.chart.draw(plot, self.colors, compact=True)
        self._draw_slices()

    def _draw_slices(self) -> None:
        if run := self.state.map.run:
            volume = shown_volume(run, self.state.map.look)
            cuts = slice_pictures(volume, self.level.value(), self.offset.value(), 2 * _SLICE)
            for picture, cut in zip(self.slices, cuts, strict=True):
                picture.setPixmap(qt_picture(cut, _SLICE))

    def _clip(self, wanted: bool) -> None:
        self.state.map.set(clip=(*camera.pose_of(self.viewer)[2], 0) if wanted else None)

    def _clip_at(self, depth: int) -> None:
        if (run := self.state.map.run) and (plane := self.state.map.look.clip):
            self.state.map.set(clip=(*plane[:3], box_width(run) * depth / _STEPS))

    def _fit(self) -> None:
        for name in QFileDialog.getOpenFileNames(self, "Fit an atomic model", "", _MODELS)[0][:1]:
            self.session.fit_model(Path(name))

"""The Motion panel: the landscape of states, a path through it, and its movie."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, QSignalBlocker, Qt
from qtpy.QtWidgets import QSlider

from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.review.colors import COLORS, VIRIDIS, ramp
from napari_graphwire.review.landscape import AXES, landscape_density
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import Switch, button, column, label, row, set_tip
from napari_graphwire.ui.panels.exporting import (
    ask_to_export,
    ask_to_export_map,
    ask_to_export_movie,
)
from napari_graphwire.ui.panels.view_chart import LassoChart

_EMPTY = "Tick Motion in the Pipeline and run it, to see how the molecule moves."
_HINT = "Bright places hold many particles. Click one to see its map."
_MOST_MARKED = 2000
_DENSITY = "#1b1638", *VIRIDIS


class MotionPanel(Panel):
    TITLE = "Motion"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._explorer = explorer = self.inspection.explorer
        self.headline, self.note = label(kind="title", wrap=True), label(kind="muted", wrap=True)
        self.chart = LassoChart()
        self.chart.item.setAspectLocked(True)
        self.chart.item.vb.setBackgroundColor(_DENSITY[0])
        self.chart.setMinimumHeight(240)
        self.chart.circled.connect(self._on_drawn)
        set_tip(self.chart, f"{_HINT} One motion draws a line, which may bend, and two a patch.")
        self.density = pg.ImageItem(axisOrder="row-major")
        self.path = pg.PlotDataItem(pen=pg.mkPen("w", width=1.5), symbol="o", symbolSize=4)
        self.marks = pg.ScatterPlotItem(size=3, pen=None, brush=COLORS["removed"])
        self.cursor_mark = pg.ScatterPlotItem(
            size=14, pen=pg.mkPen(COLORS["removed"], width=3), brush=None
        )
        for item in (self.density, self.marks, self.path, self.cursor_mark, self.chart.rope):
            self.chart.item.addItem(item)
        self.tool = Switch(
            {
                "path": (
                    "draws a path",
                    "Drag a line through the landscape, for a movie along it.",
                ),
                "lasso": ("selects particles", "Drag round a region, to select its particles."),
            }
        )
        self.tool.chosen.connect(self._choose_tool)
        self.play = button(
            "Play", "Play the movie.", lambda: explorer.play(not explorer.is_playing), "primary"
        )
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setPageStep(1)
        set_tip(self.slider, "Go along the path.")
        self.slider.valueChanged.connect(explorer.show_frame)
        self.main_path = button(
            "Main path", "Forget the path that you drew.", lambda: explorer.draw_path(None)
        )
        tip = "Show the selected particles' views."
        self.sphere = button("Show on the sphere", tip, self.bench.scene.face_lit)
        self.export = button("Export particles…", "Write the selected particles.", self._export)
        self.save_map = button("Save this map…", "Write the state on show.", self._save_map)
        self.save_movie = button("Save movie…", "Write the movie as GIF or MP4.", self._save_movie)
        tip = "Colour the surface by how much it moves."
        self.color = button("Colour by motion", tip, self._color)
        self.color.setCheckable(True)
        tip = "Review the graph of like states, with the edges that were cut."
        self.graph = button("Inspect the graph", tip, self.bench.show_state_graph)
        rows = (
            row(self.play, self.slider, self.main_path, grow=self.slider, spacing=8),
            row(label("A drag"), self.tool, None, spacing=6),
            row(self.sphere, self.export),
            row(self.color, self.graph),
            row(self.save_map, self.save_movie),
        )
        parts = self.headline, self.chart, self.note, *rows
        self.setLayout(column(*parts, grow=self.chart, spacing=6, margin=4))
        self._choose_tool("path")
        for signal in (explorer.changed, self.bench.themed, self.session.produced):
            signal.connect(self._request)
        for signal in (
            explorer.moved,
            self.inspection.selection.lit_changed,
            self.bench.scene.surface_changed,
        ):
            signal.connect(self._refresh)
        self._request()

    def _request(self) -> None:
        self.when_seen(self._draw)

    def _draw(self) -> None:
        run, movie, latest = self._explorer.run, self._explorer.movie, self.session.run
        self.headline.setText(latest.motion.reason if latest and latest.motion else _EMPTY)
        self.chart.style_axes(self.colors, *AXES)
        self.chart.setEnabled(run is not None)
        if run is None or movie is None:
            self.density.clear()
            self.path.setData([], [])
        else:
            shades, low, high = landscape_density(run)
            self.density.setImage(ramp(shades, _DENSITY), levels=(0, 1))
            self.density.setRect(area := QRectF(*low, *(high - low)))
            self.chart.item.setRange(area, padding=0)
            self.path.setData(*np.array([*movie.stops, *movie.stops[: int(movie.closed)]]).T)
            self._explorer.prepare()
        self._refresh()

    def _refresh(self) -> None:
        explorer, lit = self._explorer, self.inspection.selection.lit
        landscape, movie = explorer.landscape, explorer.movie
        for control in (self.play, self.slider, self.tool, self.color, self.graph, self.save_movie):
            control.setEnabled(landscape is not None)
        for control in (self.sphere, self.export):
            control.setEnabled(landscape is not None and len(lit) > 0)
        self.main_path.setEnabled(explorer.through is not None)
        self.save_map.setEnabled(explorer.point is not None)
        self.play.setText("Pause" if explorer.is_playing else "Play")
        self.color.setChecked(self.bench.scene.images.style == "motion")
        with QSignalBlocker(self.slider):
            self.slider.setRange(0, len(movie.maps) - 1 if movie else 0)
            self.slider.setValue(self.slider.value() if explorer.frame is None else explorer.frame)
        self.cursor_mark.setData(pos=[] if explorer.point is None else [explorer.point])
        self.marks.clear()
        self.note.setText(_HINT if landscape else "")
        if landscape and len(lit):
            marked = landscape.coordinates[lit[:: len(lit) // _MOST_MARKED + 1], :2]
            self.marks.setData(pos=marked[np.isfinite(marked[:, 0])])
            self.note.setText(f"{len(lit):,} particles are selected.")

    def _choose_tool(self, tool: str) -> None:
        self.tool.set_value(tool)
        self.chart.closes = tool == "lasso"

    def _on_drawn(self, outline: np.ndarray) -> None:
        if (run := self._explorer.run) is None:
            return
        if len(outline) == 1:
            self._explorer.show_point(outline[0])
        elif self.tool.value == "path":
            self._explorer.draw_path(outline)
        elif len(outline) > 2:
            self.inspection.selection.select_lasso(select_particles(run, 0.5, within=outline))

    def _color(self) -> None:
        self.bench.scene.show_surface("motion" if self.color.isChecked() else "plain")

    def _export(self) -> None:
        ask_to_export(self, self.bench, "state", self.inspection.selection.lit)

    def _save_map(self) -> None:
        explorer = self._explorer
        if explorer.run is not None:
            ask_to_export_map(self, self.bench, explorer.run, explorer.point)

    def _save_movie(self) -> None:
        if self._explorer.run is not None:
            ask_to_export_movie(self, self.bench, self._explorer.run, self._explorer.through)

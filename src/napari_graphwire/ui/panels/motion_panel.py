"""The Motion panel: the landscape of states, a path through it, and its movie."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF

from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.pipeline.states import state_text
from napari_graphwire.review.colors import VIRIDIS, ramp
from napari_graphwire.review.landscape import AXES, landscape_density
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import LassoChart
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Switch,
    button,
    check_box,
    column,
    label,
    row,
    set_tip,
    show_value,
    slider,
)

_HINT = "Bright places hold many particles. Click one to see its map."
_MOST_MARKED = 2000
_DENSITY = "#1b1638", *VIRIDIS
_TOOLS = {
    "path": ("draws a path", "Drag a line through the landscape, for a movie along it."),
    "lasso": ("selects particles", "Drag round a region, to select its particles."),
}


class MotionPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._explorer = explorer = self.state.explorer
        self._drawn: object = None
        self.headline, self.note = label(kind="title", wrap=True), label(wrap=True)
        self.chart = LassoChart()
        self.chart.item.setAspectLocked(True)
        self.chart.item.vb.setBackgroundColor(_DENSITY[0])
        self.chart.setMinimumHeight(220)
        self.chart.circled.connect(self._on_drawn)
        set_tip(self.chart, f"{_HINT} One motion draws a line, which may bend, and two a patch.")
        self.density = pg.ImageItem(axisOrder="row-major")
        self.path = pg.PlotDataItem(
            pen=pg.mkPen("k", width=1.5), symbol="o", symbolSize=4, symbolPen="k", symbolBrush="k"
        )
        self.marks = pg.ScatterPlotItem(size=3, pen=None, brush="w")
        self.cursor_mark = pg.ScatterPlotItem(size=14, pen=pg.mkPen("w", width=3), brush=None)
        for item in (self.density, self.marks, self.path, self.cursor_mark, self.chart.rope):
            self.chart.item.addItem(item)
        self.tool = Switch(_TOOLS)
        self.tool.chosen.connect(self._choose_tool)
        self.play = button(
            "Play", "Play the movie.", lambda: explorer.play(not explorer.is_playing), "primary"
        )
        self.slider = slider("Go along the path.", 0, 0, explorer.show_frame)
        self.slider.setPageStep(1)
        tip = "Forget the path that you drew."
        self.main_path = button("Main path", tip, lambda: explorer.draw_path(None))
        tip = "Show the selected particles' views."
        self.sphere = button("On the sphere", tip, self.state.selection.lit_focused.emit)
        self.color = check_box("Colour by motion", "Mark the parts that move.", self._color)
        tip = "Review the graph of like states, with the edges that were cut."
        self.graph = button("Inspect the graph", tip, self.bench.show_state_graph)
        rows = (
            row(self.play, self.slider, self.main_path, grow=self.slider, spacing=8),
            row(label("A drag"), self.tool, STRETCH, spacing=6),
            row(self.color, STRETCH, self.graph),
        )
        told = row(self.note, self.sphere, grow=self.note)
        self.setLayout(column(self.headline, self.chart, told, *rows, grow=self.chart, spacing=6))
        self._choose_tool("path")
        self.enable(lambda: explorer.through is not None, self.main_path)
        self.offer(lambda: len(self.state.selection.lit), self.sphere)
        self.follow(explorer.changed, explorer.moved, self.bench.themed)
        self.follow(self.state.selection.lit_changed, self.state.map.changed)

    def refresh(self) -> None:
        explorer, lit = self._explorer, self.state.selection.lit
        run, landscape, movie, point = (
            explorer.run,
            explorer.landscape,
            explorer.movie,
            explorer.point,
        )
        if run is None or run.motion is None or landscape is None or movie is None:
            return
        if (wanted := (id(movie), self.viewer.theme)) != self._drawn:
            self._drawn, (shades, low, high) = wanted, landscape_density(run)
            self.headline.setText(run.motion.reason)
            self.chart.style_axes(self.colors, *AXES)
            self.density.setImage(ramp(shades, _DENSITY), levels=(0, 1))
            self.density.setRect(area := QRectF(*low, *(high - low)))
            self.chart.item.setRange(area, padding=0)
            self.path.setData(*np.array([*movie.stops, *movie.stops[: int(movie.closed)]]).T)
        self.play.setText("Pause" if explorer.is_playing else "Play")
        self.color.setChecked(self.state.map.look.coloring == "motion")
        frame = self.slider.value() if explorer.frame is None else explorer.frame
        show_value(self.slider, frame, 0, len(movie.maps) - 1)
        self.cursor_mark.setData(pos=[] if point is None else [point])
        marked = landscape.coordinates[lit[:: len(lit) // _MOST_MARKED + 1], :2]
        self.marks.setData(pos=marked[np.isfinite(marked[:, 0])])
        text = _HINT if point is None else state_text(run, point)
        self.note.setText(
            f"{len(lit):,} particles are selected. Export writes them." if len(lit) else text
        )

    def _choose_tool(self, tool: str) -> None:
        self.tool.set_value(tool)
        self.chart.closes = tool == "lasso"

    def _on_drawn(self, outline: np.ndarray) -> None:
        if (run := self._explorer.run) is None:
            return
        if len(outline) == 1:
            self.state.selection.select_lasso(np.arange(0))
            self._explorer.show_point(outline[0])
        elif self.tool.value == "path":
            self._explorer.draw_path(outline)
        elif len(outline) > 2:
            self.state.selection.select_lasso(select_particles(run, 0.5, within=outline))

    def _color(self, wanted: bool) -> None:
        self.state.map.set(coloring="motion" if wanted else "auto")

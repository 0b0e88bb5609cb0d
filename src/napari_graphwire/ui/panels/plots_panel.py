"""The Plots panel."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.exporters import ImageExporter
from qtpy.QtWidgets import QWidget

from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.plots import Plot, edge_plots, graph_plots, map_plots, plot_table
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import Chart
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    ask_save_path,
    button,
    column,
    label,
    row,
)
from napari_graphwire.ui.theme import Palette

_EXPORT_SCALE = 3


class Figure(QWidget):
    """One plot with its title, its result in a line, and buttons that save it."""

    def __init__(self, plot: Plot) -> None:
        super().__init__()
        self.plot = plot
        self.note = label(kind="muted", wrap=True)
        self.chart = Chart()
        self.chart.setFixedHeight(180)
        self.png = button(
            "PNG",
            "Save this plot as a picture.",
            partial(self._save, "png", self._write_png),
            "fold",
        )
        self.csv = button(
            "CSV", "Save this plot's numbers.", partial(self._save, "csv", self._write_csv), "fold"
        )
        header = row(label(plot.title, "title"), STRETCH, self.png, self.csv, spacing=0)
        self.setLayout(column(header, self.note, self.chart, spacing=1))

    def draw(self, plot: Plot, palette: Palette) -> None:
        self.plot = plot
        self.note.setText(plot.note)
        self.chart.draw(plot, palette)

    def _save(self, suffix: str, write: Callable[[Path], None]) -> None:
        name, kind = f"{self.plot.name}.{suffix}", f"{suffix.upper()} (*.{suffix})"
        if path := ask_save_path(self, "Save the plot", name, kind):
            try:
                with atomic_path(path) as partial_file:
                    write(partial_file)
            except Exception as error:
                notify.report(error)

    def _write_png(self, path: Path) -> None:
        exporter = ImageExporter(self.chart.item)
        exporter.parameters()["width"] = _EXPORT_SCALE * self.chart.width()
        if not exporter.export(toBytes=True).save(str(path), "PNG"):
            raise OSError(f"Cannot write a picture in {path.parent}. Choose another folder.")

    def _write_csv(self, path: Path) -> None:
        plot_table(self.plot).to_csv(path, index=False, encoding="utf-8-sig")


class PlotsPanel(Panel):
    """Of the graph or of the map, whichever is on the canvas."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.figures: dict[str, Figure] = {}
        self._plots: list[Plot] = []
        self._source: object = None
        self._list = column(STRETCH, spacing=10)
        self.setLayout(self._list)
        self.follow(
            self.state.graph.changed,
            self.state.map.changed,
            self.scene.view_changed,
            self.bench.themed,
        )

    def refresh(self) -> None:
        placed, run = self.state.graph.placed, self.state.graph.shown
        source = placed if self.scene.shows("edges") else self.state.map.run
        if (source, self.viewer.theme) == self._source:
            return
        self._source = source, self.viewer.theme
        work: Callable[[], list[Plot]] = list
        if isinstance(source, Run):
            work = partial(map_plots, source)
        elif source is not None:
            work = partial(edge_plots, run, source) if run else partial(graph_plots, source)
        self.scheduler.start(self, lambda job: work(), self._show)

    def _show(self, plots: list[Plot]) -> None:
        self._plots = plots
        for name in self.figures.keys() - {plot.name for plot in plots}:
            self.figures[name].hide()
        self.scheduler.later(*(partial(self._draw, plot) for plot in plots))

    def _draw(self, plot: Plot) -> None:
        if plot not in self._plots:
            return
        figure = self.figures.get(plot.name) or self.figures.setdefault(plot.name, Figure(plot))
        self._list.removeWidget(figure)
        self._list.insertWidget(self._plots.index(plot), figure)
        figure.draw(plot, self.colors)
        figure.show()

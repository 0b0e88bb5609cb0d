"""The Plots panel."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.exporters import ImageExporter
from qtpy.QtWidgets import QWidget

from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.review.plots import Plot, graph_plots, plot_table, run_plots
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
    scrolling,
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
        self.chart.setMinimumWidth(200)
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
    TITLE = "Plots"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.figures: dict[str, Figure] = {}
        self._plots: list[Plot] = []
        self._empty = label("Plots appear once there is a graph.", "muted", wrap=True)
        self._list = column(self._empty, STRETCH, spacing=10)
        self.setLayout(column(scrolling(self._list), margin=4))
        self.inspection.graph.changed.connect(self._request)
        self.bench.themed.connect(self._request)
        self._request()

    def _request(self) -> None:
        self.when_seen(self._compute)

    def _compute(self) -> None:
        placed, run = self.inspection.graph.placed, self.inspection.graph.shown
        if placed is None:
            self.bench.scheduler.drop(self)
            self._show([])
        else:
            work = partial(run_plots, run, placed) if run else partial(graph_plots, placed)
            self.bench.scheduler.start(self, lambda job: work(), self._show)

    def _show(self, plots: list[Plot]) -> None:
        self._plots = plots
        self._empty.setVisible(not plots)
        for name in self.figures.keys() - {plot.name for plot in plots}:
            self.figures[name].hide()
        self.bench.scheduler.later(*(partial(self._draw, plot) for plot in plots))

    def _draw(self, plot: Plot) -> None:
        if plot not in self._plots:
            return
        figure = self.figures.get(plot.name) or self.figures.setdefault(plot.name, Figure(plot))
        self._list.removeWidget(figure)
        self._list.insertWidget(1 + self._plots.index(plot), figure)
        figure.draw(plot, self.colors)
        figure.show()

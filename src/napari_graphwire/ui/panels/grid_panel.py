"""The Grid panel: the answer in a paragraph, the forecast, and the switch of the watch."""

from functools import partial
from typing import Any

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.screening import (
    forecast_of,
    forecast_plot,
    needed_text,
    screening_text,
)
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import Chart
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    check_box,
    column,
    holder,
    label,
    number_box,
    row,
    show_value,
)
from napari_graphwire.workflows.watch_plan import has_map


class GridPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        session, watch = self.session, self.bench.watch
        self._told: object = None
        self._plotted: object = None
        tip = "Take each new micrograph in this folder once its file is complete."
        self.watch = check_box(
            "Watch the folder", tip, lambda on: watch.start() if on else watch.stop()
        )
        self.answer, self.needed, self.chart = label(wrap=True), label(wrap=True), Chart()
        self.chart.setFixedHeight(190)
        tip = "Refine the map at full size, and say what more micrographs would give."
        self.forecast = button("Forecast", tip, partial(session.run_with, forecast=True), "primary")
        self.target = number_box("The resolution that you are after.", 0.5, 200, 4, 0.1, " Å")
        self.target.valueChanged.connect(self.request)
        asked = row(label("To reach"), self.target, STRETCH)
        forecast = holder(column(self.chart, asked, self.needed))
        parts = self.watch, self.answer, row(self.forecast, STRETCH), forecast
        self.setLayout(column(*parts, STRETCH, spacing=8))
        self.enable(self.jobs.is_idle, self.forecast)
        self.offer(lambda: session.picks, self.watch)
        self.offer(lambda: self._plotted, forecast)
        self.offer(lambda: (r := session.run) and has_map(r) and not self._plotted, self.forecast)
        self.follow_run()
        self.follow(watch.changed, self.bench.themed)

    def refresh(self) -> None:
        self.watch.setChecked(self.session.is_watched)
        data = self.session.particles
        if data is None or (run := data.latest) is None:
            return
        if (wanted := (data.run, run.picking)) != self._told:
            self._told = wanted
            self.scheduler.start(self, lambda job: screening_text(run), self.answer.setText)
        self._draw(run)

    def _draw(self, run: Run) -> None:
        forecast, width = forecast_of(run), run.field_of_view
        if not (forecast and width):
            self._plotted = None
            return
        if self._plotted is None:
            _, later, _ = forecast.shells_at(4) or forecast.shells_at(1)
            first = run.settings.target_resolution or width / later
            show_value(self.target, round(first, 1))
        if (wanted := (forecast, self.viewer.theme)) != self._plotted and (
            plot := forecast_plot(run)
        ):
            self._plotted = wanted
            self.chart.draw(plot, self.colors)
        self.needed.setText(needed_text(run, self.target.value()))

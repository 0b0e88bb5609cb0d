"""Train a scorer, and watch its loss fall."""

from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QWidget

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.settings import TrainingSettings
from napari_graphwire.review.plots import Plot, Series
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.charts import Chart
from napari_graphwire.ui.panels.controls import ask_save_path, button, column
from napari_graphwire.ui.panels.forms import Form
from napari_graphwire.ui.scheduler import Job
from napari_graphwire.ui.theme import palette_of
from napari_graphwire.ui.workbench import Workbench


class Trainer(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._session = bench, bench.session
        self.losses: list[float] = []
        self.form = Form(TrainingSettings, [k for k in TrainingSettings.model_fields if k != "run"])
        if self._session.entries["method"] == "paper":
            self.form.show_values(self.form.values | {"method": "paper"})
        tip = "Train, save the scorer, and use it with its method from now on."
        self.start = button("Train and save…", tip, self._train)
        self.chart = Chart()
        self.chart.setFixedHeight(130)
        self.setLayout(column(self.form, self.start, self.chart))
        bench.themed.connect(self._draw)
        self._draw()

    def _train(self) -> None:
        session = self._session
        try:
            settings = TrainingSettings(**self.form.values)
        except GraphwireError as error:
            notify.report(error)
            return
        output = ask_save_path(
            self, "Save the scorer", "scorer.safetensors", "Scorer (*.safetensors)"
        )
        if output is None:
            return

        def work(job: Job) -> Path:
            job.post(self.losses.clear)
            callbacks = Callback(partial(job.post, self._add)), Callback(job.progress)
            return in_worker("workflows.training:train_scorer", settings, output, *callbacks)

        session.jobs.start("Training", work, lambda path: session.use_scorer(path, settings.method))

    def _add(self, loss: float) -> None:
        self.losses.append(loss)
        self._session.scheduler.later(self._draw)

    def _draw(self) -> None:
        series = Series("loss", np.arange(1, len(self.losses) + 1), np.array(self.losses), "kept")
        plot = Plot("loss", "Loss", "epoch", "loss", (series,))
        self.chart.draw(plot, palette_of(self._bench.viewer.theme))

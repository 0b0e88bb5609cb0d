"""What is running, how far it has come, and Cancel."""

import time
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar

from napari_graphwire.core.pace import with_time_left
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import button, column, label, row

_STEPS = 1000
_TICK_MS = 250  # Where OpenGL runs on the CPU, each repaint takes time from the job.


class JobBar(Panel):
    """Its owner offers it while a job runs."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.text, self.bar = label(wrap=True), QProgressBar()
        self.bar.setRange(0, _STEPS)
        self.bar.setFixedHeight(5)
        self.bar.setTextVisible(False)
        self.cancel = button("Cancel", "Stop. Finished steps keep their results.", self.jobs.cancel)
        told = column(self.text, self.bar, spacing=1)
        self.setLayout(row(told, self.cancel, grow=told, spacing=8))
        self.setSizePolicy(self.text.sizePolicy())
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self.enable(lambda: self.jobs.job and not self.jobs.job.cancelled, self.cancel)
        self.follow(self.jobs.changed, self._timer.timeout)

    def refresh(self) -> None:
        if (job := self.jobs.job) is not None:
            self._timer.start(_TICK_MS)
            self.bar.setValue(round(_STEPS * job.done))
            text = with_time_left(job.message, time.monotonic() - job.started, job.done)
            self.text.setText("Cancelling" if job.cancelled else text)

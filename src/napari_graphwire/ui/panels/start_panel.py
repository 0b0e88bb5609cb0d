"""What the dock says before there is anything to show."""

from typing import Any

from qtpy.QtWidgets import QFileDialog

from napari_graphwire.io.files import absolute
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row
from napari_graphwire.ui.samples import particle_layer

_TEXT = (
    "Drop your data on napari: a particles.star or a cryoSPARC .cs file, a stack, micrographs, or "
    "the project.json of a saved run.\n\nThen set the symmetry if you know it, and press Run all."
)


class StartPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.sample = button("Try the sample", "Generate particles with known poses.", self._sample)
        tip = "Screen a grid: take the micrographs that come into a folder, as they come."
        self.watch = button("Watch a folder…", tip, self._watch)
        self.enable(self.jobs.is_idle, self.sample, self.watch)
        self.setLayout(
            column(
                label(_TEXT, wrap=True), row(self.sample, self.watch, STRETCH), STRETCH, spacing=12
            )
        )

    def _watch(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "The folder of the micrographs"):
            self.bench.watch.start([absolute(name)])

    def _sample(self) -> None:
        self.jobs.start(
            "Simulating", lambda job: ([particle_layer(job.progress)], ()), self.bench.add_layers
        )

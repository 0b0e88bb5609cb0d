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
_WATCHING = (
    "Each micrograph is taken once its file is complete. Movies must be motion corrected first."
    "\n\nYou will see the picks, then the 2D classes, and then a map. There is nothing to press."
)


class StartPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.sample = button("Try the sample", "Generate particles with known poses.", self._sample)
        tip = "Screen a grid: take the micrographs that come into a folder, as they come."
        self.watch = button("Watch a folder…", tip, self._watch)
        self.enable(self.jobs.is_idle, self.sample, self.watch)
        self.offer(lambda: not self.session.is_watched, self.sample, self.watch)
        self.text = label(_TEXT, wrap=True)
        self.setLayout(
            column(self.text, row(self.sample, self.watch, STRETCH), STRETCH, spacing=12)
        )
        self.follow(self.bench.watch.changed)

    def refresh(self) -> None:
        self.text.setText(_WATCHING if self.session.is_watched else _TEXT)

    def _watch(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "The folder of the micrographs"):
            self.bench.watch.start([absolute(name)])

    def _sample(self) -> None:
        self.jobs.start(
            "Simulating", lambda job: ([particle_layer(job.progress)], ()), self.bench.add_layers
        )

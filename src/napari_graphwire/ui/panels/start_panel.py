"""What the dock says before there is anything to show."""

from typing import Any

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
        self.enable(self.jobs.is_idle, self.sample)
        self.setLayout(
            column(label(_TEXT, wrap=True), row(self.sample, STRETCH), STRETCH, spacing=12)
        )

    def _sample(self) -> None:
        self.jobs.start(
            "Simulating", lambda job: ([particle_layer(job.progress)], ()), self.bench.add_layers
        )

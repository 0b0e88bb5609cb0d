"""The Simulate panel: particles with known poses from any map."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QLineEdit

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import span
from napari_graphwire.pipeline.run import Run
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.ui import notify
from napari_graphwire.ui.datasets import VOXEL_SIZE
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    button,
    column,
    fold,
    holder,
    row,
    scrolling,
)
from napari_graphwire.ui.panels.forms import Form, file_control
from napari_graphwire.ui.panels.job_bar import JobBar
from napari_graphwire.ui.scene.stacks import LayerData, input_layer
from napari_graphwire.ui.scheduler import Job

_COMMON = ("count", "snr", "ctf")
_SOURCES = (("the sample molecule", "sample"), ("a file", "file"), ("an EMDB entry", "emdb"))
Map = tuple[np.ndarray, float | None]


class SimulatePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.source = Choice("")
        self.file, self.emdb = file_control("an MRC map"), QLineEdit()
        self.emdb.setPlaceholderText("such as EMD-3197")
        origin = Form(SimulationSettings, [])
        origin.add_row(
            "Map", self.source, "The map to project: generated, a file, a download or a layer."
        )
        origin.add_row("File", self.file.native, "A cubic map in MRC format.")
        origin.add_row(
            "EMDB id", self.emdb, "The entry's main map is downloaded once, and then kept."
        )
        self.form = Form(SimulationSettings, _COMMON)
        self.rare = Form(
            SimulationSettings, [n for n in SimulationSettings.model_fields if n not in _COMMON]
        )
        more = fold("More", "Shifts, coloured noise, preferred views, junk and so on.", self.rare)
        self.start = button(
            "Simulate", "Add the particles as a layer, ready to run.", self._simulate, "primary"
        )
        progress = JobBar(self.viewer)
        forms = origin, self.form, row(STRETCH, more), self.rare, self.start, progress, STRETCH
        self.setLayout(column(scrolling(holder(column(*forms))), margin=4))
        self.enable(lambda: self.source.value == "file", self.file.native)
        self.enable(lambda: self.source.value == "emdb", self.emdb)
        self.enable(self.jobs.is_idle, self.start)
        self.offer(lambda: self.jobs.job, progress)
        self.follow(self.source.chosen, self.bench.layers_changed)

    def refresh(self) -> None:
        volumes = [
            layer for layer in self.viewer.layers if isinstance(layer, Image) and layer.ndim == 3
        ]
        options = [*_SOURCES, *((f"layer: {layer.name}", layer) for layer in volumes)]
        known = self.source.value in [value for _, value in options]
        self.source.offer(options, self.source.value if known else "sample")

    def _simulate(self) -> None:
        try:
            settings = SimulationSettings(**self.form.values, **self.rare.values)
        except GraphwireError as error:
            notify.report(error)
            return
        get_map = self._map_getter()

        def work(job: Job) -> LayerData:
            volume, voxel_size = get_map(job)
            arguments = volume, settings, voxel_size, Callback(span(job.progress, 0.3, 1))
            particles = in_worker("simulate.imaging:simulate_particles", *arguments)
            return input_layer(Run(particles), f"Simulated, SNR {settings.snr:g}")

        self.jobs.start("Simulating", work, lambda layer: self.bench.add_layers(([layer], ())))

    def _map_getter(self) -> Callable[[Job], Map]:
        """Reads the controls now, and leaves the slow part to the job."""
        source, name, entry = self.source.value, self.file.line_edit.value.strip(), self.emdb.text()
        if not isinstance(source, str):
            data, size = (
                source.data[0] if source.multiscale else source.data,
                source.metadata.get(VOXEL_SIZE),
            )
            return lambda job: (np.asarray(data, np.float32), size)

        def get(job: Job) -> Map:
            from napari_graphwire.io.emdb import fetch_map
            from napari_graphwire.io.mrc import read_volume

            if source == "sample":
                return in_worker("simulate.sample:sample_volume"), None
            if source == "emdb":
                return read_volume(fetch_map(entry, span(job.progress, 0, 0.3)))
            if not name:
                raise GraphwireError("Choose the map's file first.")
            return read_volume(Path(name))

        return get

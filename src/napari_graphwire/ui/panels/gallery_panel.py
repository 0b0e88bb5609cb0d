"""The Gallery panel: the best denoised image of each view."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QListWidgetItem

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.pictures import centred_images, gallery
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import column, label
from napari_graphwire.ui.panels.tiles import Tiles

_TILE = 78


class GalleryPanel(Panel):
    TITLE = "Gallery"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.caption = label(kind="muted", wrap=True)
        self.tiles = Tiles(_TILE, "Click to select the particle; double-click to inspect it.")
        self.tiles.itemClicked.connect(self._select)
        self.tiles.itemDoubleClicked.connect(self.bench.show_inspector)
        self.setLayout(column(self.caption, self.tiles, grow=self.tiles, margin=4))
        self.particles = np.empty(0, int)
        self._run: Run | None = None
        self.inspection.graph.changed.connect(self._request)
        self._show((self.particles, self.particles, np.empty((0, 1, 1))))
        self._request()

    def _request(self) -> None:
        self.when_seen(self._compute)

    def _compute(self) -> None:
        run = self.inspection.graph.shown
        if run is self._run:
            return
        self._run = run

        def work(job: object) -> tuple[np.ndarray, ...]:
            if run is None or run.denoised is None:
                return (np.empty(0, int),) * 3
            particles, sizes = gallery(run)
            return particles, sizes, centred_images(run, particles, denoised=True)

        self.bench.scheduler.start(self, work, self._show)

    def _show(self, found: tuple[np.ndarray, ...]) -> None:
        self.particles, sizes, images = found
        self.tiles.show_images(images, (f"{size:,}" for size in sizes))
        self.caption.setText(
            "The best denoised image of each view, with the number of particles near that view."
            if len(sizes)
            else "The best denoised views appear here after the Denoise step."
        )

    def _select(self, item: QListWidgetItem) -> None:
        self.inspection.selection.select_node(int(self.particles[self.tiles.row(item)]))
        self.inspection.selection.focused.emit()

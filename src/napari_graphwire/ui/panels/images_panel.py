"""The best denoised image of each view. It is also the plugin's Gallery widget."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QListWidgetItem

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.pictures import centred_images, gallery
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import column, label
from napari_graphwire.ui.panels.tiles import Tiles

_TILE = 78


class ImagesPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.caption = label(kind="muted", wrap=True)
        self.tiles = Tiles(_TILE, "Click to select the particle; double-click to inspect it.")
        self.tiles.itemClicked.connect(self._select)
        self.tiles.itemDoubleClicked.connect(lambda: self.scene.open("Inspector"))
        self.setLayout(column(self.caption, self.tiles, grow=self.tiles))
        self.particles = np.empty(0, int)
        self._run: Run | None = None
        self.follow(self.state.graph.changed)
        self._show((self.particles, self.particles, np.empty((0, 1, 1))))

    def refresh(self) -> None:
        run = self.state.graph.shown
        if run is self._run:
            return
        self._run = run

        def work(job: object) -> tuple[np.ndarray, ...]:
            if run is None or run.denoised is None:
                return (np.empty(0, int),) * 3
            particles, sizes = gallery(run)
            return particles, sizes, centred_images(run, particles, denoised=True)

        self.scheduler.start(self, work, self._show)

    def _show(self, found: tuple[np.ndarray, ...]) -> None:
        self.particles, sizes, images = found
        self.tiles.show_images(images, (f"{size:,}" for size in sizes))
        self.caption.setText(
            "The best denoised image of each view, with the number of particles near that view."
            if len(sizes)
            else "The best denoised views appear here after the Denoise step."
        )

    def _select(self, item: QListWidgetItem) -> None:
        self.state.selection.select_node(int(self.particles[self.tiles.row(item)]))
        if not self.scene.shows("denoised"):
            self.state.selection.focused.emit()

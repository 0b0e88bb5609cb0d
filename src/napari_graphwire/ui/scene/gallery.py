"""The Classes view: every 2D class on the canvas, where a click selects it."""

from collections.abc import Callable

import numpy as np

from napari_graphwire.review.class_gallery import TILE, ClassGallery, class_gallery
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene.layers import ResultLayers
from napari_graphwire.ui.scene.stacks import Frame


class GalleryView:
    def __init__(self, layers: ResultLayers, state: Inspection, on_new: Callable[[], None]) -> None:
        self._layers, self._state, self._on_new = layers, state, on_new
        self.gallery: ClassGallery | None = None
        self.step = 1.0
        """The size of the picture's pixels in the world."""
        self._made_from: object = None
        state.graph.changed.connect(self.redraw)
        state.selection.lit_changed.connect(self.redraw)

    @property
    def size(self) -> np.ndarray | None:
        """(height, width) in the world."""
        return (
            None if self.gallery is None else self.step * np.array(self.gallery.picture.shape[:2])
        )

    def redraw(self) -> None:
        state, run = self._state, self._state.graph.run
        scheduler, order = state.session.scheduler, state.selection.class_order
        if run is None or (classes := state.selection.classes_2d) is None:
            self.gallery = self._made_from = None
            scheduler.drop(self)
            self._layers.remove("gallery")
        elif state.view.current != "classes":
            return
        elif (classes, run.orientation, order) == self._made_from:
            scheduler.later(self._draw)
        else:
            self._made_from = classes, run.orientation, order
            self.step = Frame.of(run).width / TILE
            self.gallery = None
            scheduler.start(self, lambda job: class_gallery(run, classes, order), self._accept)

    def click(self, position: tuple[float, ...], adding: bool) -> None:
        """Select the class at a place in the world. `adding`, it joins or leaves the others."""
        if self.gallery is not None:
            number = self.gallery.class_at(*np.divide(position[-2:], self.step))
            chosen, selection = set() if number is None else {number}, self._state.selection
            selection.select_classes(chosen ^ set(selection.classes) if adding else chosen)

    def _accept(self, gallery: ClassGallery) -> None:
        self.gallery = gallery
        self._draw()

    def _draw(self) -> None:
        state, classes = self._state, self._state.selection.classes_2d
        if self.gallery is None or classes is None:
            return
        excluded = classes.emptied_by(state.edits.history.current.excluded)
        picture = self.gallery.marked(state.selection.classes, excluded)
        options = {"name": "2D classes", "rgb": True, "scale": (self.step,) * 2}
        options["interpolation2d"] = "linear"
        layer = self._layers.get("gallery")
        is_new = layer is None or layer.data.shape != picture.shape
        self._layers.put("gallery", (picture, options, "image"), state.view.current == "classes")
        if is_new:
            self._on_new()

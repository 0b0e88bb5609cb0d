"""Every 2D class on the canvas, where a click selects it."""

from typing import Any

import numpy as np

from napari_graphwire.review.class_gallery import TILE, ClassGallery, class_gallery
from napari_graphwire.review.colors import Legend
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import Frame
from napari_graphwire.ui.views.base import View


class ClassesView(View):
    """`step` is the size of the picture's pixels in the world."""

    NAME, GROUP, ROLES, UNUSED_AXES = "classes", "2D", ("gallery",), (-4, -3)

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.gallery: ClassGallery | None = None
        self.step = 1.0
        self._made_from: object = None
        self.state.graph.changed.connect(self._redraw)
        self.state.selection.lit_changed.connect(self._redraw)

    def is_offered(self) -> bool:
        return self.has_reached("rewire")

    def panels(self) -> tuple[str, ...]:
        return ("Classes",)

    def enter(self) -> None:
        super().enter()
        self._redraw()

    def follow_results(self) -> None:
        self.state.graph.reload()

    def frame(self, turn: bool) -> None:
        if self.gallery is not None:
            size = self.step * np.array(self.gallery.picture.shape[:2])
            camera.frame_flat(self.viewer, size / 2, 1.02 * size)

    def legend(self) -> Legend:
        return [("", "Under each class are its count, its resolution and its quality Q.")]

    def shortcuts(self) -> dict[str, Any]:
        edits, clear = self.state.edits, self.state.selection.clear
        return {"Escape": clear, "Ctrl+Z": edits.undo, "Ctrl+Shift+Z": edits.redo}

    def click(self, event: Any) -> None:
        """With Ctrl or Shift, the class joins or leaves the others."""
        if self.gallery is not None:
            number = self.gallery.class_at(*np.divide(event.position[-2:], self.step))
            chosen, selection = set() if number is None else {number}, self.state.selection
            adding = "Control" in event.modifiers or "Shift" in event.modifiers
            selection.select_classes(chosen ^ set(selection.classes) if adding else chosen)
            self.scene.open("Classes")

    def _redraw(self) -> None:
        run, order = self.state.graph.run, self.state.selection.class_order
        if run is None or (classes := self.state.selection.classes_2d) is None:
            self.gallery = self._made_from = None
            self.scheduler.drop(self)
            self.layers.remove("gallery")
        elif not self.is_shown:
            return
        elif (classes, run.orientation, order) == self._made_from:
            self.scheduler.later(self._draw)
        else:
            self._made_from = classes, run.orientation, order
            self.step, self.gallery = Frame.of(run).width / TILE, None
            self.scheduler.start(self, lambda job: class_gallery(run, classes, order), self._accept)

    def _accept(self, gallery: ClassGallery) -> None:
        self.gallery = gallery
        self._draw()

    def _draw(self) -> None:
        state, classes = self.state, self.state.selection.classes_2d
        if self.gallery is None or classes is None:
            return
        excluded = classes.emptied_by(state.edits.history.current.excluded)
        picture = self.gallery.marked(state.selection.classes, excluded)
        options = {"name": "2D classes", "rgb": True, "scale": (self.step,) * 2}
        options["interpolation2d"] = "linear"
        layer = self.layers.get("gallery")
        is_new = layer is None or layer.data.shape != picture.shape
        self.layers.put("gallery", (picture, options, "image"), self.is_shown)
        if is_new and self.is_shown:
            self.scene.arrange()

"""The map with a mask on it or with the classes under that, and its slices to paint on."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.review.colors import Legend
from napari_graphwire.review.map_surface import Surface, box_width
from napari_graphwire.review.mask_classes import (
    MASK_COLOR,
    classes_surface,
    mask_surface,
    shown_map,
    surface_point,
)
from napari_graphwire.review.picking import Ray
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.layers import Role
from napari_graphwire.ui.scene.map_layers import surface_layer
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import Frame
from napari_graphwire.ui.views.base import DRAG_PIXELS, View, Writer
from napari_graphwire.ui.views.maps import MapView

_SURFACES: tuple[Role, ...] = "mask classes", "mask"
_SLICES: tuple[Role, ...] = "map", "paint"
_FIRST_RADIUS, _LEAST_RADIUS = 0.1, 0.03  # of a ball, as fractions of the box
_BRUSH = 0.14  # its width, likewise
_SEE_THROUGH = 0.5


class MaskView(MapView):
    NAME, ROLES, HAS_MOVIE = "mask", _SURFACES, False
    ROOM = 1.25  # for a mask on the rim

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._mask = self.state.mask
        self._surfaces: dict[int | None, Surface] = {}
        self._made_from: object = None
        self._legends: dict[Role, Legend] = {}
        self._mask.changed.connect(self._redraw)

    def is_offered(self) -> bool:
        found = self.session.run and self.session.run.orientation
        return super().is_offered() and bool(found and found.reliable)

    def panels(self) -> tuple[str, ...]:
        return ("Mask",)

    def ndisplay(self) -> int:
        return 2 if self.ROLES == _SLICES else 3

    def main_layer(self) -> Any:
        return self.layers.get("paint") if self.ROLES == _SLICES else None

    def enter(self) -> None:
        self.ROLES = _SLICES if self._mask.tool == "paint" else _SURFACES
        self._mask.find_places()
        super().enter()
        if self.ROLES == _SLICES:
            self._begin_painting()
        self._redraw()

    def leave(self) -> None:
        self._mask.play(False)

    def follow_results(self) -> None:
        self._mask.find_places()
        super().follow_results()
        self._redraw()

    def clear(self) -> None:
        self._made_from = None
        for role in (*_SURFACES, "paint"):
            self.scheduler.drop(role)
            self.layers.remove(role)

    def frame(self, turn: bool) -> None:
        if self.ROLES == _SLICES and (run := self.session.run):
            frame = Frame.of(run)
            camera.frame_flat(self.viewer, frame.centre, np.full(2, frame.width))
        else:
            super().frame(turn)

    def legend(self) -> Legend:
        if self.ROLES == _SLICES:
            return [(MASK_COLOR, "■ the mask"), ("", "The slider goes through the map's slices.")]
        return [entry for role in _SURFACES for entry in self._legends.get(role, [])]

    def figure(self) -> Writer:
        return View.figure(self)

    def _redraw(self) -> None:
        mask, run = self._mask, self._mask.run
        if not self.is_shown or run is None:
            return
        if (mask.tool == "paint") != (self.ROLES == _SLICES):
            return self.scene.show(self.NAME)
        if self.ROLES == _SLICES:
            return None
        if self._made_from is not run.reconstruction:
            self._made_from, self._surfaces = run.reconstruction, {}
        if mask.number in self._surfaces:
            self.scheduler.drop("mask classes")
            self._put_classes(mask.number, self._surfaces[mask.number])
        else:
            work = partial(classes_surface, run, mask.number, in_worker)
            self.scheduler.start(
                "mask classes", lambda job: work(), partial(self._put_classes, mask.number)
            )
        region = mask.draft if mask.classes else mask.region  # It would hide their difference.
        if region is None:
            self.scheduler.drop("mask")
            self.layers.remove("mask")
            self._legends["mask"] = []
        else:
            self.scheduler.start(
                "mask", lambda job: mask_surface(region), partial(self._put, "mask")
            )
        return None

    def _put_classes(self, number: int | None, surface: Surface) -> None:
        self._surfaces[number] = surface
        self._put("mask classes", surface)

    def _put(self, role: Role, surface: Surface) -> None:
        if (run := self.session.run) is None:
            return
        data, options, kind = surface_layer(surface, Frame.of(run))
        options["name"] = "Mask" if role == "mask" else "Map for the mask"
        if role == "mask":
            options |= {"blending": "translucent", "opacity": _SEE_THROUGH}
        self._legends[role] = surface.legend
        self.layers.put(role, (data, options, kind), self.scene.shows(role))
        self.scene.relabel()

    def _begin_painting(self) -> None:
        """From the mask as it is. The brush is a ball, so it reaches the next slices too."""
        if (run := self.session.run) is None or run.prepared is None:
            return
        box, frame, region = run.prepared.box, Frame.of(run), self._mask.region
        labels = np.zeros((box,) * 3, np.uint8) if region is None else np.uint8(region > 0.99)
        options = {
            "name": "Painted mask",
            "scale": (frame.width / box,) * 3,
            "translate": tuple(frame.corner(box)),
            "colormap": {1: MASK_COLOR, None: "transparent"},
            "opacity": _SEE_THROUGH,
        }
        self.layers.put("paint", (labels, options, "labels"), True)
        depth = np.argwhere(labels)[:, 0].mean() - box // 2 if labels.any() else 0
        self.scheduler.later(
            partial(self._take_brush, round(_BRUSH * box), depth * frame.width / box)
        )

    def _take_brush(self, size: int, z: float) -> None:
        """Once the layer has its controls, which set their own defaults."""
        if (layer := self.layers.get("paint")) is not None:
            layer.n_edit_dimensions, layer.brush_size, layer.mode = 3, size, "paint"
            layer.events.paint.connect(self._on_paint)
            self.viewer.dims.set_point(self.viewer.dims.ndim - 3, z)

    def _on_paint(self, event: Any) -> None:
        self.scheduler.later(self.take_painting)

    def take_painting(self) -> None:
        """napari's undo changes the layer without a signal, so this is asked for before its use."""
        if self.ROLES == _SLICES and (layer := self.layers.get("paint")) is not None:
            self._mask.paint(np.asarray(layer.data) > 0)

    def press(self, event: Any) -> Iterator[None]:
        """On the surface, a press sets a ball and a drag its size. Beside it, the camera turns."""
        if (
            (run := self._mask.run) is None
            or self._mask.tool != "ball"
            or event.view_direction is None
        ):
            return
        frame, lens = Frame.of(run), self.viewer.scene.camera

        def ray() -> Ray:
            point = (np.array(event.position[-3:]) - frame.centre)[::-1] / frame.width
            return Ray(point, np.array(event.view_direction[-3:])[::-1])

        def take(centre: np.ndarray, radius: float) -> None:
            ball = box_width(run) * np.append(centre, max(radius, _LEAST_RADIUS))
            self._mask.take(mask_ball=tuple(ball.round(1).tolist()))

        if (centre := surface_point(shown_map(run, self._mask.number), ray())) is None:
            return
        pressed, could_turn, lens.mouse_pan = np.array(event.pos), lens.mouse_pan, False
        try:
            take(centre, _FIRST_RADIUS)
            while event.type != "mouse_release":
                yield
                if np.linalg.norm(event.pos - pressed) > DRAG_PIXELS:
                    take(centre, float(np.linalg.norm(ray().offsets(centre))))
        finally:
            lens.mouse_pan = could_turn

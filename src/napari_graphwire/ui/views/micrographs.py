"""One micrograph with its picks as circles. World units are angstroms."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.colors import Legend, rgba
from napari_graphwire.review.micrograph_pictures import (
    MicrographPicture,
    blank_picture,
    micrograph_picture,
)
from napari_graphwire.review.pick_marks import pick_colors
from napari_graphwire.ui.datasets import FOLDER, MICROGRAPHS, RUN, VOXEL_SIZE
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import LayerData
from napari_graphwire.ui.views.base import DRAG_PIXELS, View

_LINE_SHARE = 1 / 230  # of the micrograph, so that small circles show too
_SELECTED = "#ffffff"
_UNKNOWN_PIXELS = 30  # of a circle, until the diameter is known


def micrographs_layer(run: Run, name: str, folder: Path | None = None) -> LayerData:
    """The input layer of a set of micrographs, which the view fills with one at a time."""
    assert run.picking is not None
    data, options, kind = _picture_layer(run.picking, blank_picture(run.picking, 0), name)
    options["metadata"] |= {RUN: run, FOLDER: folder}
    return data, options, kind


def _picture_layer(picking: Picking, picture: MicrographPicture, name: str) -> LayerData:
    given = picking.micrographs
    step = picture.binning * given.pixel_size
    options = {
        "name": name,
        "scale": (step, step),
        "translate": ((step - given.pixel_size) / 2,) * 2,
        "contrast_limits": (0, 1),
        "interpolation2d": "linear",
        "metadata": {VOXEL_SIZE: step, MICROGRAPHS: (*given.sources, *given.paths)},
    }
    return picture.image, options, "image"


class MicrographView(View):
    NAME, GROUP, BAR = "micrographs", "Micrographs", "Stepper"
    ROLES, UNUSED_AXES = ("micrograph", "picks"), (-4, -3)

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._state = self.state.micrographs
        self._asked: object = None
        self._drawn: tuple = ()
        self._size: np.ndarray | None = None
        self._key: Legend = []
        self._fault = ""
        self._state.changed.connect(self._redraw)

    def is_offered(self) -> bool:
        return self.session.picks is not None

    def panels(self) -> tuple[str, ...]:
        return "Picks", "CTF", "Table", "Grid"

    def main_layer(self) -> Any:
        data = self.session.particles
        is_own = data and MICROGRAPHS in data.layer.metadata and data.layer in self.viewer.layers
        return data.layer if data and is_own else self.layers.get("micrograph")

    def enter(self) -> None:
        super().enter()
        self._redraw()

    def clear(self) -> None:
        self._asked, self._drawn, self._size = None, (), None
        self.scheduler.drop(micrograph_picture)
        for role in self.ROLES:
            self.layers.remove(role)

    def frame(self, turn: bool) -> None:
        if self._size is not None:
            camera.frame_flat(self.viewer, self._size / 2, 1.03 * self._size)

    def legend(self) -> Legend:
        picking, index = self._state.picking, self._state.index
        if picking is None:
            return []
        state, count = picking.state(index), len(self._state.picks)
        is_picked = picking.stamps[index] in picking.found or picking.is_picked
        text = f"{count:,} picks" if is_picked or count else "not picked yet"
        title = f"Micrograph {index}: {text if state == 'used' else state}. {self._fault}"
        return [("", title), *((color, f"○ {name}") for color, name in self._key)]

    def shortcuts(self) -> dict[str, Any]:
        state = self._state
        steps = {
            "N": lambda: state.go_to(state.index + 1),
            "P": lambda: state.go_to(state.index - 1),
        }
        return steps | {
            "E": state.toggle_excluded,
            "Ctrl+Z": state.undo,
            "Ctrl+Shift+Z": state.redo,
        }

    def _redraw(self) -> None:
        if not self.is_shown or (picking := self._state.picking) is None:
            return
        wanted = picking.stamps, picking.micrographs.pixel_size, self._state.index
        is_coming = self.scheduler.is_running(micrograph_picture)
        if wanted != self._asked or not (is_coming or self.main_layer() is not None):
            self._asked = wanted
            self._state.read(micrograph_picture, self._draw_picture, self._draw_blank)
        elif not is_coming:  # Circles wait for their own micrograph.
            self.scheduler.later(self._draw_picks)

    def _draw_blank(self, error: Exception) -> None:
        if self._state.picking is not None:
            self._draw_picture(blank_picture(self._state.picking, self._state.index), str(error))

    def _draw_picture(self, picture: MicrographPicture, fault: str = "") -> None:
        if (picks := self.session.picks) is None:
            return
        spec, self._fault = _picture_layer(picks.current, picture, "Micrograph"), fault
        is_new = self.main_layer() is None
        if is_new or self.main_layer() is self.layers.get("micrograph"):
            self.layers.put("micrograph", spec, self.is_shown)
        else:
            self.layers.fill(self.main_layer(), spec)
        last, self._size = self._size, np.multiply(picture.image.shape, spec[1]["scale"])
        self.scheduler.later(self._draw_picks)
        if is_new or last is None or not np.allclose(last, self._size, rtol=0.02):
            self.scene.arrange()

    def _draw_picks(self) -> None:
        state, data, node = self._state, self.session.particles, self.state.selection.node
        if (picking := state.picking) is None or data is None:
            return
        excluded = data.history.current.excluded
        wanted = picking, state.index, state.diameter, state.coloring, data.run, node, excluded
        if wanted != self._drawn or self.layers.get("picks") is None:
            self._drawn, rows, pixel = wanted, state.rows, picking.micrographs.pixel_size
            is_used = picking.state(state.index) == "used"
            colors, self._key = pick_colors(rows, data.run, state.coloring, excluded, is_used)
            faces, chosen = np.zeros_like(colors), rows == node
            faces[chosen], colors[chosen] = rgba((_SELECTED,)) * (1, 1, 1, 0.45), rgba((_SELECTED,))
            size = state.diameter or _UNKNOWN_PIXELS * pixel
            options = {
                "name": "Picks",
                "size": size,
                "border_color": colors if len(rows) else _SELECTED,
                "face_color": faces if len(rows) else "transparent",
            }
            places = pixel * state.picks[:, ::-1].astype(float)
            self.layers.put("picks", (places, options, "points"), self.is_shown)
            layer, field = self.layers.get("picks"), 0 if self._size is None else self._size.max()
            layer.border_width = float(np.clip(_LINE_SHARE * field / size, 0.04, 0.2))
            layer.editable = False  # napari's own tools would change the layer, and not the picks.
        self.scene.relabel()

    def press(self, event: Any) -> Iterator[None]:
        """A click uses the tool. A drag pans, unless the tool is the diameter."""
        if (state := self._state).picking is None:
            return
        pixel, lens = state.picking.micrographs.pixel_size, self.viewer.scene.camera

        def place() -> np.ndarray:
            return np.array(event.position[-2:])[::-1] / pixel

        on_screen, pressed, moved = np.array(event.pos), place(), False
        could_pan, lens.mouse_pan = lens.mouse_pan, state.tool != "diameter"
        try:
            while event.type != "mouse_release":
                yield
                moved = moved or bool(np.linalg.norm(event.pos - on_screen) > DRAG_PIXELS)
                if moved and state.tool == "diameter":
                    state.drag_diameter(pressed, place())
        finally:
            lens.mouse_pan = could_pan
        if not moved:
            state.click(pressed)
        elif state.dragged:
            state.set_diameter(state.dragged)

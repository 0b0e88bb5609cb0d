"""The Picks view: one micrograph with its picks as circles. World units are angstroms."""

import textwrap
from collections.abc import Callable, Iterator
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
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene.layers import ResultLayers, Role
from napari_graphwire.ui.scene.stacks import LayerData

MICROGRAPH_ROLES: tuple[Role, ...] = ("micrograph", "picks")
_DRAG_PIXELS = 4
_NOTE_WIDTH = 80
_LINE_SHARE = 1 / 230  # of the micrograph, so that small circles show too
_SELECTED = "#ff4dff"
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


class MicrographView:
    def __init__(
        self,
        viewer: Any,
        layers: ResultLayers,
        inspection: Inspection,
        on_new: Callable[[], None],
        draw_legend: Callable[[], None],
    ) -> None:
        self._viewer, self._layers, self._inspection = viewer, layers, inspection
        self._session, self._state = inspection.session, inspection.micrographs
        self._on_new, self._draw_legend = on_new, draw_legend
        self._asked: object = None
        self._drawn: tuple = ()
        self.size: np.ndarray | None = None
        """(height, width) in the world."""
        self._key: Legend = []
        self._fault = ""
        viewer.mouse_drag_callbacks.append(self._on_press)
        self._state.changed.connect(self.redraw)

    @property
    def input(self) -> Any:
        """The layer that shows the micrograph."""
        data = self._session.particles
        is_own = data and MICROGRAPHS in data.layer.metadata and data.layer in self._viewer.layers
        return data.layer if data and is_own else self._layers.get("micrograph")

    @property
    def _showing(self) -> bool:
        return self._inspection.view.current == "micrographs"

    def legend(self, color: str) -> tuple[Legend, list[str]]:
        """The key to the colours, and any notes."""
        picking, index = self._state.picking, self._state.index
        if picking is None:
            return [], []
        state, count = picking.state(index), len(self._state.picks)
        is_picked = picking.stamps[index] in picking.found or picking.is_picked
        text = f"{count:,} picks" if is_picked or count else "not picked yet"
        title = f"Micrograph {index}: {text if state == 'used' else state}"
        return [(color, title), *self._key], textwrap.wrap(self._fault, _NOTE_WIDTH)

    def clear(self) -> None:
        self._asked, self._drawn, self.size = None, (), None
        self._session.scheduler.drop(micrograph_picture)
        for role in MICROGRAPH_ROLES:
            self._layers.remove(role)

    def redraw(self) -> None:
        if not self._showing or (picking := self._state.picking) is None:
            return
        wanted = picking.stamps, picking.micrographs.pixel_size, self._state.index
        is_coming = self._session.scheduler.is_running(micrograph_picture)
        if wanted != self._asked or not (is_coming or self.input is not None):
            self._asked = wanted
            self._state.read(micrograph_picture, self._draw_picture, self._draw_blank)
        elif not is_coming:  # Circles wait for their own micrograph.
            self._session.scheduler.later(self._draw_picks)

    def _draw_blank(self, error: Exception) -> None:
        if self._state.picking is not None:
            self._draw_picture(blank_picture(self._state.picking, self._state.index), str(error))

    def _draw_picture(self, picture: MicrographPicture, fault: str = "") -> None:
        if (picks := self._session.picks) is None:
            return
        spec, self._fault = _picture_layer(picks.current, picture, "Micrograph"), fault
        is_new = self.input is None
        if is_new or self.input is self._layers.get("micrograph"):
            self._layers.put("micrograph", spec, self._showing)
        else:
            self._layers.fill(self.input, spec)
        last, self.size = self.size, np.multiply(picture.image.shape, spec[1]["scale"])
        self._session.scheduler.later(self._draw_picks)
        if is_new or last is None or not np.allclose(last, self.size, rtol=0.02):
            self._on_new()

    def _draw_picks(self) -> None:
        state, data, node = self._state, self._session.particles, self._inspection.selection.node
        if (picking := state.picking) is None or data is None:
            return
        excluded = data.history.current.excluded
        wanted = picking, state.index, state.diameter, state.coloring, data.run, node, excluded
        if wanted != self._drawn or self._layers.get("picks") is None:
            self._drawn, rows, pixel = wanted, state.rows, picking.micrographs.pixel_size
            is_used = picking.state(state.index) == "used"
            colors, self._key = pick_colors(rows, data.run, state.coloring, excluded, is_used)
            faces, chosen = np.zeros_like(colors), rows == node
            faces[chosen], colors[chosen] = rgba((_SELECTED,)) * (1, 1, 1, 0.3), rgba((_SELECTED,))
            size = state.diameter or _UNKNOWN_PIXELS * pixel
            options = {
                "name": "Picks",
                "size": size,
                "border_color": colors if len(rows) else _SELECTED,
                "face_color": faces if len(rows) else "transparent",
            }
            places = pixel * state.picks[:, ::-1].astype(float)
            self._layers.put("picks", (places, options, "points"), self._showing)
            layer, field = self._layers.get("picks"), 0 if self.size is None else self.size.max()
            layer.border_width = float(np.clip(_LINE_SHARE * field / size, 0.04, 0.2))
            layer.editable = False  # napari's own tools would change the layer, and not the picks.
        self._draw_legend()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """A click uses the tool. A drag pans, unless the tool is the diameter."""
        state, active = self._state, viewer.layers.selection.active
        editing = active is not None and active.mode != "pan_zoom"
        if not self._showing or state.picking is None or event.button != 1 or editing:
            return
        pixel, camera = state.picking.micrographs.pixel_size, viewer.scene.camera

        def place() -> np.ndarray:
            return np.array(event.position[-2:])[::-1] / pixel

        on_screen, pressed, moved = np.array(event.pos), place(), False
        could_pan, camera.mouse_pan = camera.mouse_pan, state.tool != "diameter"
        try:
            while event.type != "mouse_release":
                yield
                moved = moved or bool(np.linalg.norm(event.pos - on_screen) > _DRAG_PIXELS)
                if moved and state.tool == "diameter":
                    state.drag_diameter(pressed, place())
        finally:
            camera.mouse_pan = could_pan
        if not moved:
            state.click(pressed)
        elif state.dragged:
            state.set_diameter(state.dragged)

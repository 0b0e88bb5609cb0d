"""The layers that show results, known by their role whatever the user renames or deletes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from napari.layers import Image, Layer, Points, Surface, Vectors
from qtpy.QtCore import QCoreApplication, QEvent, QObject, Qt
from qtpy.QtWidgets import QWidget

from napari_graphwire.ui.datasets import ROLE, VOXEL_SIZE
from napari_graphwire.ui.scene.sliders import Sliders
from napari_graphwire.ui.scene.stacks import LayerData
from napari_graphwire.ui.scene.units import arriving_with_units, follow_units
from napari_graphwire.ui.scheduler import Scheduler

Role = Literal[
    "micrograph", "picks", "montage", "diameter", "classes", "gallery", "particles", "denoised",
    "projections", "map", "paint", "model", "surface", "mask classes", "mask", "globe", "edges",
    "directions", "selection",
]  # fmt: skip
ROLES: tuple[Role, ...] = get_args(Role)
"""From the bottom of the layer list to its top."""

_STALE, _NUMBER = " (stale)", re.compile(r" \[\d+\]$")
_SHOW, _OFF_SCREEN = QEvent.Type.Show, Qt.WidgetAttribute.WA_DontShowOnScreen
# Options that an update sets: if they have changed, and those of the content also for new data.
_PLACEMENT = ("scale", "translate", "edge_width")
_OF_A_SURFACE = ("opacity", "blending")
_CONTENT = (
    "features", "edge_color", "face_color", "border_color", "vertex_colors", "size", "text",
    "contrast_limits", "iso_threshold",
)  # fmt: skip


def add_layer(viewer: Any, spec: LayerData) -> Any:
    data, options, kind = spec
    follow_units(viewer)
    with _without_stray_windows() if kind == "vectors" else nullcontext():
        layer = getattr(viewer, f"add_{kind}")(data, **_on_arrival(viewer, options))
    _show_arrival(layer, options)
    return layer


def is_flat_picture(layer: Any) -> bool:
    """Whether it is one of our stacks or pictures, which 3D would ray-cast."""
    is_ours = ROLE in layer.metadata or VOXEL_SIZE in layer.metadata
    return is_ours and isinstance(layer, Image) and layer.ndim != 3


def show_layer(layer: Any) -> None:
    """napari's status thread reads any visible layer, and a hidden one's slice is out of date."""
    if not layer.visible:
        layer.set_view_slice()
        layer.visible = True


def _on_arrival(viewer: Any, options: dict[str, Any]) -> dict[str, Any]:
    """A new layer has a 2D slice, and napari wakes its status thread before it makes a 3D one."""
    if viewer.dims.ndisplay == 2:
        return options
    return options | {"visible": options.get("rgb", False)}  # napari fails on a hidden RGB one.


def _show_arrival(layer: Any, options: dict[str, Any]) -> None:
    """A flat picture that has arrived in 3D waits for its view."""
    if options.get("visible", True) and not is_flat_picture(layer):
        show_layer(layer)


def _made(spec: LayerData) -> Any:
    """Lines are left empty, and cheap to add. An update fills them in."""
    data, options, kind = spec
    if kind != "vectors":
        return Layer.create(data, options, kind)
    plain = {name: value for name, value in options.items() if name not in _CONTENT}
    return Vectors(data[:0], **plain)


class _Unseen(QObject):
    def __init__(self) -> None:
        super().__init__()
        self.widgets: list[QWidget] = []

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == _SHOW and isinstance(watched, QWidget) and watched.parent() is None:
            watched.setAttribute(_OFF_SCREEN)
            self.widgets.append(watched)
        return False


@contextmanager
def _without_stray_windows() -> Iterator[None]:
    """napari shows two of a Vectors layer's controls before they have a parent, as tiny windows."""
    application: Any = QCoreApplication.instance()
    unseen = _Unseen()
    application.installEventFilter(unseen)
    try:
        yield
    finally:
        application.removeEventFilter(unseen)
        for widget in unseen.widgets:
            widget.setAttribute(_OFF_SCREEN, False)


def with_role(role: Role, spec: LayerData, visible: bool) -> LayerData:
    data, options, kind = spec
    metadata = options.get("metadata", {}) | {ROLE: role}
    return data, options | {"metadata": metadata, "visible": visible}, kind


class ResultLayers:
    def __init__(self, viewer: Any, scheduler: Scheduler, sliders: Sliders) -> None:
        self._viewer, self._scheduler, self._sliders = viewer, scheduler, sliders
        self._layers: dict[Role, Any] = {}
        self._given: dict[Role, dict[str, Any]] = {}
        self._arriving: dict[Role, LayerData] = {}
        self.busy = False
        """True while a layer is being added or changed here, which can move napari's sliders."""

    def get(self, role: Role) -> Any:
        """A new layer joins the viewer in the scheduler's next call."""
        layer = self._layers.get(role)
        listed = layer is not None and layer in self._viewer.layers
        return layer if listed or role in self._arriving else None

    def put(self, role: Role, spec: LayerData, visible: bool) -> None:
        """Add a role's layer, or update it in place with what has changed."""
        data, options, _ = spec
        layer = self.get(role)
        if layer is None or role in self._arriving:
            self._arriving[role] = with_role(role, spec, visible)
            self._layers[role] = _made(self._arriving[role])
            self._scheduler.alone(partial(self._add, role))
        else:
            with self._changing():
                _update(layer, data, options, self._given.get(role, {}))
        self._given[role] = options | {"data": data}

    def fill(self, layer: Any, spec: LayerData) -> None:
        """Update an input layer, which has no role."""
        with self._changing():
            _update(layer, *spec[:2], {})

    @contextmanager
    def _changing(self, announce: bool = True) -> Iterator[None]:
        self.busy = True
        try:
            with self._sliders.held_still():
                yield
            if announce:
                self._sliders.announce()
        finally:
            self.busy = False

    def _add(self, role: Role) -> None:
        if (spec := self._arriving.pop(role, None)) is None:
            return
        layers, layer = self._viewer.layers, self._layers[role]
        # napari selects a new layer, which costs as much as adding it.
        chosen, active = set(layers.selection), layers.selection.active
        quiet = _without_stray_windows() if isinstance(layer, Vectors) else nullcontext()
        with self._changing(announce=False), layers.selection.events.blocker_all(), quiet:
            layer.visible = _on_arrival(self._viewer, spec[1])["visible"]
            with arriving_with_units(layer, layers):
                layers.append(layer)
            _show_arrival(layer, spec[1])
            layers.selection.active = active
            layers.selection.update(chosen)
        self._scheduler.next(partial(self._fill, role, spec), partial(self._sink, role))

    def _fill(self, role: Role, spec: LayerData) -> None:
        """Set the sliders for a new layer. Lines get their data, unless newer ones have come."""
        layer = self.get(role)
        with self._changing():
            if isinstance(layer, Vectors) and self._given[role]["data"] is spec[0]:
                _update(layer, *spec[:2], spec[1])

    def _sink(self, role: Role) -> None:
        """Move a new layer under those of later roles."""
        layers, layer = self._viewer.layers, self.get(role)
        above = map(self.get, ROLES[ROLES.index(role) + 1 :])
        if layer in layers and (places := [layers.index(x) for x in above if x in layers]):
            with self._changing():
                layers.move(layers.index(layer), min(*places, layers.index(layer)))

    def adopt(self, layer: Any) -> None:
        """Take over a layer that a reader made, in place of the one that had its role."""
        role = layer.metadata[ROLE]
        self.remove(role)
        self._layers[role], self._given[role] = layer, {"name": _NUMBER.sub("", layer.name)}
        self._scheduler.later(self._drop_numbers)

    def remove(self, role: Role) -> None:
        """Free a role at once. Its layer goes soon after, as napari is slow to remove one."""
        if (layer := self.get(role)) is not None:
            self._scheduler.later(partial(self._delete, layer))
        self._layers.pop(role, None)
        self._arriving.pop(role, None)
        self._given.pop(role, None)

    def _delete(self, layer: Any) -> None:
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
            self._drop_numbers()

    def _drop_numbers(self) -> None:
        """napari numbers a layer that arrives before the one that it replaces has gone."""
        for role, layer in self._layers.items():
            if (
                _NUMBER.search(layer.name)
                and _NUMBER.sub("", layer.name) == self._given[role]["name"]
            ):
                layer.name = self._given[role]["name"]

    def mark(self, role: Role, stale: bool) -> None:
        """Say in a layer's name whether it is stale, unless the user has named it."""
        layer = self.get(role)
        if layer is not None and layer.name.startswith(name := self._given[role]["name"]):
            wanted = name + _STALE * stale
            if layer.name in (name, name + _STALE) and layer.name != wanted:
                layer.name = wanted


def _update(layer: Any, data: Any, options: dict, given: dict[str, Any]) -> None:
    new_data = not _same(data, given.get("data"))
    if new_data:
        if isinstance(layer, Surface) and layer.vertex_colors is not None:
            layer.vertex_colors = None  # The new mesh may have another number of corners.
        layer.data = data
        # napari does not slice a hidden layer, whose view would then point past fewer data.
        if not layer.visible and isinstance(layer, Points | Vectors):
            layer.set_view_slice()
    for name in filter(options.__contains__, _PLACEMENT + _CONTENT):
        if (new_data and name in _CONTENT) or not _same(options[name], given.get(name)):
            if name == "contrast_limits":
                layer.contrast_limits_range = options[name]
            setattr(layer, name, options[name])
    for name in filter(options.__contains__, _OF_A_SURFACE if isinstance(layer, Surface) else ()):
        if name in given and options[name] != given[name]:
            setattr(layer, name, options[name])
    layer.metadata.update(options.get("metadata", {}))


def _same(new: Any, old: Any) -> bool:
    if isinstance(new, np.ndarray):
        return new is old or (isinstance(old, np.ndarray) and np.array_equal(new, old))
    if isinstance(new, tuple) and isinstance(old, tuple):
        return len(new) == len(old) and all(map(_same, new, old))
    return new is old or (
        isinstance(new, str | int | float) and type(new) is type(old) and new == old
    )

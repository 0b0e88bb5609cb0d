"""The layers that show results, known by their role whatever the user renames or deletes."""

from typing import Any, Literal, get_args

import numpy as np

from napari_graphwire.ui.datasets import ROLE
from napari_graphwire.ui.scene.stacks import LayerData

Role = Literal[
    "particles", "denoised", "projections", "captions", "map",
    "globe", "guides", "edges", "directions", "selection",
]  # fmt: skip
ROLES: tuple[Role, ...] = get_args(Role)
"""From the bottom of the layer list to its top."""

_STALE = " (stale)"
_UPDATED = (
    "scale", "translate", "features", "edge_color", "face_color", "vertex_colors", "size",
    "edge_width", "text", "contrast_limits", "iso_threshold",
)  # fmt: skip


def add_layer(viewer: Any, spec: LayerData) -> Any:
    data, options, kind = spec
    return getattr(viewer, f"add_{kind}")(data, **options)


class ResultLayers:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layers: dict[Role, Any] = {}
        self._given: dict[Role, dict[str, Any]] = {}
        self.busy = False
        """True while a layer is being added or changed here, which can move napari's sliders."""

    def get(self, role: Role) -> Any:
        layer = self._layers.get(role)
        return layer if layer is not None and layer in self._viewer.layers else None

    def put(self, role: Role, spec: LayerData, visible: bool) -> None:
        """Add a role's layer, or update it in place with what has changed."""
        data, options, kind = spec
        layer = self.get(role)
        if layer is not None and layer.ndim != options.get("ndim", layer.ndim):
            self.remove(role)
            layer = None
        self.busy = True
        try:
            if layer is None:
                self._add(role, data, options, kind, visible)
            else:
                self._update(layer, data, options, self._given.get(role, {}))
        finally:
            self.busy = False
        self._given[role] = options | {"data": data}

    def _add(self, role: Role, data: Any, options: dict, kind: str, visible: bool) -> None:
        layers = self._viewer.layers
        active = layers.selection.active
        metadata = options.get("metadata", {}) | {ROLE: role}
        options = options | {"metadata": metadata, "visible": visible}
        self._layers[role] = add_layer(self._viewer, (data, options, kind))
        above = [self.get(other) for other in ROLES[ROLES.index(role) + 1 :]]
        if places := [layers.index(layer) for layer in above if layer is not None]:
            layers.move(len(layers) - 1, min(places))
        layers.selection.active = active

    def _update(self, layer: Any, data: Any, options: dict, given: dict[str, Any]) -> None:
        resized = not _same(data, given.get("data"))
        if resized:
            layer.data = data
        for name in _UPDATED:
            if name not in options or (_same(options[name], given.get(name)) and not resized):
                continue
            if name == "contrast_limits":
                layer.contrast_limits_range = options[name]
            if name in ("scale", "translate", "edge_width") and _same(
                options[name], given.get(name)
            ):
                continue
            setattr(layer, name, options[name])
        layer.metadata.update(options.get("metadata", {}))

    def adopt(self, layer: Any) -> None:
        """Take over a layer that a reader made, in place of the one that had its role."""
        role = layer.metadata[ROLE]
        self.remove(role)
        self._layers[role], self._given[role] = layer, {"name": layer.name}

    def remove(self, role: Role) -> None:
        if (layer := self.get(role)) is not None:
            self._viewer.layers.remove(layer)
        self._layers.pop(role, None)
        self._given.pop(role, None)

    def mark(self, role: Role, stale: bool) -> None:
        """Say in a layer's name whether it is stale, unless the user has named it."""
        layer = self.get(role)
        if layer is not None and layer.name.startswith(name := self._given[role]["name"]):
            wanted = name + _STALE * stale
            if layer.name in (name, name + _STALE) and layer.name != wanted:
                layer.name = wanted


def _same(new: Any, old: Any) -> bool:
    if isinstance(new, np.ndarray):
        return new is old or (isinstance(old, np.ndarray) and np.array_equal(new, old))
    if isinstance(new, tuple) and isinstance(old, tuple):
        return len(new) == len(old) and all(map(_same, new, old))
    return new is old or (
        isinstance(new, str | int | float) and type(new) is type(old) and new == old
    )

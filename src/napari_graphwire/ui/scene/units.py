"""The scale bar reads in angstroms whenever all of a viewer's layers allow it.

napari takes units from all layers or from none, and warns at each change if they differ.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any
from weakref import WeakSet

from napari_graphwire.ui.datasets import ROLE, VOXEL_SIZE

_followed: WeakSet = WeakSet()
_has_units: ContextVar[bool] = ContextVar("the arriving layer has them", default=False)


def follow_units(viewer: Any) -> None:
    """From now on, keep the units of our layers in step with the others'."""
    layers = viewer.layers
    if layers.events.inserted not in _followed:
        _followed.add(layers.events.inserted)
        layers.events.inserting.connect(partial(_before_insertion, layers))
        for event in (layers.events.inserted, layers.events.removed):
            event.connect(partial(_after_change, layers))
    agree_on_units(layers)


def agree_on_units(layers: Any) -> None:
    unit = _common_unit(layers)
    for layer in filter(_is_ours, layers):
        _give(layer, unit)


@contextmanager
def arriving_with_units(layer: Any, layers: Any) -> Iterator[None]:
    """For adding one of our layers, which then disturbs none of the others."""
    _give(layer, _common_unit(layers))
    token = _has_units.set(True)
    try:
        yield
    finally:
        _has_units.reset(token)


def _before_insertion(layers: Any, event: Any) -> None:
    """napari compares units before we see the new layer, and that is most likely in pixels."""
    if not _has_units.get() and all(map(_is_ours, layers)):
        for layer in layers:
            _give(layer, "pixel")
        # That made napari cache the list's extent, in which the new layer would be missing.
        for layer in list(layers)[:1]:
            layer.events.extent()


def _after_change(layers: Any, event: Any) -> None:
    agree_on_units(layers)


def _common_unit(layers: Any) -> str:
    return "angstrom" if all(map(_has_length, layers)) else "pixel"


def _give(layer: Any, unit: str) -> None:
    """A fourth axis counts particles."""
    if str(layer.units[-1]) != unit:
        layer.units = ("pixel", unit, unit, unit)[-layer.ndim :]


def _is_ours(layer: Any) -> bool:
    return layer.ndim <= 4 and (ROLE in layer.metadata or VOXEL_SIZE in layer.metadata)


def _has_length(layer: Any) -> bool:
    if VOXEL_SIZE in layer.metadata:
        return math.isclose(layer.metadata[VOXEL_SIZE] or 0, layer.scale[-1], rel_tol=1e-3)
    return ROLE in layer.metadata or all(u.is_compatible_with("m") for u in layer.units[-3:])

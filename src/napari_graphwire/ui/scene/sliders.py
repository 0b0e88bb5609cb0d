"""Hides the sliders that a flat view has no use for. Hidden layers would otherwise bring them."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent


class Sliders:
    """napari shows none for an axis whose range is one step, so such a range is set."""

    def __init__(self, viewer: Any, unused: Callable[[], tuple[int, ...]]) -> None:
        self._viewer, self._unused = viewer, unused
        self._ranges: dict[int, Any] = {}
        self.busy = False
        viewer.dims.events.range.connect(self._on_range)

    def _on_range(self, event: Any) -> None:
        """napari has set every range afresh, and shown the sliders."""
        if not self.busy:
            self._ranges.clear()
            self.update()
            # Otherwise the canvas stays shrunk for a moment, and jumps under the mouse.
            QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)

    def update(self) -> None:
        """`unused` counts axes from the last, as -3 for z."""
        dims = self._viewer.dims
        unused = [axis for axis in self._unused() if dims.ndim >= -axis]
        ranges = list(dims.range)
        for axis in [axis for axis in self._ranges if axis not in unused]:
            ranges[axis] = self._ranges.pop(axis)
        for axis in unused:
            self._ranges.setdefault(axis, ranges[axis])
            ranges[axis] = (dims.point[axis], dims.point[axis], ranges[axis][2])
        self.busy = True
        try:
            dims.range = tuple(ranges)
        finally:
            self.busy = False

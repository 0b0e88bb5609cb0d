"""Hides the sliders that a flat view has no use for. Hidden layers would otherwise bring them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_MOVED_BY_LAYERS = "range", "nsteps", "point", "current_step"


class Sliders:
    """napari shows none for an axis whose range is one step, so such a range is set."""

    def __init__(self, viewer: Any, unused: Callable[[], tuple[int, ...]]) -> None:
        self._viewer, self._unused = viewer, unused
        self._hidden: set[int] = set()
        self._announced: dict[str, Any] = {}
        self.busy = False
        viewer.dims.events.range.connect(self._on_range, position="first")

    def _on_range(self, event: Any) -> None:
        """napari has set every range afresh, and is about to show the sliders."""
        if not self.busy:
            self.update()

    @contextmanager
    def held_still(self) -> Iterator[None]:
        """napari sets the ranges at each change of a layer. Keep that quiet until `announce`."""
        dims = self._viewer.dims
        with ExitStack() as blocked:
            for name in _MOVED_BY_LAYERS:
                self._announced.setdefault(name, getattr(dims, name))
                blocked.enter_context(dims.events[name].blocker())
            yield
            self.update()

    def announce(self) -> None:
        """Tell napari of the changes that have lasted. It may then slice every layer again."""
        dims, before, self._announced = self._viewer.dims, self._announced, {}
        for name, old in before.items():
            if (new := getattr(dims, name)) != old:
                dims.events[name](value=new)

    def update(self) -> None:
        """`unused` counts axes from the last, as -3 for z."""
        dims = self._viewer.dims
        unused = {axis for axis in self._unused() if dims.ndim >= -axis}
        ranges = list(dims.range)
        for axis in self._hidden - unused:
            extent = self._viewer.layers.extent
            if min(dims.ndim, len(extent.step)) >= -axis:
                ranges[axis] = (*extent.world[:, axis], extent.step[axis])
        self._hidden = unused
        for axis in unused:
            ranges[axis] = (dims.point[axis], dims.point[axis], ranges[axis][2])
        self.busy = True
        try:
            dims.range = tuple(ranges)
        finally:
            self.busy = False

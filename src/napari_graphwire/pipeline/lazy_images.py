"""The working and the denoised images of a run with a subset. Only the subset's are held."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import ImageStack
from napari_graphwire.io.stack import LazyStack
from napari_graphwire.io.stack_part import StackPart

if TYPE_CHECKING:
    from napari_graphwire.pipeline.run import Orientation


class PartlyHeld(LazyStack, NDArrayOperatorsMixin):
    """`held` are the images at the rows `subset`; the others are made when they are indexed.

    Arithmetic and an array's methods work too, but first bring every image into memory.

    Attributes:
        made: (count,) bool, for any rows of the subset that are made like the others.
    """

    made: np.ndarray | None = None

    def __init__(self, held: np.ndarray, subset: np.ndarray, count: int) -> None:
        self.held, self.subset = held, subset
        self.shape, self.dtype = (count, *held.shape[1:]), held.dtype

    def others(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def read(self, rows: np.ndarray) -> np.ndarray:
        place = np.minimum(np.searchsorted(self.subset, rows), len(self.subset) - 1)
        inside = (self.subset[place] == rows) & (self.made is None or ~self.made[rows])
        images = np.empty((len(rows), *self.shape[1:]), self.dtype)
        images[inside], outside = self.held[place[inside]], np.flatnonzero(~inside)

        def fill(block: slice) -> None:
            images[outside[block]] = self.others(rows[outside[block]])

        list(map_threads(fill, zip(blocks(len(outside), 128))))
        return images

    def __array_ufunc__(self, function: Any, method: str, *values: Any, **options: Any) -> Any:
        arrays = (np.asarray(v) if isinstance(v, PartlyHeld) else v for v in values)
        return getattr(function, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Callable:
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(name)
        return lambda *values, **options: getattr(np.asarray(self), name)(*values, **options)


class WorkingImages(PartlyHeld):
    """The others are binned from the input. They are blank if that is out of reach."""

    def __init__(self, held: np.ndarray, subset: np.ndarray, stack: ImageStack, sign: int) -> None:
        super().__init__(held, subset, stack.shape[0])
        self.stack, self.sign = stack, sign

    def others(self, rows: np.ndarray) -> np.ndarray:
        from napari_graphwire.images.binning import binned

        try:
            return self.sign * binned(StackPart(self.stack, rows), self.shape[-1])
        except GraphwireError:
            return np.zeros((len(rows), *self.shape[1:]), self.dtype)


class DenoisedImages(PartlyHeld):
    """Each of the others is the subset's nearest view in its class, moved to its place and angle.

    It fades with its trust, and a repeat with that of its first copy.
    """

    def __init__(
        self, held: np.ndarray, subset: np.ndarray, found: "Orientation", first_copy: np.ndarray
    ) -> None:
        from napari_graphwire.poses.pose_graph import brightness

        super().__init__(held, subset, len(found.poses))
        self.poses, self.origins, self.weight = found.poses, found.origins, found.weight
        self.brightness = brightness(found.trust)[first_copy] * (first_copy >= 0)
        self.made = first_copy != np.arange(len(first_copy))
        self.class_number = found.class_number
        self.symmetries = found.symmetries
        self._views: dict[int, Any] = {}

    def others(self, rows: np.ndarray) -> np.ndarray:
        from napari_graphwire.images.sampling import turned

        images = np.zeros((len(rows), *self.shape[1:]), self.dtype)
        for number in range(1, len(self.symmetries) + 1):
            own = np.flatnonzero(self._in_class(rows, number) & (self.brightness[rows] > 0))
            if len(own):
                lender, turns = self._nearest(rows[own], number)
                back = np.einsum("nab,na->nb", turns, self.origins[rows[own]])
                images[own] = turned(
                    self.held[lender], turns, self.origins[self.subset[lender]] - back
                )
        return images * self.brightness[rows, None, None].astype(self.dtype)

    def _in_class(self, rows: np.ndarray, number: int) -> np.ndarray | bool:
        return self.class_number is None or self.class_number[rows] == number

    def _nearest(self, rows: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Places in the subset, and the (n, 2, 2) turns that lay those images onto `rows`."""
        from napari_graphwire.core.geometry import in_plane
        from napari_graphwire.core.symmetry import symmetry_group
        from napari_graphwire.poses.pose_graph import TRUSTED, ViewIndex

        if number not in self._views:
            weight = self.weight[self.subset] * self._in_class(self.subset, number)
            lenders = np.flatnonzero(weight >= min(TRUSTED, weight.max()))
            group = symmetry_group(self.symmetries[number - 1])
            self._views[number] = lenders, ViewIndex(self.poses[self.subset[lenders]], group)
        lenders, index = self._views[number]
        nearest, angle, mirrored = index.alignments(self.poses[rows])
        return lenders[nearest], in_plane(angle, mirrored)[:, :2, :2]


def held(images: Any) -> Any:
    """What is in memory of a run's working or denoised images."""
    return images.held if isinstance(images, PartlyHeld) else images

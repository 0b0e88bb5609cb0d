"""A run's progress in words and pictures, the same in napari and in the terminal."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.core.glimpses import Glimpse
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.captions import shell_text
from napari_graphwire.review.surface import isosurface

_MOST_VIEWS = 2500  # more would hide the map inside them
_QUICK_BOX = 56


class Sketch(NamedTuple):
    """A glimpse, ready to draw. `mesh` is as `isosurface` gives it, for a map of `box` voxels."""

    text: str
    views: np.ndarray
    trust: np.ndarray
    mesh: tuple[np.ndarray, ...] | None
    box: int


def glimpse_text(run: Run, glimpse: Glimpse) -> str:
    if not glimpse.round:
        return "Ab initio reconstruction: finding the views"
    name = "Full size, round" if glimpse.extended else "Refinement round"
    sure = f"{np.mean(glimpse.trust >= 0.5):.0%} of the poses are trusted"
    reach = f"resolution {shell_text(run, max(glimpse.shell, 1))}"
    return f"{name} {glimpse.round}: {reach}; {sure}"


def sketch_of(run: Run, glimpse: Glimpse) -> Sketch:
    rows, volume = slice(None, None, len(glimpse.views) // _MOST_VIEWS + 1), glimpse.volume
    mesh = None if volume is None else isosurface(volume, least_box=_QUICK_BOX)
    box = 0 if volume is None else len(volume)
    return Sketch(glimpse_text(run, glimpse), glimpse.views[rows], glimpse.trust[rows], mesh, box)

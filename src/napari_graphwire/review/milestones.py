"""A run's progress in words and pictures, the same in napari and in the terminal."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.core.iterations import Iteration
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.captions import shell_text
from napari_graphwire.review.map_surface import Surface
from napari_graphwire.review.surface import isosurface

_MOST_VIEWS = 2500  # more would hide the map inside them
_QUICK_BOX = 56


class LiveMap(NamedTuple):
    """An iteration to draw."""

    text: str
    views: np.ndarray
    trust: np.ndarray
    surface: Surface | None


def iteration_text(run: Run, iteration: Iteration) -> str:
    if not iteration.round:
        return "Ab initio reconstruction: finding the views"
    name = "Full size, round" if iteration.extended else "Refinement round"
    sure = f"{np.mean(iteration.trust >= 0.5):.0%} of the poses are trusted"
    reach = f"resolution {shell_text(run, max(iteration.shell, 1))}"
    return f"{name} {iteration.round}: {reach}; {sure}"


def live_map_of(run: Run, iteration: Iteration) -> LiveMap:
    rows, volume = slice(None, None, len(iteration.views) // _MOST_VIEWS + 1), iteration.volume
    surface = None
    if volume is not None:
        surface = Surface.of(isosurface(volume, least_box=_QUICK_BOX), len(volume))
    text = iteration_text(run, iteration)
    return LiveMap(text, iteration.views[rows], iteration.trust[rows], surface)

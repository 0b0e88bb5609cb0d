"""The landscape of a motion as a picture, and the maps along a path through it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.motion.landscape import FRAMES
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import (
    StateMapper,
    good_points,
    in_map_hand,
    landscape_of,
    particles_at,
)

AXES = "motion 1", "motion 2"
_CELLS, _BLUR_CELLS, _MARGIN = 96, 2.0, 0.15
_TRIED_STOPS = 8 * (FRAMES - 1) + 1
_DOMAIN = 0.04  # of the box; mobility is averaged over that
_LEAST_SLOPE = 0.02  # of the steepest, squared, so that flat solvent does not seem to move


class Density(NamedTuple):
    """(y, x) `shades` from 0 to 1, over the first two coordinates from (2,) `low` to `high`."""

    shades: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Movie(NamedTuple):
    """(frames, 2) places in the landscape, and their maps in the run's hand.

    A `closed` one goes on from its last frame to its first, and any other goes back.
    """

    stops: np.ndarray
    maps: list[np.ndarray]
    closed: bool

    @property
    def cycle(self) -> list[int]:
        """The frames in the order in which they are played."""
        forth = list(range(len(self.maps)))
        return forth if self.closed else forth + forth[-2:0:-1]


def landscape_density(run: Run) -> Density:
    """Of the particles that made the map. Both axes have one scale."""
    points = good_points(run)[:, :2]
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    middle, reach = (low + high) / 2, (0.5 + _MARGIN) * float(np.max(high - low))
    low, high = middle - reach, middle + reach
    counts = np.histogramdd(points, _CELLS, list(zip(low, high, strict=True)))[0].T
    counts = np.sqrt(ndimage.gaussian_filter(counts, _BLUR_CELLS))
    return Density(counts / counts.max(), low, high)


def mobility(run: Run) -> np.ndarray:
    """(box, box, box) roughly how far the density moves, in voxels: its change over its slope."""
    landscape = landscape_of(run)
    squares = landscape.variation**2, np.sum(np.square(np.gradient(landscape.mean)), axis=0)
    width = _DOMAIN * len(landscape.mean)
    change, slope = (ndimage.gaussian_filter(own, width) for own in squares)
    return in_map_hand(run, np.sqrt(change / (slope + _LEAST_SLOPE * slope.max())))


def main_movie(run: Run) -> Movie:
    landscape = landscape_of(run)
    maps = [in_map_hand(run, frame) for frame in landscape.frames]
    return Movie(landscape.stops[:, :2], maps, landscape.closed)


def movie_through(
    mapper: StateMapper, points: Sequence | np.ndarray, progress: Progress = silent
) -> Movie:
    """At even steps along a line through (n, 2) points, where the landscape has particles."""
    points = np.asarray(points, float)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise GraphwireError("A path is two or more points, each with two finite coordinates.")
    lengths = np.cumsum([0, *np.linalg.norm(np.diff(points, axis=0), axis=1)])
    steps = np.linspace(0, lengths[-1], _TRIED_STOPS)
    stops = np.column_stack([np.interp(steps, lengths, own) for own in points.T])
    stops = stops[[particles_at(mapper.run, stop) > 0 for stop in stops]]
    if len(stops) < 2:
        raise GraphwireError("No particles lie along that path. Lead it through bright places.")
    stops = stops[np.linspace(0, len(stops) - 1, FRAMES).round().astype(int)]
    maps: list[np.ndarray] = []
    for stop in stops:
        progress("Making the maps along the path", len(maps) / FRAMES)
        maps.append(mapper.at(stop))
    return Movie(stops, maps, False)


def telling_pose(run: Run) -> np.ndarray:
    """(3, 3) the view that spreads out what varies: its rows point right, up and at the viewer."""
    weight = in_map_hand(run, landscape_of(run).variation).ravel() ** 4
    box = round(len(weight) ** (1 / 3))
    points = np.indices((box,) * 3)[::-1].reshape(3, -1) - box // 2
    # About the centre and not the mean, so that the moving part lies beside the rest.
    towards, up, _ = np.linalg.eigh(points * weight @ points.T)[1].T
    return np.array([np.cross(up, towards), up, towards])

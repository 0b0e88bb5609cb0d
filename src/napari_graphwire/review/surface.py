"""A map's isosurface as a mesh, softly lit."""

import numpy as np

from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.images.fourier import resample

_SMOOTH_BOX = 96
_SKY, _QUICK_SKY = (96, 9), (24, 4)  # directions, and steps along each
_PICTURE_BOX = 144


def surface_level(volume: np.ndarray) -> float:
    """Halfway between the solvent and the typical density of the molecule."""
    values = np.nan_to_num(volume).ravel()
    solvent, level = np.median(values), np.percentile(values, 99)
    for _ in range(10):
        level = (solvent + values[values >= level].mean()) / 2
    return float(level)


def isosurface(
    volume: np.ndarray,
    strength: float = 1.0,
    least_box: int = _SMOOTH_BOX,
    level: float | None = None,
    quick: bool = False,
) -> tuple[np.ndarray, ...]:
    """(n, 3) [z, y, x] corners in voxels of a cubic map, (m, 3) triangles, and (n,) brightness.

    `strength` scales the height of `surface_level` above the solvent, or that of the `level` which
    the frames of a movie share. A `quick` surface is lit from fewer sides.
    """
    from skimage.measure import marching_cubes

    box, solvent = len(volume), float(np.median(volume))
    fine = resample(volume, max(box, least_box), 3)
    level = solvent + strength * ((surface_level(volume) if level is None else level) - solvent)
    if not fine.min() < level < fine.max():
        return np.zeros((3, 3), np.float32), np.array([[0, 1, 2]]), np.zeros(3)
    corners, triangles, normals, _ = marching_cubes(fine, level)
    brightness = _daylight(fine > level, corners, normals, *(_QUICK_SKY if quick else _SKY))
    return (corners - len(fine) // 2) * box / len(fine) + box // 2, triangles, brightness


def _daylight(
    solid: np.ndarray, corners: np.ndarray, normals: np.ndarray, directions: int, steps: int
) -> np.ndarray:
    """How much sky each corner sees, from 0 to 1. The sky is brightest towards +z."""
    size, start = len(solid), corners + normals
    light = np.zeros(len(corners))
    for direction in spread_directions(directions)[:, ::-1].astype(np.float32):
        facing = normals @ direction
        rows = np.flatnonzero(facing > 0)
        for distance in size * np.geomspace(0.015, 0.35, steps, dtype=np.float32):
            places = np.clip(np.rint(start[rows] + distance * direction), 0, size - 1).astype(int)
            rows = rows[~solid[tuple(places.T)]]
        light[rows] += facing[rows] * (1 + 0.7 * direction[0])
    return light / max(light.max(), 1e-9)


def surface_pictures(volume: np.ndarray) -> np.ndarray:
    """(3, n, n) from 0 to 1: the isosurface along z, y and x, lit from the front, on white."""
    fine, pictures = resample(volume, _PICTURE_BOX, 3), []
    fine = fine - surface_level(volume)
    for axis in range(3):
        values = np.moveaxis(fine, axis, -1)
        first = np.maximum((values > 0).argmax(axis=-1), 1)[..., None]
        before, after = (np.take_along_axis(values, first - k, -1)[..., 0] for k in (1, 0))
        depth = first[..., 0] - after / np.maximum(after - before, 1e-30)
        down, across = np.gradient(depth)
        facing = (1 + 0.4 * (down + across)) / np.sqrt(1 + down**2 + across**2)
        light = (0.2 + 0.7 * np.clip(facing, 0, 1)) * (1.25 - 0.8 * depth / _PICTURE_BOX)
        pictures.append(np.where(values.max(axis=-1) > 0, np.clip(light, 0, 0.95), 1))
    return np.array(pictures)

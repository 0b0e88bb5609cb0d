"""A map's isosurface as a mesh, softly lit."""

import numpy as np
from scipy import ndimage

from napari_graphwire.compute.kernels import kernel
from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.images.fourier import resample

SMOOTH_BOX = 96
_SKY, _QUICK_SKY = (96, 9), (24, 4)  # directions, and steps along each
_PICTURE_BOX = 144
_SAMPLED_BOX = 64  # of a larger map, only so many voxels along each side are looked at
_DUST = 0.01  # of the largest piece's volume


def sampled(volume: np.ndarray) -> np.ndarray:
    stride = max(1, min(volume.shape) // _SAMPLED_BOX)
    return np.nan_to_num(np.asarray(volume[::stride, ::stride, ::stride], np.float32))


def surface_level(volume: np.ndarray) -> float:
    """Halfway between the solvent and the typical density of the molecule."""
    values = sampled(volume).ravel()
    solvent, level = np.percentile(values, [50, 99])
    values = values[values >= solvent]
    for _ in range(10):
        level = (solvent + values[values >= level].mean()) / 2
    return float(level)


def isosurface(
    volume: np.ndarray,
    level: float | None = None,
    least_box: int = SMOOTH_BOX,
    quick: bool = False,
    dust: bool = True,
    clip: np.ndarray | None = None,
) -> tuple[np.ndarray, ...]:
    """(n, 3) [z, y, x] corners in voxels of a cubic map, (m, 3) triangles, and (n,) brightness.

    A `quick` surface is lit from fewer sides. `clip` is a unit (x, y, z) and a fraction of the box:
    all that lies further along it is cut away, and the cut is closed.
    """
    from skimage.measure import marching_cubes

    box, level = len(volume), surface_level(volume) if level is None else level
    fine = resample(np.nan_to_num(volume), max(box, least_box), 3) - np.float32(level)
    if not dust:
        part = fine[_bounds(fine > 0)]
        pieces = ndimage.label(part > 0)[0]
        sizes = np.bincount(pieces[pieces > 0], minlength=1)
        part[((sizes < _DUST * sizes.max()) & (sizes > 0))[pieces]] *= -1
    if clip is not None:
        z, y, x = np.ix_(*[np.arange(len(fine)) - len(fine) // 2] * 3)
        behind = clip[3] * len(fine) - (clip[0] * x + clip[1] * y + clip[2] * z)
        fine = np.minimum(fine, behind * fine.max() / 8).astype(np.float32)
    if not fine.min() < 0 < fine.max():
        return np.full((3, 3), box // 2, np.float32), np.array([[0, 1, 2]]), np.zeros(3)
    solid = fine > 0
    own = _bounds(solid)
    corners, triangles, normals, _ = marching_cubes(fine[own], 0)
    corners += np.array([side.start for side in own], np.float32)
    brightness = _daylight(solid, corners, normals, *(_QUICK_SKY if quick else _SKY))
    return (corners - len(fine) // 2) * box / len(fine) + box // 2, triangles, brightness


def _bounds(solid: np.ndarray) -> tuple[slice, ...]:
    """The block that holds all that is solid, with room for its surface and its normals."""
    sides = (np.asarray(solid.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(max(s.argmax() - 2, 0), len(s) - s[::-1].argmax() + 2) for s in sides)


def _daylight(
    solid: np.ndarray, corners: np.ndarray, normals: np.ndarray, directions: int, steps: int
) -> np.ndarray:
    """How much sky each corner sees, from 0 to 1. The sky is brightest towards +z."""
    sky = np.ascontiguousarray(spread_directions(directions)[:, ::-1], np.float32)
    distances = len(solid) * np.geomspace(0.015, 0.35, steps, dtype=np.float32)
    light = np.zeros(len(corners))
    _add_open_sky(solid, corners.copy(), normals.copy(), sky, distances, light)
    return light / max(light.max(), 1e-9)


@kernel
def _add_open_sky(
    solid: np.ndarray,
    corners: np.ndarray,
    normals: np.ndarray,
    sky: np.ndarray,
    distances: np.ndarray,
    light: np.ndarray,
) -> None:
    last, half = np.float32(len(solid) - 1), np.float32(0.5)
    for n in range(len(corners)):
        nz, ny, nx = normals[n, 0], normals[n, 1], normals[n, 2]
        z, y, x = corners[n, 0] + nz + half, corners[n, 1] + ny + half, corners[n, 2] + nx + half
        for ray in range(len(sky)):
            dz, dy, dx = sky[ray, 0], sky[ray, 1], sky[ray, 2]
            facing = nz * dz + ny * dy + nx * dx
            if facing <= 0:
                continue
            for step in range(len(distances)):
                i = np.uint32(min(max(z + distances[step] * dz, half), last))
                j = np.uint32(min(max(y + distances[step] * dy, half), last))
                k = np.uint32(min(max(x + distances[step] * dx, half), last))
                if solid[i, j, k]:
                    break
            else:
                light[n] += facing * (1 + 0.7 * dz)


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

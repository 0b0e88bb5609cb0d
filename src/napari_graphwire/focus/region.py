"""The mask: from a file, a ball or atoms, and its copies under a symmetry.

A region is a cube from 0 to 1 over the particles' field of view, with a soft edge.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.images.fourier import centre_distance, soft_edge
from napari_graphwire.io.mrc import read_volume

_EDGE = 0.05  # of the box
_FEWEST_VOXELS, _MOST_SHARE = 8, 0.9  # of the working box
_NEGATIVE = 0.05  # of the highest value; resampling by another program may leave less
_HARD = 0.1  # a mask has no soft edge if no more than this share of it lies between 0 and 1
_REACH = 1.25  # in particle radii; a weak partner may stand out beyond the map's own
_SAME_PLACE = 0.5  # a symmetry that keeps this share of a mask in place makes no copy of it
_ROUND_ATOMS_ANGSTROM = 6.0


def read_region(path: Path, box: int, width_angstrom: float | None) -> np.ndarray:
    """A file's mask about the centre of its box. Without a voxel size, it spans the field."""
    try:
        values, voxel_size = read_volume(path)
    except GraphwireError as error:
        raise GraphwireError(f"The mask cannot be read. {error}") from None
    if len(set(values.shape)) > 1 or not np.isfinite(values).all():
        raise GraphwireError(
            f"The mask {path} is not a cube of finite values. Save it on the map's own grid, as "
            "ChimeraX's `volume resample` does."
        )
    if (top := values.max()) > 0 and values.min() < -_NEGATIVE * top:
        raise GraphwireError(
            f"The mask {path} has negative values, so it seems to be a density map. Give one that "
            "is 1 in the region and 0 elsewhere."
        )
    values = values.clip(0) / (top if top > 0 else 1)
    if np.mean(values > 0.5) > _MOST_SHARE:
        raise GraphwireError(
            f"The mask {path} covers everything. Give one round a part of the molecule."
        )
    step = len(values) / box
    if width_angstrom and voxel_size and voxel_size != 1:  # Programs write 1 for unknown.
        step = width_angstrom / box / voxel_size
    elif width_angstrom and voxel_size and abs(len(values) / width_angstrom - 1) < 0.5:
        step = width_angstrom / box
    offset = len(values) // 2 - step * (box // 2)
    region = ndimage.affine_transform(values, [step] * 3, offset, (box,) * 3, order=1)
    is_hard = np.sum((values > 0.01) & (values < 0.99)) <= _HARD * np.sum(values > 0.01)
    return checked(softened(region >= 0.5) if is_hard else region, f"The mask {path}")


def ball_region(centre: np.ndarray, radius: float, box: int) -> np.ndarray:
    """Its (x, y, z) centre and its radius are fractions of the box."""
    axes = np.ix_(*((np.arange(box) - box // 2) / box - at for at in centre[::-1]))
    return soft_edge(np.sqrt(sum(axis**2 for axis in axes)) - radius, _EDGE)


def atoms_region(places: np.ndarray, box: int, width_angstrom: float) -> np.ndarray:
    """Round (n, 3) atoms, whose x, y and z are fractions of the box from its centre."""
    edges = [(np.arange(box + 1) - box // 2 - 0.5) / box] * 3
    is_empty = np.histogramdd(places[:, ::-1], edges)[0] == 0
    away = ndimage.distance_transform_edt(is_empty) * width_angstrom / box
    return softened(away <= _ROUND_ATOMS_ANGSTROM * (not is_empty.all()))


def softened(inside: np.ndarray) -> np.ndarray:
    """A cube of bools, with a soft edge outside."""
    if not inside.any():
        return np.zeros(inside.shape, np.float32)
    return soft_edge(ndimage.distance_transform_edt(~inside) / len(inside), _EDGE)


def checked(region: np.ndarray, name: str) -> np.ndarray:
    """`name` begins a sentence."""
    if np.count_nonzero(region > 0.5) < _FEWEST_VOXELS:
        raise GraphwireError(
            f"{name} is empty within the particles' box, or too small to sort by. Give a larger "
            "one, and check its pixel size."
        )
    if np.mean(region > 0.5) > _MOST_SHARE:
        raise GraphwireError(f"{name} covers everything. Give one round a part of the molecule.")
    return region.astype(np.float32)


def reaches_molecule(region: np.ndarray, radius_fraction: float) -> bool:
    near = centre_distance(len(region), 3) < _REACH * radius_fraction * len(region)
    return bool(np.count_nonzero(region[near] > 0.5) >= _FEWEST_VOXELS)


def turned_region(region: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    turn, centre = rotation[::-1, ::-1], np.full(3, len(region) // 2)
    return ndimage.affine_transform(region, turn, centre - turn @ centre, order=1)


def symmetric_region(region: np.ndarray, group: np.ndarray) -> np.ndarray:
    """With all its copies."""
    return np.max([turned_region(region, rotation) for rotation in group], axis=0)


def distinct_copies(region: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(copies, 3, 3) of a group's rotations, which each bring another subunit under the mask."""
    kept = [np.sum(turned_region(region, each) * region) / np.sum(region**2) for each in group]
    same, copies = group[np.greater(kept, _SAME_PLACE)], [group[0]]
    for rotation in group[1:]:
        known = np.array(copies)
        if pose_errors_deg(known, np.broadcast_to(rotation, known.shape), same).min() > 1:
            copies.append(rotation)
    return np.array(copies)

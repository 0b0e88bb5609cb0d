"""Other ways to lay a point group on a map.

A molecule such as haemoglobin has more axes that are nearly symmetry axes than true ones. A map
grown with the group on a false one fits fairly well, and no small step leads from it to the truth.
"""

import numpy as np
from scipy import ndimage

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.images.fourier import centre_distance, radial_means, resample

_FRAMES, _POINTS, _BOX = 2000, 300, 16
_OUTLINE_BLUR = 0.12  # in particle radii
_MIN_LIKENESS = 0.55  # between a map and its turned copy, without its outline and its round part
_SAME_DEG = 30.0
_MOST = 2


def on_other_axes(
    volume: np.ndarray, group: np.ndarray, radius_fraction: float
) -> list[np.ndarray]:
    """The map turned so that near-symmetries of it lie on the group's axes; the closest first."""
    if len(group) == 1:
        return []
    rng = np.random.default_rng(0)
    size = min(len(volume), round(_BOX / (2 * radius_fraction)))
    small = resample(volume, size, 3)
    distance = centre_distance(size, 3)
    centre = np.array(ndimage.center_of_mass(np.maximum(small, 0) ** 2 + 1e-30))[::-1] - size // 2
    small = small - ndimage.gaussian_filter(small, _OUTLINE_BLUR * radius_fraction * size)
    profile = radial_means(small)
    small = small - np.interp(distance, np.arange(len(profile)), profile)
    inside = np.argwhere(distance < radius_fraction * size)[:, ::-1] - size // 2
    points = inside[rng.integers(len(inside), size=_POINTS)]

    def values(places: np.ndarray) -> np.ndarray:
        zyx = np.moveaxis((places + centre)[..., ::-1], -1, 0) + size // 2
        found = ndimage.map_coordinates(small, zyx, order=1)
        return found / (np.linalg.norm(found, axis=-1, keepdims=True) + 1e-30)

    frames = random_poses(_FRAMES, rng)
    # The first members of a group after the identity generate it.
    turns = frames.transpose(0, 2, 1)[:, None] @ group[1:3] @ frames[:, None]
    likeness = np.min(values(points @ turns) @ values(points), axis=1)
    turned: list[np.ndarray] = []
    frame = np.eye(3)
    while len(turned) < _MOST:
        laid = frame.T @ group @ frame
        away = pose_errors_deg(turns.reshape(-1, 3, 3), np.eye(3)[None], laid)
        likeness[away.reshape(_FRAMES, -1).max(axis=1) < _SAME_DEG] = 0
        if likeness.max() < _MIN_LIKENESS:
            break
        frame = frames[likeness.argmax()]
        matrix, middle = frame.T[::-1, ::-1], np.full(3, len(volume) // 2)
        offset = middle + centre[::-1] * len(volume) / size - matrix @ middle
        turned.append(ndimage.affine_transform(volume, matrix, offset))
    return turned

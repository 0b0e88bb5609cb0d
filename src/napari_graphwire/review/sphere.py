"""Lines on the unit sphere: arcs, a graticule and the border of the asymmetric unit.

Segments are (n, 2, 3) arrays of (x, y, z) start and stop points.
"""

import numpy as np

from napari_graphwire.core.geometry import poses_along, spread_directions
from napari_graphwire.core.symmetry import into_asymmetric_unit

_STEP_DEG = 10


def arcs(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Great-circle arcs between (n, 3) unit vectors, as segments and the arc that each is from."""
    cosine = np.clip(np.sum(start * stop, axis=1), -1, 1)
    angle = np.arccos(cosine)
    tangent = stop - cosine[:, None] * start
    aligned = np.linalg.norm(tangent, axis=1) < 1e-6
    tangent[aligned] = poses_along(start[aligned])[:, 0] if aligned.any() else 0
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    pieces = np.maximum(np.ceil(np.degrees(angle) / _STEP_DEG), 1).astype(int)
    owner = np.repeat(np.arange(len(start)), pieces)
    piece = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    along = ((piece[:, None] + [0, 1]) * (angle / pieces)[owner, None])[..., None]
    return np.cos(along) * start[owner, None] + np.sin(along) * tangent[owner, None], owner


def ring(centre: np.ndarray, radius_deg: float | np.ndarray, count: int = 72) -> np.ndarray:
    """Segments round a direction, at one angle from it or at one for each of `count` corners."""
    across, down, _ = poses_along(centre[None])[0]
    turn = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    radius = np.radians(np.broadcast_to(radius_deg, count))[:, None]
    outwards = np.cos(turn) * across + np.sin(turn) * down
    corners = np.cos(radius) * centre + np.sin(radius) * outwards
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def graticule() -> np.ndarray:
    """Segments of parallels and meridians, 30 degrees apart."""
    parallels = [ring(np.array([0.0, 0, 1]), tilt) for tilt in range(30, 180, 30)]
    turns = np.radians(np.arange(0, 180, 30))
    meridians = [ring(np.array([np.cos(turn), np.sin(turn), 0]), 90) for turn in turns]
    return np.concatenate(parallels + meridians)


def unit_centre(group: np.ndarray) -> np.ndarray:
    """The direction in the middle of the asymmetric unit of a group other than C1."""
    mean = into_asymmetric_unit(poses_along(spread_directions(2000)), group)[:, 2].mean(axis=0)
    return mean / np.linalg.norm(mean)


def unit_border(group: np.ndarray, count: int = 240) -> np.ndarray:
    """Segments round the asymmetric unit of a group other than C1."""
    centre = unit_centre(group)
    low, high = np.zeros(count), np.full(count, 180.0)
    # The unit is convex, so each ray from its centre leaves it once: bisect for that place.
    for _ in range(12):
        middle = (low + high) / 2
        corners = ring(centre, middle, count)[:, 0]
        folded = into_asymmetric_unit(poses_along(corners), group)[:, 2]
        inside = np.linalg.norm(folded - corners, axis=1) < 1e-6
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return ring(centre, low, count)

"""What lies under the mouse. A ray is a point and a unit direction that leads away from the eye.

In a flat picture the direction is all zeros.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Ray:
    point: np.ndarray
    direction: np.ndarray

    def offsets(self, positions: np.ndarray) -> np.ndarray:
        """(..., dimensions) from the ray to each position, as the eye sees it."""
        relative = positions - self.point
        return relative - (relative @ self.direction)[..., None] * self.direction

    def on_sphere(self) -> np.ndarray | None:
        """Where the ray enters the unit sphere; None if it misses."""
        nearest = -self.offsets(np.zeros(3))
        depth = 1 - nearest @ nearest
        return nearest - np.sqrt(depth) * self.direction if depth >= 0 else None


def pick(segments: np.ndarray, ray: Ray, reach: float, near_side: bool) -> int | None:
    """The nearest of (n, 2, dimensions) segments within `reach` of a ray.

    Points are segments of shape (n, 1, dimensions). With `near_side`, what lies on the half of
    the sphere that faces away is passed over.
    """
    offsets = ray.offsets(segments)
    start, step = offsets[:, 0], offsets[:, -1] - offsets[:, 0]
    along = -np.sum(start * step, axis=1) / np.maximum(np.sum(step**2, axis=1), 1e-30)
    distance = np.linalg.norm(start + np.clip(along, 0, 1)[:, None] * step, axis=1)
    within = distance <= reach
    if near_side:
        within &= segments.mean(axis=1) @ ray.direction < 0
    candidates = np.flatnonzero(within)
    return int(candidates[np.argmin(distance[candidates])]) if len(candidates) else None

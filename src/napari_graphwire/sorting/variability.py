"""How the particles of one map differ from it: principal components of their 3D residuals.

Each particle's residual is smeared back along its line of sight and read at a grid of points in the
molecule. A part that only some particles have makes those readings vary together, from any view.
Noise, neighbours and ice do not know the pose, so the same residuals read at other particles' poses
give the covariance to compare with.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.symmetry import UNIT_CENTRE
from napari_graphwire.images.fourier import point_shells, to_images
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.sampling import sampled
from napari_graphwire.maps.masks import molecule_mask
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.residuals import seen_and_predicted

_CYCLES = 10  # across the particle: a domain shows, and a few thousand particles are enough
_POINTS, _REGION_POINTS = 1000, 300  # in the molecule or under a mask, symmetry mates included
_GAINS = 3  # contrast and its fall with frequency vary by micrograph, and are fitted away
_RIDGE = 0.2  # of the mean variance; it keeps what the band cannot show from being magnified
_CHANCE_READINGS, _MOST_SHUFFLES = 8000, 12  # behind the covariance to compare with
_IMAGE_SAMPLING = 6  # pixels for each shell, so that residuals can be read bilinearly
_GAIN_RIDGE = 1e-6  # keeps the gains of an empty projection finite


class ResidualReadings(NamedTuple):
    """What the residuals show at each point.

    Attributes:
        own: (n, points) at the particles' own poses.
        shuffled: (n, points) at poses that are not theirs.
        chance: (points, points) the covariance of further such readings.
        points: (points, 3) their (x, y, z), as fractions of the box from its centre.
    """

    own: np.ndarray
    shuffled: np.ndarray
    chance: np.ndarray
    points: np.ndarray

    def at(self, chosen: np.ndarray) -> "ResidualReadings":
        """At some of the points."""
        own, shuffled, chance, points = self
        return ResidualReadings(
            own[:, chosen], shuffled[:, chosen], chance[chosen][:, chosen], points[chosen]
        )


def residual_readings(
    model: Model, region: np.ndarray | None = None, count: int = _REGION_POINTS
) -> ResidualReadings:
    """Against the map that the model's particles make: all over it, or at so many masked points."""
    problem, fits, rng = model.problem, model.fits, np.random.default_rng(0)
    maps = model.half_maps(shell := problem.shell_of(_CYCLES))
    grids = [volume_to_grid(volume, shell) for volume in maps.plain]
    if region is None:
        region, count = molecule_mask(np.add(*maps.plain), problem.radius_fraction), _POINTS
    points = _points_in(region, count, problem.group)
    shuffles = 1 + min(_MOST_SHUFFLES, -(-_CHANCE_READINGS // len(fits)))
    poses = [fits.poses, *(rng.permutation(fits.poses) for _ in range(shuffles))]
    values = np.empty((len(poses), len(fits), points.shape[1]), np.float32)

    def read(block: slice) -> None:
        part = problem.observed.part(block, shell)
        seen, predicted = seen_and_predicted(part, fits.part(block), problem.half[block], grids)
        residual = _less_gains(seen, predicted, shell) * np.abs(part.transfer)
        images = to_images(residual, shell, _IMAGE_SAMPLING * shell)
        values[:, block] = [_read(images, each[block], points) for each in poses]

    list(map_threads(read, zip(blocks(len(fits), 256))))
    values -= values.mean(axis=1, keepdims=True)
    values /= values[1].std() + 1e-30
    further = values[2:].reshape(-1, values.shape[-1])
    return ResidualReadings(values[0], values[1], further.T @ further / len(further), points[0])


def leading_axes(readings: ResidualReadings, rows: slice | np.ndarray, count: int) -> np.ndarray:
    """(points, count) the directions in which `rows` vary most, relative to shuffled poses.

    They are orthonormal under `chance_covariance`. Very few points may give fewer.
    """
    own, size = readings.own[rows], len(readings.chance)
    wanted, seen = (max(size - count, 0), size - 1), own.T @ own / len(own)
    return linalg.eigh(seen, chance_covariance(readings), subset_by_index=wanted)[1][:, ::-1]


def chance_covariance(readings: ResidualReadings) -> np.ndarray:
    return readings.chance + _RIDGE * np.eye(len(readings.chance), dtype=np.float32)


def _points_in(mask: np.ndarray, count: int, group: np.ndarray) -> np.ndarray:
    """(mates, points, 3) an even (x, y, z) grid under a mask, as fractions of the box."""
    box, step = len(mask), (np.mean(mask > 0.5) / count) ** (1 / 3)
    axis = np.arange(-0.5 + step / 3, 0.5, step)
    points = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    points = points[ndimage.map_coordinates(mask, points.T[::-1] * box + box // 2, order=1) > 0.5]
    mates = points @ group
    return mates[:, (mates @ UNIT_CENTRE).argmax(axis=0) == 0].astype(np.float32)


def _less_gains(seen: np.ndarray, predicted: np.ndarray, shell: int) -> np.ndarray:
    """(n, points) what is left of each particle after its projection, under a smooth gain."""
    powers = (point_shells(shell) / shell).astype(np.float32) ** np.arange(_GAINS)[:, None]
    normal = np.einsum("np,ap,bp->nab", np.abs(predicted) ** 2, powers, powers, optimize=True)
    projected = (seen * predicted.conj()).real @ powers.T
    gains = np.linalg.solve(normal + _GAIN_RIDGE * np.eye(_GAINS), projected[..., None])[..., 0]
    return seen - predicted * (gains @ powers).astype(np.float32)


def _read(images: np.ndarray, poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(n, points) the images where the points project to, summed over symmetry mates."""
    values = sampled(images, images.shape[-1] * poses[:, :2], points.reshape(-1, 3), False)
    return values.reshape(len(images), *points.shape[:2]).sum(axis=1)

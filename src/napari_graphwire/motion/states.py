"""Fit particles to the modes of a map, each against its own state.

A particle shows the mean map plus each mode times a coordinate of its own. Its contrast, the fall
of that with frequency, and small changes of its pose and shift are fitted together with those
coordinates, so that none of them passes for motion.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.images.fourier import half_disc, point_count, point_shells
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import shifted
from napari_graphwire.images.slices import take_slices
from napari_graphwire.maps.backprojection import Placement
from napari_graphwire.motion.prior import Likelihoods, Prior

_TURN = 0.04  # radians, over which a projection's slope is taken
# Standard deviations of what is fitted beside the modes: three turns in radians, two shifts in
# fractions of the box, the contrast, and its linear and quadratic change with frequency.
_SPREADS = np.array([0.1, 0.1, 0.1, 0.02, 0.02, 0.25, 0.2, 0.2])
_CONTRAST, _CONTRASTS = 5, (0.3, 2.0)  # its place among those, and its range
_SLOPED_MODES = 1  # the weaker ones hardly change how a projection turns


@dataclass(frozen=True, eq=False)
class States(Placement):
    """Each particle's placement on its own state.

    Attributes:
        coordinates, covariance: (count, modes) and (count, modes, modes), under the prior.
        information, precision: Its `Likelihoods`.
    """

    coordinates: np.ndarray
    covariance: np.ndarray
    information: np.ndarray
    precision: np.ndarray

    @property
    def readings(self) -> Likelihoods:
        return Likelihoods(self.information, self.precision)


def states_at(placed: Placement, coordinates: np.ndarray) -> States:
    """Particles that have not been fitted yet, at (count, modes) coordinates."""
    flat, square = np.zeros_like(coordinates), np.zeros((*coordinates.shape, coordinates.shape[1]))
    return States(placed.poses, placed.shifts, placed.contrast, coordinates, square, flat, square)


def joined(parts: list[States]) -> States:
    return States(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Fitted(NamedTuple):
    """Some particles after a step. Spectra are centred, whitened, and viewed as float32.

    Attributes:
        mean: (n, 2 * points) the mean map as each sees it.
        terms: (n, modes + 8, 2 * points) likewise the modes, and then what is fitted beside them.
        residuals: (n, 2 * points) what all those leave.
        follows: (n, 8, modes) how the other terms change with the coordinates.
    """

    states: States
    mean: np.ndarray
    terms: np.ndarray
    residuals: np.ndarray
    follows: np.ndarray


def fit_states(
    part: Observations, states: States, grids: list[np.ndarray], prior: Prior | None
) -> Fitted:
    """One Gauss-Newton step for a few particles, each against its own state.

    Without a `prior`, they keep their coordinates.
    """
    modes, (mean, terms) = len(grids) - 1, _terms(part, states, grids)
    data = shifted(part.spectra, np.ones_like(part.transfer[:1]), states.shifts, part.shell)
    data = data.view(np.float32) - mean
    gram, information = (2.0 * (terms @ each).astype(float) for each in (terms.mT, data[..., None]))
    information[:, modes + _CONTRAST, 0] += (1 / states.contrast - 1) / _SPREADS[_CONTRAST] ** 2
    doubt = np.linalg.inv(gram[:, modes:, modes:] + np.diag(_SPREADS**-2.0))
    follows = -doubt @ gram[:, modes:, :modes]
    precision = gram[:, :modes, :modes] + gram[:, :modes, modes:] @ follows
    readings = Likelihoods(
        (information[:, :modes] + follows.mT @ information[:, modes:])[..., 0], precision
    )
    coordinates, covariance = states.coordinates, states.covariance
    if prior is not None:
        coordinates, covariance, *_ = prior.posterior(readings)
    step = (doubt @ information[:, modes:] + follows @ coordinates[..., None])[..., 0]
    residuals = data - (np.hstack([coordinates, step]).astype(np.float32)[:, None] @ terms)[:, 0]
    move = step[:, :_CONTRAST]
    move = move / np.maximum(np.abs(move / _SPREADS[:_CONTRAST]).max(axis=1, keepdims=True), 1)
    new = States(
        Rotation.from_rotvec(move[:, :3]).as_matrix().astype(np.float32) @ states.poses,
        states.shifts + move[:, 3:],
        np.clip(states.contrast * (1 + step[:, _CONTRAST]), *_CONTRASTS),
        coordinates,
        covariance,
        *readings,
    )
    return Fitted(new, mean, terms, residuals, follows)


def _terms(part: Observations, states: States, grids: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The `mean` and the `terms` of `Fitted`."""
    shell, count, modes = part.shell, len(states), len(grids) - 1
    turns = Rotation.from_rotvec(_TURN * np.eye(3)).as_matrix().astype(np.float32)
    turned = (turns[:, None] @ states.poses).reshape(-1, 3, 3)
    mix = np.column_stack([np.ones(count), states.coordinates]).astype(np.float32).T[..., None]
    terms = np.zeros((1 + modes + len(_SPREADS), count, 2 * point_count(shell)), np.float32)
    by_turn, by_shift, by_contrast = np.split(terms[1 + modes :], [3, _CONTRAST])
    for index, grid in enumerate(grids):
        terms[index] = take_slices(grid, states.poses, shell).view(np.float32)
        by_contrast[0] += mix[index] * terms[index]
        if index <= _SLOPED_MODES:
            others = take_slices(grid, turned, shell).view(np.float32).reshape(by_turn.shape)
            others -= terms[index]
            others *= mix[index] / np.float32(_TURN)
            by_turn += others
    along = (2j * np.pi * half_disc(shell).T[:, None]).astype(np.complex64)
    np.multiply(by_contrast[0].view(np.complex64), along, out=by_shift.view(np.complex64))
    frequency = np.repeat(point_shells(shell) / shell, 2).astype(np.float32)
    by_contrast[1], by_contrast[2] = by_contrast[0] * frequency, by_contrast[0] * frequency**2
    terms *= np.repeat(part.transfer * states.contrast[:, None].astype(np.float32), 2, axis=1)
    return terms[0], terms[1:].swapaxes(0, 1)


def better_slices(fitted: Fitted) -> np.ndarray:
    """(n, 1 + modes, points) each map's slice after a step up the expected log likelihood."""
    coordinates, covariance = fitted.states.coordinates, fitted.states.covariance
    modes = coordinates.shape[1]
    mix = -np.concatenate([covariance, fitted.follows @ covariance], axis=1).mT
    mix[:, :, :modes] += np.eye(modes)
    slices = mix.astype(np.float32) @ fitted.terms
    slices += coordinates.astype(np.float32)[..., None] * fitted.residuals[:, None]
    mean = fitted.mean + fitted.residuals
    return np.concatenate([mean[:, None], slices], axis=1).view(np.complex64)

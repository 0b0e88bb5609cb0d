"""Steerable principal components of the particles."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import NO_OFFSETS, expand_shifted
from napari_graphwire.images.steerable import (
    Basis,
    fourier_bessel,
    frequency_groups,
    principal_axes,
    reduced_basis,
)

MAX_COMPONENTS, MAX_FREQUENCY = 160, 23
_SAMPLE = 10_000
_NOISE_RANGE = 0.9, 1.1  # the correction of the noise's level stays within a tenth
_INFORMATION_KEPT = 0.997  # components are kept until they hold this share of the information
_MIN_COMPONENTS = 24  # kept even where the data show no signal
_VISIBLE_MEAN = 0.1  # a component also stays if its mean has this power, in noise variances


def expand_all(observed: Observations, shifts: np.ndarray, basis: Basis) -> np.ndarray:
    """(count, components) coefficients of the phase-flipped particles, after their `shifts`."""
    parts = blocks(len(observed), 500)
    jobs = ((observed.part(rows, basis.shell), shifts[rows]) for rows in parts)
    found = map_blocks(expand_shifted, jobs, (basis, NO_OFFSETS, True))
    coefficients = np.empty((len(observed), len(basis.frequencies)), np.complex64)
    for rows, part in zip(parts, found, strict=True):
        coefficients[rows] = part
    return coefficients


class Components(NamedTuple):
    """Steerable components, with the (components,) power and mean of the signal in each."""

    basis: Basis
    power: np.ndarray
    mean: np.ndarray


def principal_components(
    observed: Observations, shifts: np.ndarray, radius_fraction: float
) -> Components:
    """The steerable components that carry signal.

    `radius_fraction` and `shifts` are fractions of the box. The noise has power 1.
    """
    basis = fourier_bessel(radius_fraction, observed.shell)
    rows = slice(None, None, -(-len(observed) // _SAMPLE))
    sample = expand_all(observed.part(rows), shifts[rows], basis)
    mean, round_ones = np.zeros(sample.shape[1], np.float32), frequency_groups(basis.frequencies)[0]
    mean[round_ones] = sample[:, round_ones].real.mean(axis=0)
    sample[:, round_ones] -= mean[round_ones]
    variances, axes = principal_axes(sample, basis.frequencies)
    mean[round_ones] = mean[round_ones] @ axes[0]
    # The bulk of the eigenvalues corrects small errors in the level of the noise.
    noise = float(np.clip(np.median(variances), *_NOISE_RANGE))
    aspect = np.bincount(basis.frequencies)[basis.frequencies] / (2 * len(sample))
    aspect[basis.frequencies == 0] *= 2
    power = _unbiased_power(variances / noise, aspect)
    ranked = np.where(basis.frequencies <= MAX_FREQUENCY, power + 1e-6 * variances, -1)
    order = np.argsort(-ranked)[:MAX_COMPONENTS]
    information = np.cumsum((power**2 / (1 + 2 * power))[order])
    needed = np.searchsorted(information, _INFORMATION_KEPT * information[-1]) + 1
    keep = np.isin(np.arange(len(power)), order[: max(needed, _MIN_COMPONENTS)]) | (
        mean**2 > _VISIBLE_MEAN
    )
    power = np.maximum(power[keep], 1e-3).astype(np.float32)
    return Components(reduced_basis(basis, axes, keep), power, mean[keep])


def _unbiased_power(variances: np.ndarray, aspect: np.ndarray) -> np.ndarray:
    """The signal power p behind sample eigenvalues, in noise of variance 1.

    It inverts eigenvalue = (1 + p) (1 + aspect / p), the spiked covariance model, where aspect is
    dimensions over samples.
    """
    excess = variances - 1 - aspect
    visible = variances > (1 + np.sqrt(aspect)) ** 2
    return np.where(visible, (excess + np.sqrt(np.abs(excess**2 - 4 * aspect))) / 2, 0)


def matching_signals(
    coefficients: np.ndarray, signal_power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Signals and (count,) offsets whose affinity is a log likelihood ratio, up to a constant.

    The ratio compares one clean image seen twice with two unrelated ones, for Gaussian signals
    of mean zero.
    """
    signals = coefficients * np.sqrt(2 * signal_power / (1 + 2 * signal_power))
    return signals, np.abs(signals) ** 2 @ (signal_power / (1 + signal_power) / 2)

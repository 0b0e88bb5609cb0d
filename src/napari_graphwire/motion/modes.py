"""Linear modes of a map, by probabilistic principal component analysis of its particles."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from napari_graphwire.compute.blocks import even_blocks, map_blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import point_count, reboxed
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations, WorkingParticles
from napari_graphwire.images.slices import insert_slices
from napari_graphwire.maps.backprojection import signal_power, solve
from napari_graphwire.maps.masks import resized_mask
from napari_graphwire.motion.prior import Prior
from napari_graphwire.motion.states import States, better_slices, fit_states, joined
from napari_graphwire.poses.problem import Problem, box_for

MESSAGE = "Fitting the motion"
_CHUNK_POINTS, _BLOCK = 48_000, 700  # Fourier samples that are fitted at once; a block's particles
_OUTLIER = 4.0  # in standard deviations; a particle that lies further out counts for less
_UNSHARED_POWER = 0.03  # lets a mode grow before both halves show it


class ModeMatcher(NamedTuple):
    """All that fitting needs of `Modes`. Without a prior, particles keep their coordinates."""

    grids: list[np.ndarray]
    shell: int
    prior: Prior | None
    whitening: np.ndarray


@dataclass(frozen=True, eq=False)
class Modes:
    """Maps in a box that just holds `shell`.

    Attributes:
        volumes: (1 + modes, box, box, box) the mean, and then the modes.
        mask: Where the molecule can be.
        whitening: (points,) on the particles' spectra, up to their own last shell.
    """

    volumes: np.ndarray
    mask: np.ndarray
    shell: int
    prior: Prior
    whitening: np.ndarray

    def matcher(self) -> ModeMatcher:
        """Modes that are still empty say nothing of the coordinates."""
        grids = list(map_threads(volume_to_grid, zip(self.volumes), (self.shell,)))
        prior = self.prior if self.volumes[1:].any() else None
        return ModeMatcher(grids, self.shell, prior, self.whitening[: point_count(self.shell)])

    def up_to(self, shell: int) -> Self:
        """For another band. The next round fills any new shells."""
        volumes = np.array([reboxed(volume, box_for(shell)) for volume in self.volumes])
        mask = resized_mask(self.mask, box_for(shell))
        return replace(self, volumes=volumes, mask=mask, shell=shell)

    def mixed(self, centre: np.ndarray, axes: np.ndarray, prior: Prior) -> Self:
        """About the state at (modes,) `centre`, with the rows of `axes` as new modes."""
        mix = np.block([[np.ones((1, 1)), centre[None]], [np.zeros((len(axes), 1)), axes]])
        return replace(self, volumes=np.tensordot(mix.astype("f"), self.volumes, 1), prior=prior)


def measured(problem: Problem, states: States, modes: Modes, steps: int) -> States:
    """The particles' states after so many steps, under modes that stay as they are."""
    jobs = (
        (problem.observed.part(rows, modes.shell), states.part(rows))
        for rows in even_blocks(len(states), _BLOCK)
    )
    return joined(list(map_blocks(measured_block, jobs, (modes.matcher(), steps))))


def measured_block(
    source: Observations | WorkingParticles, states: States, matcher: ModeMatcher, steps: int
) -> States:
    found = []
    for part, own in _chunks(source, states, matcher):
        for _ in range(steps):
            own = fit_states(part, own, matcher.grids, matcher.prior).states
        found.append(own)
    return joined(found)


def _chunks(
    source: Observations | WorkingParticles, states: States, matcher: ModeMatcher
) -> list[tuple[Observations, States]]:
    """Whitened, and few enough at a time to stay in the cache."""
    shell, whitening = matcher.shell, matcher.whitening
    part = source.read(shell) if isinstance(source, WorkingParticles) else source.loaded()
    whole = Observations(part.spectra * whitening, part.transfer * whitening, shell)
    chunks = even_blocks(len(states), -(-_CHUNK_POINTS // len(whitening)))
    return [(whole.part(rows), states.part(rows)) for rows in chunks]


def improved(
    problem: Problem, states: States, weight: np.ndarray, modes: Modes, progress: Progress = silent
) -> tuple[Modes, States]:
    """One round of expectation and maximisation, on particles with (count,) weights."""
    halves = [np.flatnonzero(problem.half == own) for own in (0, 1)]
    parts = [rows[part] for rows in halves for part in even_blocks(len(rows), _BLOCK)]
    jobs = ((problem.observed.part(r, modes.shell), states.part(r), weight[r]) for r in parts)
    found: list[States] = []
    sums: list = [0, 0]
    for new, own in map_blocks(_summed_block, jobs, (modes.matcher(), problem.group)):
        sums[problem.half[parts[len(found)][0]]] += own
        found.append(new)
        progress(MESSAGE, len(found) / len(parts))
    volumes = np.array(list(map_threads(shared_map, zip(*sums, strict=True), (modes.mask,))))
    volumes[1:] *= modes.mask
    return replace(modes, volumes=volumes), joined(found).part(np.argsort(np.concatenate(parts)))


def _summed_block(
    observed: Observations,
    states: States,
    weight: np.ndarray,
    matcher: ModeMatcher,
    group: np.ndarray,
) -> tuple[States, np.ndarray]:
    """New states, and the back-projected sums of the mean and of each mode."""
    found, slices = [], []
    for part, own in _chunks(observed, states, matcher):
        fitted = fit_states(part, own, matcher.grids, matcher.prior)
        found.append(fitted.states)
        slices.append(better_slices(fitted))
    new = joined(found)
    weight = weight * np.minimum(_OUTLIER / (np.abs(new.coordinates).max(axis=1) + 1e-9), 1) ** 4
    gain = observed.transfer * matcher.whitening * states.contrast[:, None].astype(np.float32)
    weighted = gain * weight[:, None].astype(np.float32)
    maps = (np.concatenate([each[:, k] for each in slices]) for k in range(len(matcher.grids)))
    how = weighted * gain, states.poses, matcher.shell, group
    return new, np.array([insert_slices(values * weighted, *how) for values in maps])


def shared_map(first: np.ndarray, second: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """From two halves' sums, smoothed as far as they agree, to be put under a `mask`."""
    both = first + second
    power = signal_power(first, second) + _UNSHARED_POWER * signal_power(both, both)
    return solve(both, power, len(mask), float(np.mean(mask**2)))


def standardised(modes: Modes, states: States, weight: np.ndarray) -> tuple[Modes, States]:
    """With coordinates of mean 0 and variance 1, uncorrelated, and the best seen first."""
    centre = np.average(states.coordinates, axis=0, weights=weight)
    away = states.coordinates - centre
    moments = np.average(away[:, :, None] * away[:, None] + states.covariance, 0, weight)
    root = np.linalg.cholesky(moments)
    turn = np.linalg.eigh(root.T @ np.average(states.precision, 0, weight) @ root)[1][:, ::-1]
    axes = root @ turn
    states = replace(states, coordinates=away @ np.linalg.inv(axes).T)
    return modes.mixed(centre, axes.T, modes.prior), states

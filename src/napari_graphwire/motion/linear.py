"""The schedule of linear modes, for a motion and for the classes under a mask."""

from collections.abc import Sequence

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.maps.masks import molecule_mask, resized_mask
from napari_graphwire.motion.modes import Modes, improved, standardised
from napari_graphwire.motion.noise import whitening
from napari_graphwire.motion.prior import Prior
from napari_graphwire.motion.states import States, states_at
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import Problem

_LAST_SHELL = 21  # a finer band costs more time than it places particles better


def band_of(problem: Problem, modes: Modes, cycles: float) -> int:
    """The last shell of a round with so many cycles across the particle."""
    return min(problem.shell_of(cycles), max(_LAST_SHELL, modes.shell))


def empty_modes(model: Model, count: int, cycles: float, region: np.ndarray | None) -> Modes:
    """They may change all of the molecule, or only what lies under a soft mask of any box."""
    mean = model.half_maps(shell := model.problem.shell_of(cycles)).rough()
    volumes = np.array([mean, *np.zeros((count, *mean.shape), np.float32)])
    mask = molecule_mask(mean, model.problem.radius_fraction) if region is None else region
    return Modes(
        volumes, resized_mask(mask, len(mean)), shell, Prior.gaussian(count), whitening(model)
    )


def linear_modes(
    model: Model, modes: Modes, positions: np.ndarray, cycles: Sequence[float], progress: Progress
) -> tuple[Modes, States]:
    """A round for each of `cycles`, from empty modes and the particles' (count, modes) places."""
    states = states_at(model.fits, positions)
    for index, own in enumerate(cycles):
        stage = span(progress, index / len(cycles), (index + 1) / len(cycles))
        if (shell := band_of(model.problem, modes, own)) != modes.shell:
            modes = modes.up_to(shell)
        modes, states = improved(model.problem, states, model.weight, modes, stage)
        modes, states = standardised(modes, states, model.weight) if index else (modes, states)
    return modes, states

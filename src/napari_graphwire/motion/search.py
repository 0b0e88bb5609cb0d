"""From a refined model to its motions: linear modes, a manifold through them, and modes on that."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Rewiring
from napari_graphwire.motion.detection import MOST_MODES, Variation, variation
from napari_graphwire.motion.linear import band_of, empty_modes, linear_modes
from napari_graphwire.motion.manifold import Manifold, Shape, curves, likeliest, simplest, surfaces
from napari_graphwire.motion.modes import MESSAGE, Modes, improved, measured
from napari_graphwire.motion.prior import Likelihoods
from napari_graphwire.motion.state_graph import rewired_states, slowest_changes
from napari_graphwire.motion.states import States, joined, states_at
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.score import beats
from napari_graphwire.sorting.variability import residual_readings

MOST_PARTICLES = 10_000  # give the modes; any others are only placed on them
_MOST_LINEAR = 4500  # give the first, linear ones
_HELD_OUT = 4  # one in so many
_SPARE_MODES = 2  # beside those that are clear from the start
_LINEAR_CYCLES = 11, 11, 11  # the band of each round, across the particle
_MANIFOLD_CYCLES = 11, 16, 16  # of each round on the manifold


class Moving(NamedTuple):
    """A molecule's motion.

    Attributes:
        modes: One for each term of the shape's basis.
        edges: The rewired graph of the particles' states.
        rewiring_gain: The held-out log likelihood of the path through it, over that of the path
            through the first graph.
    """

    shape: Shape
    modes: Modes
    states: States
    edges: Rewiring
    rewiring_gain: float


def find_motion(
    model: Model, region: np.ndarray | None, progress: Progress
) -> tuple[Variation, Moving | None]:
    """For a model of trusted particles in random order, under any mask. A rigid one gives None."""
    progress("Looking for motion", 0.0)
    count = len(model.problem)
    held_out = np.arange(count) >= count - count // _HELD_OUT
    found = variation(model, residual_readings(model, region), held_out)
    if not found.clear_count:
        return found, None
    held_out |= np.arange(count) >= _MOST_LINEAR
    modes, states = _linear_modes(model, found, held_out, region, span(progress, 0.1, 0.35))
    rigid = np.zeros(held_out.sum())
    if not beats(modes.prior.gain(states.readings.part(held_out)), rigid):
        return found, None
    progress("Rewiring the graph of states", 0.35)
    manifold, edges, gain = find_manifold(states.readings, states.coordinates, held_out)
    modes, states = _on_manifold(model, modes, states, manifold, span(progress, 0.45, 1))
    return found, Moving(manifold.shape, modes, states, edges, gain)


def _linear_modes(
    model: Model,
    found: Variation,
    held_out: np.ndarray,
    region: np.ndarray | None,
    progress: Progress,
) -> tuple[Modes, States]:
    """The particles that are `held_out` come last, and are only measured."""
    problem, count = model.problem, min(found.clear_count + _SPARE_MODES, MOST_MODES)
    modes, told = empty_modes(model, count, _LINEAR_CYCLES[0], region), span(progress, 0, 0.7)
    positions = found.positions[~held_out, :count]
    modes, states = linear_modes(model.part(~held_out), modes, positions, _LINEAR_CYCLES, told)
    progress(MESSAGE, 0.7)
    others = states_at(model.fits.part(held_out), np.zeros((held_out.sum(), count)))
    return modes, measured(problem, joined([states, others]), modes, steps=1)


def find_manifold(
    readings: Likelihoods, coordinates: np.ndarray, held_out: np.ndarray
) -> tuple[Manifold, Rewiring, float]:
    """The simplest that fits, with the `edges` and the `rewiring_gain` of `Moving`."""
    points = coordinates @ visible_axes(readings)
    edges = rewired_states(readings, points)
    paths = [curves(readings, held_out, slowest_changes(edges, own)) for own in (True, False)]
    after, before = map(likeliest, paths)
    line, loop = map(likeliest, zip(*paths, strict=True))
    manifold = simplest([line, *surfaces(readings, held_out, points)], loop, readings)
    return manifold, edges, float(after.score.mean() / before.score.mean())


def visible_axes(readings: Likelihoods) -> np.ndarray:
    """(modes, modes) takes coordinates to lengths that a typical image shows, in noise deviations.

    The first lies along the first mode, the second in the plane of the first two, and so on.
    """
    seen = readings.precision.mean(axis=0)
    return np.linalg.cholesky(seen + 1e-6 * np.trace(seen) * np.eye(len(seen)))


def _on_manifold(
    model: Model, modes: Modes, states: States, manifold: Manifold, progress: Progress
) -> tuple[Modes, States]:
    """Each particle now has only its place to choose, so weak modes cannot fit its noise."""
    (shape, prior, *_), problem = manifold, model.problem
    states = states_at(states, prior.posterior(states.readings).share @ shape.basis)
    axes = shape.basis.T @ prior.nodes / len(prior.nodes)
    modes = modes.mixed(prior.nodes.mean(axis=0), axes, shape.thin_prior)
    shells = [band_of(problem, modes, cycles) for cycles in _MANIFOLD_CYCLES]
    marks = (np.cumsum([0, *np.square(shells)]) / np.sum(np.square(shells))).tolist()
    for index, shell in enumerate(shells):
        stage = span(progress, *marks[index : index + 2])
        modes, states = improved(problem, states, model.weight, modes.up_to(shell), stage)
    return modes, states

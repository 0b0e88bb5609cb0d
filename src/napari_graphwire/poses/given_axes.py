"""Another program's poses may have the point group on other axes than RELION's."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.symmetry_axes import other_axes
from napari_graphwire.poses.audit import fit_to_other_half
from napari_graphwire.poses.model import Model, likely_particles
from napari_graphwire.poses.score import FULL_TRIAL, beats, ranking


def turn_onto_axes(
    model: Model, found_axes: Callable[[Model], Iterable[np.ndarray]]
) -> np.ndarray | None:
    """The (3, 3) turn after which the given poses fit their group clearly better, if any.

    The usual settings are tried. If no symmetry at all beats them, so are the `found_axes` of the
    map in C1, whose rows are the standard axes.
    """
    model = model.part(np.sort(likely_particles(model)[:FULL_TRIAL]))
    plain = replace(model, problem=replace(model.problem, symmetry="C1"))

    def score(turn: np.ndarray) -> np.ndarray:
        poses = (model.fits.poses @ turn).astype(model.fits.poses.dtype)
        return fit_to_other_half(replace(model, fits=replace(model.fits, poses=poses)))

    turns = [np.eye(3), *other_axes(model.problem.symmetry)]
    scores = list(map_threads(score, zip(turns)))
    if beats(fit_to_other_half(plain), scores[ranking(scores)[0]]):
        turns += [axes.T for axes in found_axes(plain)]
        scores += map(score, turns[len(scores) :])
        # Where the molecule lacks the group, the least wrong axes are no answer.
        if beats(fit_to_other_half(plain), scores[ranking(scores)[0]]):
            return None
    best = ranking(scores)[0]
    return turns[best] if beats(scores[best], scores[0]) else None

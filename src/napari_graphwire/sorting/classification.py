"""The schedule of 3D classification: each particle joins the likeliest of several maps.

It is scored against the half map that has not seen it. Its own noise would otherwise hold it in
whichever class it began in.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.poses.engine import (
    Round,
    Schedule,
    expectation,
    maximisation,
    other_halves,
    run_schedule,
)
from napari_graphwire.poses.expectation import Matcher, Reach
from napari_graphwire.poses.fits import Priors, recentred
from napari_graphwire.poses.junk import fit_figures, fitted_populations
from napari_graphwire.poses.matching import Search
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.refinement import matching_round

_CYCLES = 16  # across the largest particle; all maps are compared at this band
# The contrast's prior is so wide that no class wins by its contrast alone.
_POLISH = Search(NO_OFFSETS, Priors(shift=0.04, contrast=0.5), steps=1)
_MOST_ROUNDS = 8
_SETTLED = 0.01  # the rounds end once less than this share of the particles changes class


def common_round(classes: list[Model]) -> Round:
    """Polishes every particle on every map, at one band."""
    shell = min(model.problem.shell_of(_CYCLES) for model in classes)
    return Round(shell, Reach.POLISH, _POLISH)


def with_every_box(model: Model, progress: Progress) -> Model:
    """With a fit for the boxes outside the class, and the probability that they belong to it."""
    outside, shell = np.flatnonzero(model.weight == 0), common_round([model]).shell
    plan = matching_round(model, shell, Reach.GLOBAL)
    plan = replace(plan, references=other_halves, batch=outside, progress=progress)
    model = expectation(model, matcher := maximisation(model, plan), plan)
    figures = fit_figures(model.problem, model.fits, matcher)
    inlier = fitted_populations(figures, model.weight.mean()).inlier(figures)
    return replace(model, inlier=inlier * model.problem.usable)


def classify(classes: list[Model], weight: np.ndarray, progress: Progress = silent) -> list[Model]:
    """Each particle brings its (count,) `weight` to the class that it joins."""

    def schedule(classes: list[Model]) -> Schedule:
        plan = replace(common_round(classes), weigh=partial(_assigned, weight))
        for index in range(_MOST_ROUNDS):
            progress("3D classification", index / _MOST_ROUNDS)
            before = np.argmax([model.weight for model in classes], axis=0)
            classes = yield plan
            if weight @ (likeliest_class(classes) != before) < _SETTLED * weight.sum():
                return

    return run_schedule(classes, schedule(classes))


def likeliest_class(classes: list[Model]) -> np.ndarray:
    """(count,) from 0, after a `common_round`."""
    return np.argmax([m.fits.score + np.log(m.weight.sum() + 1e-30) for m in classes], axis=0)


def _assigned(weight: np.ndarray, classes: list[Model], _: list[Matcher]) -> list[Model]:
    label = likeliest_class(classes)
    return [
        replace(m, fits=recentred(m.fits, m.problem, m.weight), weight=weight * (label == index))
        for index, m in enumerate(classes)
    ]

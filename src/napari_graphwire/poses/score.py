"""The one score: the log likelihood of particles that a map has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from napari_graphwire.poses.ab_initio import COARSE_CYCLES, sampling_round
from napari_graphwire.poses.engine import run_round
from napari_graphwire.poses.expectation import Reach
from napari_graphwire.poses.model import Model, likely_particles

_FEWEST_HELD_OUT, _MOST_HELD_OUT = 8, 800
_CYCLES = 20  # across the particle; refined maps are compared at this band
_CLIPPED = 0.99  # the quantile at which one box's gain is capped, so that junk cannot decide
_FULL_SHARES = 0.5, 0.05  # of the boxes may hold a particle
CLEAR = 3.0  # a gain of so many standard errors is no tie
QUICK_TRIAL, FULL_TRIAL = 700, 2000  # particles
IN_REACH = 1.0  # an alternative with this gain in a quick trial gets a full one


def held_out_rows(usable: np.ndarray, seed: int = 0) -> np.ndarray:
    """A random quarter of the (count,) `usable` boxes, or fewer."""
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(usable))
    return np.sort(rows[: min(_MOST_HELD_OUT, len(rows) // 4)])


def held_out_score(
    classes: Sequence[Model],
    rows: np.ndarray,
    shell: int,
    reach: Reach = Reach.GLOBAL,
    views: int = 0,
) -> np.ndarray:
    """(rows,) log likelihoods against an empty box, over all classes, views and shifts.

    The maps are made without those rows. A box may also be empty, so none counts against a map.
    Without a number of `views`, each class has those that its group needs.
    """
    total, logs = sum(model.weight.sum() for model in classes), [np.zeros(len(rows))]
    for model in classes:
        weight = model.weight.copy()
        weight[rows] = 0
        plan = sampling_round(model, shell, rows, seed=0)
        # Nearly equal views are all polished, or the grid would choose among them.
        search = replace(plan.search, candidates=3, steps=2, sure=0)
        plan = replace(plan, reach=reach, search=search, views=views or plan.views)
        (fitted,) = run_round([replace(model, weight=weight)], plan)
        logs.append(fitted.fits.marginal[rows] + np.log(model.weight.sum() / total + 1e-12))
    return logsumexp(logs, axis=0)


class Trial(NamedTuple):
    """Some `rows` of a refined model, on which small changes to it are scored quickly."""

    rows: np.ndarray
    model: Model
    held_out: np.ndarray
    shell: int

    @classmethod
    def of(cls, model: Model, size: int, cycles: float = _CYCLES) -> Self:
        rows, shell = np.sort(likely_particles(model)[:size]), model.problem.shell_of(cycles)
        part = replace(model.part(rows), problem=model.problem.part(rows, shell))
        held_out = held_out_rows(np.ones(len(rows), bool))
        return cls(rows, part, held_out, shell)

    def score(self, changed: Model) -> np.ndarray:
        """The shifts are known, so only those near them are tried.

        A coarser grid of views scores higher, so a subgroup gets the grid of the model's own.
        """
        views = sampling_round(self.model, self.shell, self.held_out, 0).views
        return held_out_score([changed], self.held_out, self.shell, Reach.LOCAL, views)


def gain_over_empty(model: Model) -> float:
    """In standard errors, how much better than noise alone a rough map explains unseen boxes."""
    rows = held_out_rows(model.problem.usable)
    score = held_out_score([model], rows, model.problem.shell_of(COARSE_CYCLES))
    gains = (np.log1p(share * np.expm1(np.minimum(score, 50)) - share) for share in _FULL_SHARES)
    return max(gain_sigmas(gain, np.zeros(len(rows))) for gain in gains)


def gain_over(new: Model, old: Model) -> float:
    """In standard errors, of one map of some particles over another, on one grid of views."""
    rows, both = held_out_rows(old.problem.usable), (new, old)
    shell = min(model.problem.shell_of(_CYCLES) for model in both)
    views = max(sampling_round(model, shell, rows, 0).views for model in both)
    return gain_sigmas(*(held_out_score([model], rows, shell, views=views) for model in both))


def is_preferred(new: Model, old: Model) -> bool:
    """Whether one map of some particles should replace another.

    A true group ties with its subgroups, so the larger group wins a tie. Otherwise `old` does.
    """
    is_larger = len(new.problem.group) > len(old.problem.group)
    return gain_over(new, old) > (-CLEAR if is_larger else CLEAR)


def ranking(scores: Sequence[np.ndarray]) -> np.ndarray:
    """The candidates' indices, the likeliest first."""
    gains = _clipped(np.array(scores) - np.mean(scores, axis=0))
    return np.argsort(-gains.mean(axis=1), kind="stable")


def beats(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one score is clearly higher than another, compared box by box."""
    return gain_sigmas(first, second) > CLEAR


def gain_sigmas(first: np.ndarray, second: np.ndarray) -> float:
    """By how many standard errors one score is higher than another. A few boxes tell nothing."""
    if len(first) < _FEWEST_HELD_OUT:
        return 0.0
    gain = _clipped(first - second)
    return float(gain.mean() / (gain.std() + 1e-12) * np.sqrt(len(gain)))


def _clipped(gains: np.ndarray) -> np.ndarray:
    limit = np.quantile(np.abs(gains), _CLIPPED)
    return np.clip(gains, -limit, limit)

"""A point group is a hypothesis too: it must not lose to any of its subgroups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.subgroups import Subgroup, maximal_subgroups
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.proposals import under_subgroup
from napari_graphwire.poses.score import (
    FULL_TRIAL,
    IN_REACH,
    QUICK_TRIAL,
    Trial,
    gain_sigmas,
    ranking,
)

_QUICK_CYCLES = 12  # across the particle; a mistaken group shows in the domains
_MESSAGE = "Testing the symmetry"


def likeliest_subgroup(
    model: Model, thoroughly: bool = False, progress: Progress = silent
) -> tuple[Subgroup, Evidence]:
    """Of a refined model's group, which is not C1. Its gain in standard errors is the evidence.

    Unless `thoroughly`, only the subgroups that gain in a quick trial get a full one.
    """
    subgroups: Sequence[Subgroup] = maximal_subgroups(model.problem.symmetry)
    if not thoroughly:
        quick = Trial.of(model, QUICK_TRIAL, _QUICK_CYCLES)
        own, *others = _scores(quick, subgroups, span(progress, 0, 0.3))
        pairs = zip(subgroups, others, strict=True)
        if not (close := [each for each, score in pairs if gain_sigmas(score, own) >= IN_REACH]):
            return _likeliest(subgroups, own, *others)
        subgroups, progress = close, span(progress, 0.3, 1)
    return _likeliest(subgroups, *_scores(Trial.of(model, FULL_TRIAL), subgroups, progress))


def _scores(trial: Trial, subgroups: Sequence[Subgroup], progress: Progress) -> list[np.ndarray]:
    """The group's own, and then each subgroup's."""
    weight = trial.model.weight.copy()
    weight[trial.held_out] = 0
    unseen = replace(trial.model, weight=weight)

    def score(subgroup: Subgroup | None) -> np.ndarray:
        return trial.score(under_subgroup(unseen, subgroup) if subgroup else unseen)

    scores: list[np.ndarray] = []
    progress(_MESSAGE, 0.0)
    for found in map_threads(score, zip([None, *subgroups])):
        scores.append(found)
        progress(_MESSAGE, len(scores) / (len(subgroups) + 1))
    return scores


def _likeliest(
    subgroups: Sequence[Subgroup], own: np.ndarray, *others: np.ndarray
) -> tuple[Subgroup, Evidence]:
    best = ranking(others)[0]
    group, gain = subgroups[best], gain_sigmas(others[best], own)
    return group, Evidence(subgroup=group.name, subgroup_gain=gain, held_out=float(len(own)))

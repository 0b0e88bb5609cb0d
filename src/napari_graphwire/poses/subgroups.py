"""A point group is a hypothesis too: it must not lose to any of its subgroups."""

from dataclasses import replace

import numpy as np

from napari_graphwire.compute.threads import map_threads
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


def likeliest_subgroup(model: Model, thoroughly: bool = False) -> tuple[Subgroup, dict[str, float]]:
    """Of a refined model's group, which is not C1. Its gain in standard errors is the evidence.

    Unless `thoroughly`, it ends after a quick trial in which no subgroup gains.
    """
    if not thoroughly:
        subgroup, evidence = _tried(Trial.of(model, QUICK_TRIAL, _QUICK_CYCLES))
        if evidence[f"subgroup_{subgroup.name}"] < IN_REACH:
            return subgroup, evidence
    return _tried(Trial.of(model, FULL_TRIAL))


def _tried(trial: Trial) -> tuple[Subgroup, dict[str, float]]:
    subgroups = maximal_subgroups(trial.model.problem.symmetry)
    weight = trial.model.weight.copy()
    weight[trial.held_out] = 0
    unseen = replace(trial.model, weight=weight)

    def score(subgroup: Subgroup | None) -> np.ndarray:
        return trial.score(under_subgroup(unseen, subgroup) if subgroup else unseen)

    own, *others = map_threads(score, zip([None, *subgroups]))
    best = ranking(others)[0]
    gain = {f"subgroup_{subgroups[best].name}": gain_sigmas(others[best], own)}
    return subgroups[best], gain | {"held_out": float(len(own))}

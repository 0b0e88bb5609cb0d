"""Micrographs that stand out from their grid, each with the reason. They are only flagged."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_graphwire.micrographs.cleanness import clean
from napari_graphwire.micrographs.picking import Picking

_FEWEST = 4  # micrographs show what is usual
_DEVIATIONS = 3.0  # robust standard deviations of the logarithm
_RARE = 0.1  # weak rings are flagged if no more than this share of the grid has them
_ICE_RING = 1.25  # vitreous ice stays under 1.1, so this needs no comparison


class _Rule(NamedTuple):
    """An outlier is also beyond this `factor` on the grid's median."""

    column: str
    factor: float
    reason: str


_RULES = (
    _Rule("spots", 3.0, "crystals"),
    _Rule("drift", 1.2, "drift"),
    _Rule("motion", 2.0, "much motion"),
    _Rule("fit", 2.0, "poor CTF fit"),
    _Rule("astigmatism", 4.0, "strong astigmatism"),
    _Rule("defocus", 2.0, "far from focus"),
    _Rule("defocus", 1 / 2.5, "near focus"),
    _Rule("picks", 1 / 3, "few picks"),
    _Rule("trusted", 0.6, "few picks trusted"),
)


@lru_cache(maxsize=1)
def outlier_reasons(picking: Picking) -> tuple[str, ...]:
    """For each micrograph; empty for a usual one."""
    figures, problems = picking.figures, list(map(picking.problem, range(picking.count)))
    usable = [i for i, problem in enumerate(problems) if picking.survey(i) and not problem]
    found = {"crystalline ice": figures["ice"] >= _ICE_RING}
    found |= {rule.reason: _beyond(figures[rule.column], usable, rule.factor) for rule in _RULES}
    if len(usable) >= _FEWEST:
        usual, patches = clean(picking, usable), figures["patches"]
        is_odd = ~np.isin(np.arange(picking.count), usual) & np.isfinite(patches)
        found["frost or dirt"] = is_odd & (patches > np.median(patches[usual]))
        # Thin ice near focus is as smooth, so a map that has seen the picks has the last word.
        found["nearly empty"] = is_odd & ~found["frost or dirt"] & np.isnan(figures["trusted"])
    return tuple(
        problem or ", ".join(reason for reason, flagged in found.items() if flagged[index])
        for index, problem in enumerate(problems)
    )


def _beyond(values: np.ndarray, usable: list[int], factor: float) -> np.ndarray:
    """(count,) bool. An infinite value stands out only where few others are."""
    logs = np.log(values.clip(1e-3, 1e6))
    if len(known := logs[usable][~np.isnan(logs[usable])]) < _FEWEST:
        return np.zeros(len(values), bool)
    away = np.sign(np.log(factor)) * (logs - np.median(known))
    spread = 1.4826 * np.median(np.abs(known - np.median(known)))
    is_common = np.isinf(values) & (np.isinf(values[usable]).mean() > _RARE)
    return (away > max(abs(np.log(factor)), _DEVIATIONS * spread)) & ~is_common

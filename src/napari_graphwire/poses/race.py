"""Races: proposals go through one short schedule, and the score drops the losers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.poses.ab_initio import batch_round, local_round
from napari_graphwire.poses.engine import run_round
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.proposals import (
    from_shapes,
    from_shells,
    on_other_axes,
    round_about_axis,
    under_group,
    with_bumps,
)
from napari_graphwire.poses.score import beats, held_out_rows, held_out_score, ranking


class RaceStage(NamedTuple):
    """So many rounds from one band to another, in cycles across the particle.

    Attributes:
        batch: Relative to the usual one. Small batches shake a map out of poor optima, and large
            ones let it settle. With 0, the rounds are local.
    """

    rounds: int
    cycles: tuple[float, float]
    survivors: int
    batch: float = 1.0


_OUTLINE = RaceStage(16, (6, 7), 3)
_SIZES = RaceStage(7, (6, 7), 1)
_BUMPS = RaceStage(8, (16, 16), 1, 0)
_FOLDS = RaceStage(8, (8, 11), 2)
_DOMAINS = RaceStage(14, (7, 13), 2)
_DETAIL = RaceStage(
    6, (13, 16), 2, 2
)  # a wrong map that began with more detail can still lead here
_SETTLING = RaceStage(12, (14, 17), 1, 3)
_SHELL_SETTLING = _SETTLING._replace(rounds=8)
_RINGS = [f"C{fold}" for fold in range(3, 14)]
_MESSAGE = "Ab initio on raw particles"


class Race:
    """The particles that proposals are made of, and those that are held out to score them."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.held_out, self.seed = held_out_rows(problem.usable, seed), seed
        self.pool = replace(problem, usable=problem.usable.copy())
        self.pool.usable[self.held_out] = False

    def outlines(self, symmetry: str, progress: Progress) -> list[Model]:
        """The best few maps that plain shapes lead to."""
        problem = replace(self.pool, symmetry=symmetry)
        if not problem.polyhedral:
            best = self.run(from_shapes(round_about_axis(problem), self.seed), _OUTLINE, progress)
            return [under_group(model, symmetry) for model in best]
        (shell,) = self.run(from_shells(problem, self.seed), _SIZES, span(progress, 0, 0.4))
        shells = with_bumps(shell, _BUMPS.cycles[0], self.seed)
        return self.run(shells, _BUMPS, span(progress, 0.4, 1))

    def rings(self, progress: Progress) -> list[Model]:
        """The best few folds for the likeliest outline of a ring."""
        outline = self.outlines(_RINGS[-1], span(progress, 0, 0.3))[0]
        rings = [under_group(outline, name) for name in _RINGS]
        return self.run(rings, _FOLDS, span(progress, 0.3, 1))

    def winner(self, proposals: Sequence[Model], progress: Progress) -> Model:
        best = list(proposals)
        if not best[0].problem.polyhedral:
            best = self.run(best, _DOMAINS, span(progress, 0, 0.5))
            best += on_other_axes(best[0])
        if len(best) > 1:
            best = self.run(best, _DETAIL, span(progress, 0.5, 0.7))
        last = _SHELL_SETTLING if best[0].problem.polyhedral else _SETTLING
        return self.run(best, last, span(progress, 0.7, 1))[0]

    def run(self, proposals: Sequence[Model], stage: RaceStage, progress: Progress) -> list[Model]:
        """The survivors, the likeliest first. Outlines are too rough for a clear loss to count."""
        models = [
            replace(model, problem=replace(model.problem, usable=self.pool.usable))
            for model in proposals
        ]
        bands, rounds = np.linspace(*stage.cycles, stage.rounds), stage.rounds + 1
        rngs = np.random.default_rng([self.seed, round(bands[-1])]).spawn(len(models))

        def advanced(model: Model, rng: np.random.Generator, cycles: float) -> Model:
            if stage.batch:
                return run_round([model], batch_round(model, cycles, rng, stage.batch))[0]
            return run_round([model], local_round(model, cycles, rng))[0]

        for done, cycles in enumerate(bands):
            progress(_MESSAGE, done / rounds)
            if len(models) == 1:  # Its blocks share the cores.
                models = [advanced(models[0], rngs[0], cycles)]
            else:
                models = list(map_threads(advanced, zip(models, rngs, strict=True), (cycles,)))
        if stage.batch:
            models = list(map_threads(Model.resized, zip(models)))
        if len(models) == 1:
            return models
        shell = round(np.median([model.problem.shell_of(bands[-1]) for model in models]))
        scores = []
        for score in map_threads(held_out_score, zip(zip(models)), (self.held_out, shell)):
            scores.append(score)
            progress(_MESSAGE, (stage.rounds + len(scores) / len(models)) / rounds)
        best, *rest = ranking(scores)[: stage.survivors]
        close = [k for k in rest if stage is _OUTLINE or not beats(scores[best], scores[k])]
        return [models[index] for index in (best, *close)]

"""The orient step: give the particles their poses, and the map its verdict."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.pipeline.edge_weights import weighted_edges
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO
from napari_graphwire.pipeline.steps.assemble import orientation_of
from napari_graphwire.pipeline.steps.own_graph import with_own_graph
from napari_graphwire.pipeline.steps.prepare import given_shifts, observations
from napari_graphwire.pipeline.steps.second_pass import second_pass, second_pass_pays
from napari_graphwire.poses.common_lines import common_line_poses
from napari_graphwire.poses.finding import find_poses
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.verdict import verdict
from napari_graphwire.sorting.auto_symmetry import Solved
from napari_graphwire.sorting.mixtures import (
    Sample,
    Sorted,
    SortedClass,
    as_one_class,
    sort_mixture,
)
from napari_graphwire.sorting.solving import Solver, Unsolved

MIN_USABLE = 10
_SMALLEST_HALF = 0.3  # the input's own split is used if neither half has less than this share


def orient(run: Run, progress: Progress) -> Run:
    """`run` with its orientation and, where a second pass pays, with that pass's graph."""
    return oriented(run, progress)[0]


def oriented(run: Run, progress: Progress) -> tuple[Run, Sorted]:
    """`orient`, and the classes that its orientation was put together from."""
    assert run.prepared is not None
    settings, problem, volume = run.settings, pose_problem(run), None
    box = run.prepared.box
    whole = Unsolved(problem, run.prepared.origins / box, *weighted_edges(run))
    if settings.method == "default" and settings.refine:
        result = _refined(run, whole, span(progress, 0, 0.9))
        first = result.classes[0].solved
        # The second pass leaves out what does not fit the map, and so would lose other molecules.
        alone = len(result.classes) == 1 and not result.signs.get("strangers")
        reliable = alone and verdict(first.evidence | run.prepared.rings)[0]
        if reliable and second_pass_pays(run, first.found):
            run = second_pass(run, first.problem, first.found, span(progress, 0.9, 1))
    else:
        if settings.method == "default":
            found, evidence = find_poses(*whole, False, settings.seed, progress)
        else:
            found, evidence, volume = common_line_poses(
                *whole, settings.trusted, box, settings.seed, progress
            )
        only = SortedClass(np.arange(len(problem)), Solved(problem, found, evidence, {}))
        result = Sorted([only], None, {})
    orientation = replace(orientation_of(run, problem, result), volume=volume)
    return replace(run, orientation=orientation), result


def _refined(run: Run, whole: Unsolved, progress: Progress) -> Sorted:
    settings = run.settings
    solver = Solver(settings.symmetry == AUTO, settings.seed)
    sample = Sample(whole, run.classes_2d, solver, partial(with_own_graph, run, whole.problem))
    if settings.classes == 1:
        return as_one_class(sample, solver.solve(whole, progress))
    wanted = settings.classes if isinstance(settings.classes, int) else None
    return sort_mixture(sample, wanted, progress)


def pose_problem(run: Run) -> Problem:
    assert run.prepared is not None
    usable = usable_particles(run)
    if usable.sum() < MIN_USABLE:
        raise GraphwireError(
            f"Only {usable.sum()} particles are left once broken, repeated and excluded ones are "
            "set aside. Include more."
        )
    return Problem(
        observations(run, run.prepared),
        run.prepared.radius_px / run.prepared.box,
        run.symmetry,
        given_shifts(run.particles),
        usable,
        half_sets(run),
        radius_given=run.settings.diameter is not None,
    )


def usable_particles(run: Run) -> np.ndarray:
    """(count,) all but duplicates, and those that the user has excluded."""
    assert run.prepared is not None
    usable = run.prepared.first_copy == np.arange(run.particles.count)
    usable[list(run.decisions.excluded)] = False
    return usable


def half_sets(run: Run) -> np.ndarray:
    """The input's own split where it has a fair one, else a random one."""
    table, count = run.particles.table, run.particles.count
    if "rlnRandomSubset" in table:
        given = pd.to_numeric(table["rlnRandomSubset"], errors="coerce").to_numpy(float) - 1
        if np.isin(given, (0, 1)).all() and _SMALLEST_HALF < given.mean() < 1 - _SMALLEST_HALF:
            return given.astype(np.int8)
    return (np.random.default_rng(run.settings.seed).permutation(count) % 2).astype(np.int8)

"""The steps of a run with a subset: each runs on that, and then takes in the other particles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.core.duplicates import checksums, first_equal
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.cells import Members
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.centring import Centring
from napari_graphwire.images.components import Components, expand_all, matching_signals
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.pipeline.run import Prepared, Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.pipeline.steps.denoise import denoise_particles
from napari_graphwire.pipeline.steps.graph import build_graph
from napari_graphwire.pipeline.steps.orient import oriented
from napari_graphwire.pipeline.steps.other_poses import with_other_poses
from napari_graphwire.pipeline.steps.prepare import given_shifts, surveyed, unusable_warnings
from napari_graphwire.pipeline.steps.rewire import rewire_edges
from napari_graphwire.pipeline.steps.score import score_edges
from napari_graphwire.pipeline.steps.streaming import BLOCK, streamed
from napari_graphwire.pipeline.subset import (
    drawn_subset,
    narrowed,
    some_particles,
    spread,
    whole_edges,
    whole_graph,
)
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.communities import community_centres, nearest_centres


def _prepare(run: Run, progress: Progress) -> Prepared:
    subset, count = drawn_subset(run), run.particles.count
    assert subset is not None
    share, part = len(subset) / count, Run(some_particles(run.particles, subset), run.settings)
    own, centring, components = surveyed(part, span(progress, 0, share))
    arrays = checksums(own.images), own.origins, own.coefficients
    sums, origins, coefficients = (spread(array, subset, count) for array in arrays)
    others = ~spread(np.ones(len(subset), bool), subset, count)
    told = partial(span(progress, share, 1), "Reading the other particles")
    columns, models = [given_shifts(run.particles)], (centring, components)
    for rows, found in streamed(_prepared, run, own, others, columns, models, told):
        sums[rows], origins[rows], coefficients[rows] = found
    first_copy = first_equal(sums)
    remarks = [text for text in own.warnings if text not in unusable_warnings(own.first_copy)]
    return replace(
        own,
        origins=origins,
        coefficients=coefficients,
        first_copy=first_copy,
        warnings=(*unusable_warnings(first_copy), *remarks),
        subset=subset,
    )


def _prepared(
    source: WorkingParticles, shifts: np.ndarray, centring: Centring | None, model: Components
) -> tuple[np.ndarray, ...]:
    observed = source.observed(images := source.images())
    shifts = centring.shifts(observed, shifts) if centring else shifts
    coefficients = expand_all(observed, shifts, model.basis) - model.mean
    return checksums(images), (shifts * source.box).astype(np.float32), coefficients


def _graph(run: Run, progress: Progress) -> Graph:
    return whole_graph(run, build_graph(narrowed(run), progress))


def _score(run: Run, progress: Progress) -> np.ndarray:
    return score_edges(narrowed(run), progress)


def _rewire(run: Run, progress: Progress) -> Run:
    return _with_rewiring(run, rewire_edges(narrowed(run), progress))


def _with_rewiring(run: Run, part: Run) -> Run:
    """Each of the other particles joins the 2D class whose mean it is nearest to."""
    prepared, classes, count = run.prepared, part.classes_2d, run.particles.count
    assert prepared and prepared.subset is not None and classes and part.rewiring
    subset, power, frequencies = prepared.subset, prepared.signal_power, prepared.frequencies
    known = Members(classes.number - 1, classes.angle, classes.mirrored)
    centres = community_centres(prepared.coefficients[subset], known, frequencies)
    jobs = ((prepared.coefficients[rows],) for rows in blocks(count, BLOCK))
    parts = map_blocks(_members, jobs, (centres, power, frequencies))
    label, angle, mirrored = map(np.concatenate, zip(*parts, strict=True))
    label[subset], angle[subset], mirrored[subset] = known
    whole = Classes2D(
        label.astype(np.int32) + 1, angle, mirrored, classes.averages, classes.quality
    )
    return replace(run, rewiring=whole_edges(run, part.rewiring), classes_2d=whole)


def _members(
    coefficients: np.ndarray, centres: np.ndarray, power: np.ndarray, frequencies: np.ndarray
) -> Members:
    own, means = (matching_signals(values, power)[0] for values in (coefficients, centres))
    return nearest_centres(own, means, frequencies)


def _orient(run: Run, progress: Progress) -> Run:
    before = narrowed(run)
    share = before.particles.count / run.particles.count
    part, result = oriented(before, span(progress, 0, share))
    again = part.graph is not before.graph
    run = with_other_poses(run, part, result, again, span(progress, share, 1))
    if not again:
        return run
    assert part.graph is not None
    return _with_rewiring(
        replace(run, graph=whole_graph(run, part.graph), scores=part.scores), part
    )


def _denoise(run: Run, progress: Progress) -> np.ndarray:
    return denoise_particles(narrowed(run), progress)


STEPS_WITH_SUBSET: dict[Step, Callable[[Run, Progress], Any]] = {
    "prepare": _prepare,
    "graph": _graph,
    "score": _score,
    "rewire": _rewire,
    "orient": _orient,
    "denoise": _denoise,
}
"""The later steps read every particle in any case."""

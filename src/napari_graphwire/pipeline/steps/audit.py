"""The last stage of a run from the input's poses: how far each of those is borne out."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import arccos_deg
from napari_graphwire.core.progress import Progress
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.observations import Observations, WorkingParticles
from napari_graphwire.io.given_poses import expansion_of
from napari_graphwire.pipeline.edge_weights import present_edges
from napari_graphwire.pipeline.half_sets import given_halves
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.input_poses import input_poses
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import given_shifts, observations
from napari_graphwire.pipeline.steps.streaming import streamed
from napari_graphwire.poses.audit import (
    MapSupport,
    combined_support,
    graph_support,
    map_support,
    unseen_maps,
    view_attractor,
)
from napari_graphwire.poses.expectation import Matcher
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.junk import fitted_populations
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem

_MESSAGE = "Checking the input's poses"


def audit_input(run: Run, handover: Handover, progress: Progress) -> Run:
    """A class that is too small for a map leaves its particles to their neighbours."""
    if run.settings.poses != "input":
        return run
    found, prepared, edges = run.orientation, run.prepared, run.image_edges
    given, group = input_poses(run), symmetry_group(run.symmetry)
    assert found and prepared and edges and handover.found and given is not None
    progress(_MESSAGE, 0.0)
    known = np.isfinite(given + found.poses).all(axis=(1, 2))
    held = np.arange(len(known)) if run.subset is None else run.subset
    by_map, inlier = np.full(len(known), 0.5), np.ones(len(known))
    for number, (rows, (model, evidence, *_)) in enumerate(handover.found.classes, 1):
        own = known if found.class_number is None else known & (found.class_number == number)
        if evidence and own.any():
            # The run's poses have been laid onto the input's since this model was refined.
            poses, shifts = np.nan_to_num(found.poses[held[rows]]), found.origins[held[rows]]
            model = replace(
                model, fits=replace(model.fits, poses=poses, shifts=shifts / prepared.box)
            )
            by_map[own], figures, elsewhere = _by_map(run, model, given, own, progress)
            populations = fitted_populations(figures, float(found.trust[own].mean()))
            inlier[own] = np.maximum(populations.inlier(figures), found.trust[own] * ~elsewhere)
    # Neighbours may be each other's mates under the group that the table was expanded by.
    expansion = expansion_of(run.particles)
    mates = symmetry_group(expansion.group) if expansion and len(group) == 1 else group
    by_graph = graph_support(*present_edges(edges, run.settings), given, mates)
    support = np.where(known, combined_support(by_map, by_graph) * inlier, np.nan)
    evidence = found.evidence | _findings(support, found.trust, given[:, 2], group)
    evidence |= Evidence(input_halves_kept=float(given_halves(run.particles) is not None))
    found = replace(found, input_support=support.astype(np.float32), evidence=evidence)
    return replace(run, orientation=found)


def _findings(
    support: np.ndarray, trust: np.ndarray, views: np.ndarray, group: np.ndarray
) -> Evidence:
    doubtful, is_particle = support < TRUSTED, trust >= TRUSTED
    (x, y, z), share = view_attractor(
        views[doubtful & is_particle], views[support >= TRUSTED], group
    )
    return Evidence(
        input_posed=float(np.isfinite(support).sum()),
        input_in_doubt=float(doubtful.sum()),
        input_junk=float(np.sum(doubtful & ~is_particle)),
        attractor_share=share,
        attractor_rot=float(np.degrees(np.arctan2(y, x))),
        attractor_tilt=float(arccos_deg(z)),
    )


def _by_map(
    run: Run, model: Model, given: np.ndarray, chosen: np.ndarray, progress: Progress
) -> MapSupport:
    """`map_support` for the (count,) `chosen` particles, which are of one class."""
    found, prepared = run.orientation, run.prepared
    assert found and prepared
    columns = (
        given,
        given_shifts(run.particles),
        found.poses,
        found.origins / prepared.box,
        found.half,
    )
    shared = model.problem.radius_fraction, model.problem.symmetry, unseen_maps(model)
    if run.subset is None:
        observed = observations(run, prepared).part(chosen)
        arguments: list[Any] = [observed, *(column[chosen] for column in columns), *shared]
        return _block_support(*arguments)
    parts = streamed(_block_support, run, chosen, columns, shared, partial(progress, _MESSAGE))
    return MapSupport(*map(np.concatenate, zip(*(part for _, part in parts), strict=True)))


def _block_support(
    source: Observations | WorkingParticles,
    given: np.ndarray,
    centres: np.ndarray,
    poses: np.ndarray,
    shifts: np.ndarray,
    half: np.ndarray,
    radius_fraction: float,
    symmetry: str,
    matcher: Matcher,
) -> MapSupport:
    observed = source.read(matcher.shell) if isinstance(source, WorkingParticles) else source
    problem = Problem(observed, radius_fraction, symmetry, centres, np.ones(len(half), bool), half)
    return map_support(problem, placed(given, centres), placed(poses, shifts), matcher)

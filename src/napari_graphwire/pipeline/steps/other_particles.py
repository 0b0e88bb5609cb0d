"""The stages that take in the particles outside a large run's subset."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.core.duplicates import checksums, first_equal
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import into_asymmetric_unit, symmetry_group
from napari_graphwire.graph.cells import Members
from napari_graphwire.graph.structures import Rewiring
from napari_graphwire.images.centring import Centring
from napari_graphwire.images.components import Components, expand_all, matching_signals
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.pipeline.half_sets import half_sets
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.particle_results import Orientation
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.orient import usable_particles
from napari_graphwire.pipeline.steps.prepare import given_shifts, unusable_warnings
from napari_graphwire.pipeline.steps.streaming import BLOCK, streamed
from napari_graphwire.poses.model import relative_weights
from napari_graphwire.poses.pose_graph import TRUSTED, near_deg, pairs_as_edges, pose_neighbors
from napari_graphwire.sorting.assignment import Assigned, FinishedMap, assigned, finished_maps
from napari_graphwire.sorting.communities import community_centres, nearest_centres

OTHERS_NEIGHBORS = 10  # so many for each of a million particles are still quick to show and save


def _others(run: Run) -> np.ndarray:
    """(count,) False for the subset."""
    outside = np.ones(run.particles.count, bool)
    outside[run.subset] = False
    return outside


def prepare_others(run: Run, handover: Handover, progress: Progress) -> Run:
    """Centres and describes them by the subset's models, and finds repeats among all."""
    prepared = run.prepared
    assert prepared is not None
    own = checksums(held(prepared.images))
    sums = np.zeros((run.particles.count, *own.shape[1:]), own.dtype)
    sums[prepared.subset], told = own, partial(progress, "Reading the other particles")
    columns, models = [given_shifts(run.particles)], (handover.centring, handover.components)
    for rows, found in streamed(_prepared, run, _others(run), columns, models, told):
        sums[rows], prepared.origins[rows], prepared.coefficients[rows] = found
    first_copy, outdated = first_equal(sums), unusable_warnings(first_equal(own))
    warnings = *unusable_warnings(first_copy), *(w for w in prepared.warnings if w not in outdated)
    return replace(run, prepared=replace(prepared, first_copy=first_copy, warnings=warnings))


def _prepared(
    source: WorkingParticles, shifts: np.ndarray, centring: Centring | None, model: Components
) -> tuple[np.ndarray, ...]:
    observed = source.observed(images := source.images())
    shifts = centring.shifts(observed, shifts) if centring else shifts
    coefficients = expand_all(observed, shifts, model.basis) - model.mean
    return checksums(images), (shifts * source.box).astype(np.float32), coefficients


def classify_others(run: Run, _: Handover, progress: Progress) -> Run:
    """Each joins the 2D class whose mean it is nearest to."""
    prepared, classes, subset = run.prepared, run.classes_2d, run.subset
    assert prepared and classes
    progress("Sorting the other particles into 2D classes", 0.0)
    known = Members(classes.number[subset] - 1, classes.angle[subset], classes.mirrored[subset])
    centres = community_centres(prepared.coefficients[subset], known, prepared.frequencies)
    jobs = ((prepared.coefficients[rows],) for rows in blocks(run.particles.count, BLOCK))
    parts = map_blocks(_members, jobs, (centres, prepared.signal_power, prepared.frequencies))
    label, angle, mirrored = map(np.concatenate, zip(*parts, strict=True))
    label[subset], angle[subset], mirrored[subset] = known
    number = label.astype(np.int32) + 1
    return replace(run, classes_2d=replace(classes, number=number, angle=angle, mirrored=mirrored))


def _members(
    coefficients: np.ndarray, centres: np.ndarray, power: np.ndarray, frequencies: np.ndarray
) -> Members:
    own, means = (matching_signals(values, power)[0] for values in (coefficients, centres))
    return nearest_centres(own, means, frequencies)


def orient_others(run: Run, handover: Handover, progress: Progress) -> Run:
    """One match against the subset's maps."""
    prepared, found, others = run.prepared, run.orientation, _others(run)
    assert prepared and found and handover.found
    progress("Matching the other particles", 0)
    # The classes that have a map come first, so each keeps its index.
    maps = finished_maps([each.model for _, each in handover.found.classes if each.evidence])
    found.half[others] = half_sets(run)[others]
    columns = prepared.origins / prepared.box, given_shifts(run.particles), found.half
    told = partial(span(progress, 0, 0.93), "Matching the other particles")
    parts = [part for _, part in streamed(matched_block, run, others, columns, (maps,), told)]
    progress("Joining the other particles", 0.93)
    matched = Assigned(*map(np.concatenate, zip(*parts, strict=True)))
    return replace(run, orientation=_filled(run, found, matched))


def matched_block(
    source: WorkingParticles,
    shifts: np.ndarray,
    centres: np.ndarray,
    half: np.ndarray,
    maps: list[FinishedMap],
) -> Assigned:
    observed = source.read(max(known.matcher.shell for known in maps))
    return assigned(maps, observed, shifts, centres, half)


def _filled(run: Run, found: Orientation, matched: Assigned) -> Orientation:
    """`found`, whose rows for the other particles are filled in place."""
    assert run.prepared is not None
    others, usable = _others(run), usable_particles(run)
    number = np.ones(len(others), np.int32) if found.class_number is None else found.class_number
    joinable = found.trust >= TRUSTED
    number[others], joinable[others] = matched.label + 1, matched.graph_trust >= TRUSTED
    found.poses[others], found.origins[others] = matched.poses, matched.shifts * run.prepared.box
    found.trust[others] = matched.trust * usable[others]
    for index, group in enumerate(_groups(found), 1):
        rows = others & (own := number == index)
        found.poses[rows] = into_asymmetric_unit(found.poses[rows], group)
        found.weight[rows] = relative_weights(found.trust * own)[rows]
    found.poses[run.prepared.first_copy < 0] = np.nan
    return replace(found, edges=_with_other_edges(run, found, number, joinable & usable))


def _groups(found: Orientation) -> list[np.ndarray]:
    return list(map(symmetry_group, found.symmetries))


def _with_other_edges(
    run: Run, found: Orientation, number: np.ndarray, joinable: np.ndarray
) -> Rewiring:
    """Each other trusted particle is joined to the nearest views of its class."""
    edges, neighbors = found.edges, min(run.settings.neighbors, OTHERS_NEIGHBORS)
    kept, last_round = np.array(sorted(run.decisions.keep), int).reshape(-1, 2), edges.round.max()
    others = _others(run)
    for index, group in enumerate(_groups(found), 1):
        if len(members := np.flatnonzero(joinable & (number == index))) >= 2:
            limit = near_deg(len(members), neighbors)
            new = pose_neighbors(found.poses, members, group, neighbors, limit)
            new = new.select(others[new.source] | others[new.target])
            edges = edges.with_added(new, last_round + 1)
        if len(pairs := kept[number[kept[:, 0]] == index]):
            edges = edges.with_added(pairs_as_edges(pairs, found.poses, group), last_round + 1)
    return edges

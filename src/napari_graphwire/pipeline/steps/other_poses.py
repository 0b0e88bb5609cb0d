"""Poses and edges for the particles outside the subset, from one match against its maps."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import into_asymmetric_unit, symmetry_group
from napari_graphwire.graph.structures import Rewiring
from napari_graphwire.images.components import Components, expand_all, principal_components
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.pipeline.run import Orientation, Prepared, Run
from napari_graphwire.pipeline.steps.orient import half_sets, usable_particles
from napari_graphwire.pipeline.steps.prepare import described_by, given_shifts, observations
from napari_graphwire.pipeline.steps.streaming import streamed
from napari_graphwire.pipeline.subset import spread, whole_edges
from napari_graphwire.poses.finished_map import Matched
from napari_graphwire.poses.pose_graph import TRUSTED, near_deg, pairs_as_edges, pose_neighbors
from napari_graphwire.poses.refinement import relative_weights
from napari_graphwire.sorting.assignment import (
    Candidates,
    all_matches,
    as_refined,
    assigned,
    candidates_of,
    matches_at,
)
from napari_graphwire.sorting.mixtures import Sorted

OTHERS_NEIGHBORS = 10  # so many for each of a million particles are still quick to show and save


def with_other_poses(
    run: Run, part: Run, result: Sorted, second_pass: bool, progress: Progress
) -> Run:
    """`run` with the orientation of `part`, its subset, carried over to every particle.

    After a `second_pass`, the others are described afresh too, at their new shifts.
    """
    prepared, count = run.prepared, run.particles.count
    assert prepared and prepared.subset is not None and part.orientation
    subset, half = prepared.subset, half_sets(run)
    half[subset] = part.orientation.half
    others = ~spread(np.ones(len(subset), bool), subset, count)
    progress("Matching the other particles", 0)
    columns = prepared.origins / prepared.box, given_shifts(run.particles), half
    prepared, components = _described_again(prepared, part) if second_pass else (prepared, None)
    candidates, labels, matches = candidates_of(result), [], []
    told = partial(span(progress, 0, 0.93), "Matching the other particles")
    for rows, found in streamed(
        _matched, run, prepared, others, columns, (candidates, components), told
    ):
        label, matched, coefficients = found
        labels.append(label)
        matches.append(matched)
        if components:
            prepared.coefficients[rows] = coefficients
            prepared.origins[rows] = matched.fits.shifts * prepared.box
    progress("Joining the other particles", 0.93)
    run = replace(run, prepared=prepared)
    whole = _orientation(run, part, candidates, np.concatenate(labels), all_matches(matches))
    return replace(run, orientation=replace(whole, half=half))


def _described_again(prepared: Prepared, part: Run) -> tuple[Prepared, Components]:
    """With the subset's rows as its second pass has them, and the others still to fill in."""
    own, subset, count = part.prepared, prepared.subset, len(prepared.origins)
    assert own is not None and own.left_out is not None and subset is not None
    observed, shifts, fraction = (
        observations(part, own),
        own.origins / own.box,
        own.radius_px / own.box,
    )
    components = principal_components(observed.part(~own.left_out), shifts[~own.left_out], fraction)
    fields = described_by(components, observed, shifts, fraction, own.box)
    fields["left_out"] = own.left_out
    for name in ("origins", "coefficients", "left_out"):
        fields[name] = spread(fields[name], subset, count)
    return replace(prepared, **fields), components


def _matched(
    source: WorkingParticles,
    shifts: np.ndarray,
    centres: np.ndarray,
    half: np.ndarray,
    candidates: Candidates,
    components: Components | None,
) -> tuple[np.ndarray, Matched, np.ndarray | None]:
    observed = source.read(None if components else max(known.shell for known in candidates.maps))
    label, matched = assigned(candidates, observed, shifts, centres, half)
    if components is None:
        return label, matched, None
    coefficients = expand_all(observed, matched.fits.shifts, components.basis)
    return label, matched, coefficients - components.mean


def _orientation(
    run: Run, part: Run, candidates: Candidates, label: np.ndarray, matched: Matched
) -> Orientation:
    own, subset, count = part.orientation, run.subset, run.particles.count
    assert own is not None and subset is not None and run.prepared is not None
    names = ("poses", "origins", "trust", "weight")
    whole: dict[str, Any] = {name: spread(getattr(own, name), subset, count) for name in names}
    number = spread(np.ones(len(subset), np.int32), subset, count)
    others, usable = np.flatnonzero(number == 0), usable_particles(run)
    if own.class_number is not None:
        number[subset], whole["class_number"] = own.class_number, number
    number[others], joinable = label + 1, whole["trust"] >= TRUSTED
    for index, known in enumerate(candidates.maps):
        if len(members := np.flatnonzero(label == index)):
            rows = others[members]
            found = as_refined(known, matches_at(matched, members), usable[rows])
            group = symmetry_group(known.symmetry)
            whole["poses"][rows] = into_asymmetric_unit(found.fits.poses, group)
            whole["origins"][rows] = found.fits.shifts * run.prepared.box
            whole["trust"][rows], joinable[rows] = found.trust, found.graph_trust >= TRUSTED
            # As in the subset, trust is relative to that of the better particles.
            level = np.concatenate([found.trust, own.trust[number[subset] == index + 1]])
            whole["weight"][rows] = relative_weights(level)[: len(rows)]
    whole["poses"][run.prepared.first_copy < 0] = np.nan
    own = replace(own, edges=whole_edges(run, own.edges), **whole)
    return replace(own, edges=_with_other_edges(run, own, number, joinable))


def _with_other_edges(
    run: Run, found: Orientation, number: np.ndarray, joinable: np.ndarray
) -> Rewiring:
    """Each other trusted particle is joined to the nearest views of its class."""
    assert run.subset is not None
    edges, neighbors = found.edges, min(run.settings.neighbors, OTHERS_NEIGHBORS)
    inside = spread(np.ones(len(run.subset), bool), run.subset, len(number))
    kept, last_round = np.array(sorted(run.decisions.keep), int).reshape(-1, 2), edges.round.max()
    for index, symmetry in enumerate([each.symmetry for each in found.classes] or [found.symmetry]):
        group = symmetry_group(symmetry)
        if len(members := np.flatnonzero(joinable & (number == index + 1))) >= 2:
            limit = near_deg(len(members), neighbors)
            new = pose_neighbors(found.poses, members, group, neighbors, limit)
            new = new.select(~(inside[new.source] & inside[new.target]))
            edges = edges.with_added(new, last_round + 1)
        if len(pairs := kept[number[kept[:, 0]] == index + 1]):
            edges = edges.with_added(pairs_as_edges(pairs, found.poses, group), last_round + 1)
    return edges

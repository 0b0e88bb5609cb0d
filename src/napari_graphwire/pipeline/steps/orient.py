"""The orient step: give the particles their poses, and the map its verdict."""

from dataclasses import replace

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import into_asymmetric_unit
from napari_graphwire.graph.structures import Rewiring
from napari_graphwire.pipeline.edge_weights import weighted_edges
from napari_graphwire.pipeline.run import Orientation, Run
from napari_graphwire.pipeline.settings import AUTO
from napari_graphwire.pipeline.steps.prepare import given_shifts, observations
from napari_graphwire.pipeline.steps.second_pass import second_pass, second_pass_pays
from napari_graphwire.poses.common_lines import common_line_poses
from napari_graphwire.poses.evidence import picking_figures
from napari_graphwire.poses.finding import find_poses
from napari_graphwire.poses.pose_graph import pairs_as_edges, updated_from_poses
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined
from napari_graphwire.poses.verdict import verdict
from napari_graphwire.sorting.auto_symmetry import find_poses_and_symmetry
from napari_graphwire.sorting.point_group import larger_groups
from napari_graphwire.sorting.support import group_shown

MIN_USABLE = 10
_SMALLEST_HALF = 0.3  # the input's own split is used if neither half has less than this share


def orient(run: Run, progress: Progress) -> Run:
    """`run` with its orientation and, where a second pass pays, with that pass's graph."""
    assert run.prepared is not None and run.rewiring is not None
    settings, prepared, box = run.settings, run.prepared, run.prepared.box
    problem, volume = pose_problem(run), None
    graph, weight = weighted_edges(run)
    shifts = prepared.origins / box
    support: dict[str, float] = {}
    if settings.symmetry == AUTO:
        problem, found, evidence, support = find_poses_and_symmetry(
            problem, shifts, graph, weight, settings.seed, span(progress, 0, 0.9)
        )
    elif settings.method == "default":
        found, evidence = find_poses(
            problem, shifts, graph, weight, settings.refine, settings.seed, span(progress, 0, 0.9)
        )
    else:
        found, evidence, volume = common_line_poses(
            problem, shifts, graph, weight, settings.trusted, box, settings.seed, progress
        )
    evidence |= prepared.rings
    reliable, reason = verdict(evidence)
    shown = None
    if settings.method != "default":
        reason += " The map is ASPIRE's; the FSC is that of the trusted raw images at its poses."
    elif not settings.refine:
        reason += " Without refinement the half maps share neighbours, so their FSC is optimistic."
    else:
        evidence |= picking_figures(problem, found)
        shown = problem.symmetry if reliable else None
        # A map that is wrong under an imposed group says nothing of others. One in C1 may be
        # unreliable only because its symmetry gives each particle several equal poses.
        if settings.symmetry != AUTO and (reliable or problem.symmetry == "C1"):
            candidates = larger_groups(problem, found)
            support = {group.name: group.support for group in candidates}
            shown = group_shown(support, shown)
        if reliable and second_pass_pays(run, found):
            run = second_pass(run, problem, found, span(progress, 0.9, 1))
    poses = into_asymmetric_unit(found.fits.poses, problem.group)
    if settings.method != "default":
        poses[found.genuine == 0] = np.nan
    orientation = Orientation(
        poses=poses,
        origins=(found.fits.shifts * box).astype(np.float32),
        trust=found.trust.astype(np.float32),
        weight=found.weight.astype(np.float32),
        half=problem.half,
        edges=_final_edges(run, found, problem.group),
        reliable=reliable,
        reason=reason,
        evidence=evidence,
        radius_px=found.radius_fraction * box,
        shared_shell=found.shared_shell,
        volume=volume,
        symmetry=problem.symmetry,
        symmetry_found=shown,
        symmetry_support=support,
    )
    return replace(run, orientation=orientation)


def _final_edges(run: Run, found: Refined, group: np.ndarray) -> Rewiring:
    """The rewiring after the poses' round, with every edge that was decided by hand."""
    assert run.prepared is not None and run.rewiring is not None
    settings, edges, poses = run.settings, run.rewiring, found.fits.poses
    if settings.method != "default":
        return edges
    if settings.refine:
        edges = updated_from_poses(edges, poses, found.graph_trust, group, settings.neighbors)
    # An earlier run may have had edges that this one lacks, and so may the first pass.
    decided = run.decisions.keep
    if run.prepared.left_out is not None:
        decided |= run.decisions.cut
    if decided:
        pairs = pairs_as_edges(np.array(sorted(decided)), poses, group)
        edges = edges.with_added(pairs, edges.round.max() + 1)
    return edges


def pose_problem(run: Run) -> Problem:
    assert run.prepared is not None
    particles = run.particles
    usable = run.prepared.first_copy == np.arange(particles.count)
    usable[list(run.decisions.excluded)] = False
    if usable.sum() < MIN_USABLE:
        raise GraphwireError(
            f"Only {usable.sum()} particles are left once duplicates and excluded ones are set "
            "aside. Include more."
        )
    return Problem(
        observations(run, run.prepared),
        run.prepared.radius_px / run.prepared.box,
        run.symmetry,
        given_shifts(particles),
        usable,
        _halves(run),
        radius_given=run.settings.diameter is not None,
    )


def _halves(run: Run) -> np.ndarray:
    """The input's own split where it has a fair one, else a random one."""
    table, count = run.particles.table, run.particles.count
    if "rlnRandomSubset" in table:
        given = pd.to_numeric(table["rlnRandomSubset"], errors="coerce").to_numpy(float) - 1
        if np.isin(given, (0, 1)).all() and _SMALLEST_HALF < given.mean() < 1 - _SMALLEST_HALF:
            return given.astype(np.int8)
    return (np.random.default_rng(run.settings.seed).permutation(count) % 2).astype(np.int8)

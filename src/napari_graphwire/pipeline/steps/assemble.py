"""Put the classes' poses, verdicts and edges together, as the orientation of a run."""

import math
from dataclasses import replace

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.progress import Progress
from napari_graphwire.core.symmetry import into_asymmetric_unit
from napari_graphwire.graph.structures import Rewiring
from napari_graphwire.pipeline.half_sets import half_sets
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.input_poses import as_evidence
from napari_graphwire.pipeline.particle_results import Orientation
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.orient import usable_particles
from napari_graphwire.poses.evidence import picking_figures
from napari_graphwire.poses.pose_graph import TRUSTED, pairs_as_edges, updated_from_poses
from napari_graphwire.poses.verdict import verdict, winning_subgroup
from napari_graphwire.sorting.classes_3d import MIN_CLASS, Class3D
from napari_graphwire.sorting.mixtures import Sorted
from napari_graphwire.sorting.search import Solution
from napari_graphwire.sorting.support import group_shown


def assemble(run: Run, handover: Handover, progress: Progress) -> Run:
    result = handover.found
    assert run.prepared is not None and result is not None
    progress("Checking the edges against the poses", 0.0)
    count, sorts = run.particles.count, run.settings.whole_classes != 1
    poses, origins = np.empty((count, 3, 3), np.float32), np.empty((count, 2), np.float32)
    trust, weight, inlier = np.zeros((3, count), np.float32)
    number = np.empty(count, np.int32)
    for index, (rows, (found, *_)) in enumerate(result.classes):
        poses[rows] = into_asymmetric_unit(found.fits.poses, found.problem.group)
        origins[rows] = found.fits.shifts * run.prepared.box
        trust[rows], inlier[rows], number[rows] = found.trust, found.inlier, index + 1
        weight[rows] = found.weight
    if run.settings.method != "default":
        poses[inlier == 0] = np.nan
    poses[run.prepared.first_copy < 0] = np.nan
    template_shell = _template_shell(run)
    classes = [_judged(run, solution, template_shell) for _, solution in result.classes]
    whole = _as_a_whole(classes, inlier.sum() / usable_particles(run).sum())
    turned = Evidence() if handover.input_turn is None else as_evidence(handover.input_turn)
    orientation = Orientation(
        poses=poses,
        origins=origins,
        trust=trust,
        weight=weight,
        half=half_sets(run),
        edges=_final_edges(run, result, poses),
        reliable=whole.reliable,
        reason=whole.reason,
        evidence=whole.evidence | result.signs | turned,
        radius_px=whole.radius_px,
        shared_shell=whole.shared_shell,
        symmetry=whole.symmetry,
        symmetry_found=whole.symmetry_found,
        symmetry_support=whole.symmetry_support,
        mixture=result.mixture,
        class_number=number if sorts else None,
        classes=tuple(classes) if sorts else (),
        volume=handover.volume,
    )
    return replace(run, orientation=orientation)


def _judged(run: Run, solution: Solution, template_shell: int) -> Class3D:
    assert run.prepared is not None
    (found, evidence, support, confirmed), problem = solution, solution.model.problem
    shared_shell = max(found.shared_shell, template_shell)
    geometry = problem.radius_fraction * run.prepared.box, shared_shell, problem.symmetry
    if not evidence:
        reason = (
            f"Only {np.sum(found.trust >= TRUSTED)} particles are in this class, and a map takes "
            f"{MIN_CLASS} or more. They keep their class number. Ask for fewer classes."
        )
        return Class3D(False, reason, Evidence(), *geometry, None, {}, has_map=False)
    evidence = evidence | run.prepared.rings
    sought = run.has_sought_symmetry(problem.symmetry, verdict(evidence)[0])
    (reliable, reason), shown = verdict(evidence, sought), None
    if run.settings.method != "default":
        reason += " The map is ASPIRE's; the FSC is that of the trusted raw images at its poses."
    elif not run.settings.refine:
        reason += " Without refinement the half maps share neighbours, so their FSC is optimistic."
    else:
        evidence |= picking_figures(found)
        shown = problem.symmetry if reliable else None
        if not sought:
            shown = confirmed or group_shown(support, shown)
        shown = None if winning_subgroup(evidence) else shown
    return Class3D(reliable, reason, evidence, *geometry, shown, dict(support))


def _template_shell(run: Run) -> int:
    """Both half sets share the band of a map that picked them, so nothing is claimed there."""
    band = run.extraction and run.extraction.template_resolution
    return math.ceil(run.field_of_view / band) if band and run.field_of_view else 0


def _as_a_whole(classes: list[Class3D], particle_share: float) -> Class3D:
    """The first class, but with the verdict, the radius and the share of particles of them all."""
    if len(classes) == 1:
        return classes[0]
    doubts = [f"Class {k}: {c.reason}" for k, c in enumerate(classes, 1) if not c.reliable]
    return replace(
        classes[0],
        reliable=not doubts,
        reason=" ".join(doubts) or f"Each of the {len(classes)} maps passes every check.",
        evidence=classes[0].evidence | Evidence(particle_share=float(particle_share)),
        radius_px=max(each.radius_px for each in classes),
    )


def _final_edges(run: Run, result: Sorted, poses: np.ndarray) -> Rewiring:
    """The rewiring after the poses' round, with every edge that was decided by hand."""
    assert run.prepared is not None and run.rewiring is not None
    settings, edges = run.settings, run.rewiring
    if settings.method != "default":
        return edges
    groups = [solution.model.problem.group for _, solution in result.classes]
    if settings.refine:
        trusts = np.zeros((len(groups), len(poses)))
        for trust, (rows, solution) in zip(trusts, result.classes, strict=True):
            trust[rows] = solution.model.graph_trust
        classes = zip(trusts, groups, strict=True)
        edges = updated_from_poses(edges, poses, classes, settings.neighbors)
    # An earlier run may have had edges that this one lacks.
    decided = run.decisions.keep
    pairs, last_round = np.array(sorted(decided), int).reshape(-1, 2), edges.round.max()
    for (rows, _), group in zip(result.classes, groups, strict=True):
        if len(own := pairs[np.isin(pairs[:, 0], rows)]):
            edges = edges.with_added(pairs_as_edges(own, poses, group), last_round + 1)
    return edges

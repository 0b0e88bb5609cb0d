"""The step that gives particles their poses, and the run its verdict."""

import numpy as np
import pandas as pd

from napari_graphwire.errors import GraphwireError
from napari_graphwire.graph.graph import Graph, Status
from napari_graphwire.images.binning import first_copies
from napari_graphwire.pipeline.prepare import given_shifts, observations
from napari_graphwire.pipeline.state import Orientation, Run
from napari_graphwire.progress import Progress
from napari_graphwire.symmetry import into_asymmetric_unit
from napari_graphwire.volume.common_lines import common_line_poses
from napari_graphwire.volume.neighbors import pairs_as_edges, updated_from_poses
from napari_graphwire.volume.poses import find_poses
from napari_graphwire.volume.problem import Problem
from napari_graphwire.volume.reliability import verdict

MIN_USABLE = 10


def orient(run: Run, progress: Progress) -> Orientation:
    assert run.prepared is not None and run.rewiring is not None
    settings, box = run.settings, run.prepared.images.shape[-1]
    problem = pose_problem(run)
    edges, volume = run.rewiring, None
    graph, weight = weighted_edges(run)
    shifts = run.prepared.origins / box
    if settings.method == "default":
        found, evidence = find_poses(
            problem, shifts, graph, weight, settings.refine, settings.seed, progress
        )
        if settings.refine:
            edges = updated_from_poses(
                edges, found.fits.poses, found.trust, problem.group, settings.neighbors
            )
        if run.decisions.keep:  # also those that an earlier run added and this one did not
            kept = pairs_as_edges(
                np.array(sorted(run.decisions.keep)), found.fits.poses, problem.group
            )
            edges = edges.with_added(kept, edges.round.max() + 1)
    else:
        found, evidence, volume = common_line_poses(
            problem, shifts, graph, weight, settings.trusted, box, settings.seed, progress
        )
    reliable, reason = verdict(evidence)
    if settings.method != "default":
        reason += " The map is ASPIRE's; the FSC is that of the trusted raw images at its poses."
    elif not settings.refine:
        reason += " Without refinement the half maps share neighbours, so their FSC is optimistic."
    poses = into_asymmetric_unit(found.fits.poses, problem.group)
    if settings.method != "default":
        poses[found.genuine == 0] = np.nan
    return Orientation(
        poses=poses,
        origins=(found.fits.shifts * box).astype(np.float32),
        trust=found.trust.astype(np.float32),
        weight=found.weight.astype(np.float32),
        half=problem.half,
        edges=edges,
        reliable=reliable,
        reason=reason,
        evidence=evidence,
        volume=volume,
    )


def pose_problem(run: Run) -> Problem:
    assert run.prepared is not None
    particles, images = run.particles, run.prepared.images
    usable = first_copies(images) == np.arange(particles.count)
    usable[list(run.decisions.excluded)] = False
    if usable.sum() < MIN_USABLE:
        raise GraphwireError(
            f"Only {usable.sum()} particles are left once duplicates and excluded ones are set "
            "aside. Include more."
        )
    return Problem(
        observations(run, run.prepared),
        run.prepared.radius / images.shape[-1],
        run.settings.symmetry,
        given_shifts(particles),
        usable,
        _halves(run),
    )


def _halves(run: Run) -> np.ndarray:
    """The input's own split where it has a fair one, else a random one."""
    table, count = run.particles.table, run.particles.count
    if "rlnRandomSubset" in table:
        given = pd.to_numeric(table["rlnRandomSubset"], errors="coerce").to_numpy(float) - 1
        if np.isin(given, (0, 1)).all() and 0.3 < given.mean() < 0.7:
            return given.astype(np.int8)
    return (np.random.default_rng(run.settings.seed).permutation(count) % 2).astype(np.int8)


def weighted_edges(run: Run) -> tuple[Graph, np.ndarray]:
    """The present edges, and (edges,) weights for averaging over them."""
    edges = run.edges
    assert edges is not None
    present = edges.status != Status.REMOVED
    graph = edges.graph.select(present)
    if not graph.edge_count:
        raise GraphwireError("No edge is left. Lower the threshold, or undo some manual cuts.")
    weight = np.ones(graph.edge_count, np.float32)
    if run.settings.method == "default":
        # Relative to the better edges, so that a noisy graph still outweighs a particle by itself.
        score = edges.score[present]
        weight = np.minimum(score / (np.nanquantile(score, 0.75) + 1e-9), 1) ** 2
    return graph, np.where(run.decisions.touches(graph), 1, weight).astype(np.float32)

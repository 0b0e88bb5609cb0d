"""The step that gives particles their poses, and the run its verdict."""

import numpy as np
import pandas as pd

from napari_graphwire.errors import GraphwireError
from napari_graphwire.graph.graph import Graph, Status
from napari_graphwire.images.binning import first_copies
from napari_graphwire.images.fourier import shift_phases, to_images, to_spectra
from napari_graphwire.pipeline.prepare import observations
from napari_graphwire.pipeline.state import Orientation, Run
from napari_graphwire.progress import Progress, span
from napari_graphwire.symmetry import into_asymmetric_unit
from napari_graphwire.volume.averages import denoise
from napari_graphwire.volume.fits import Priors, placed
from napari_graphwire.volume.neighbors import updated_from_poses
from napari_graphwire.volume.poses import find_poses
from napari_graphwire.volume.problem import Problem
from napari_graphwire.volume.refinement import Refined
from napari_graphwire.volume.reliability import gather_evidence, verdict

MIN_USABLE = 10


def orient(run: Run, progress: Progress) -> Orientation:
    assert run.prepared is not None and run.rewiring is not None
    settings, box = run.settings, run.prepared.images.shape[-1]
    problem = pose_problem(run)
    edges, volume = run.rewiring, None
    graph, weight = weighted_edges(run)
    if settings.method == "default":
        shifts = run.prepared.origins / box
        found, evidence = find_poses(
            problem, shifts, graph, weight, settings.refine, settings.seed, progress
        )
        if settings.refine:
            pinned = run.decisions.touches(edges.graph)
            edges = updated_from_poses(
                edges, found.fits.poses, found.trust, problem.group, settings.neighbors, pinned
            )
    else:
        found, volume = _common_lines(run, problem, graph, weight, span(progress, 0, 0.95))
        evidence = gather_evidence(problem, found)
    reliable, reason = verdict(evidence)
    if not (settings.method == "default" and settings.refine):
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
    known = np.zeros((particles.count, 2)) if particles.origins is None else particles.origins
    return Problem(
        observations(run, run.prepared),
        run.prepared.radius / images.shape[-1],
        run.settings.symmetry,
        np.nan_to_num(known) / particles.box,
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


def _common_lines(
    run: Run, problem: Problem, graph: Graph, weight: np.ndarray, progress: Progress
) -> tuple[Refined, np.ndarray]:
    """The paper's route: ASPIRE poses the denoised images with the most remaining edges."""
    from napari_graphwire.aspire_bridge.calls import common_lines

    assert run.prepared is not None
    if len(problem.group) > 1:
        raise GraphwireError(
            f"The {run.settings.method} method knows no symmetry. Use the default method, or C1."
        )
    box = run.prepared.images.shape[-1]
    shifts = run.prepared.origins / box
    degree = graph.degree() * problem.usable
    rows = np.sort(
        np.argsort(-degree, kind="stable")[: min(run.settings.trusted, np.count_nonzero(degree))]
    )
    first = span(progress, 0, 0.1)
    images = denoise(problem.observed, shifts, graph, weight, problem.radius, box, first)[rows]
    shell = problem.observed.shell
    centred = to_images(to_spectra(images, shell) * shift_phases(shifts[rows], shell), shell, box)
    found, volume = common_lines(centred, run.settings.seed, span(progress, 0.1, 1))
    poses = np.tile(np.eye(3), (len(problem), 1, 1))
    poses[rows] = found
    trust = np.zeros(len(problem))
    trust[rows] = degree[rows] / degree.max()
    return Refined(placed(poses, shifts), trust, Priors(), 0), volume

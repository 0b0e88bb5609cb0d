"""The denoise step: average each particle with its aligned neighbours."""

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Graph
from napari_graphwire.pipeline.edge_weights import rewired_averagings, weighted_edges
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.poses.averages import Neighbours, denoise
from napari_graphwire.poses.pose_graph import ViewIndex, brightness, edge_geometry, near_deg
from napari_graphwire.sorting.communities import clear_count
from napari_graphwire.sorting.neighbourhoods import Averaging

_BLUR_DEG = 7.0  # least width of the weighting by angle; narrower is noisier, and wider blurs
_WIDTH_QUANTILE = 0.25  # where views are sparse, the width is this quantile of the edges' angles
_FULL_TRUST_QUANTILE = 0.7  # particles above this quantile of trust count in full
_CLEAR_SHARE, _MOST_TIMES = 0.2, 3  # of the particles in a clear class; times the neighbours
_DARK = 0.02  # an image that fades further needs no neighbours


def denoise_particles(run: Run, progress: Progress) -> np.ndarray:
    prepared, found = run.prepared, run.orientation
    assert prepared is not None and found is not None
    radius, box = found.radius_px / prepared.box, prepared.box
    if not (run.settings.method == "default" and run.settings.refine):
        return without_a_map(run, rewired_averagings(run), radius, progress)
    how = _by_poses(run), radius, box, prepared.first_copy, progress
    return denoise(observations(run, prepared), found.origins / box, *how)


def without_a_map(
    run: Run, averagings: list[Averaging], radius_fraction: float, progress: Progress = silent
) -> np.ndarray:
    """(count, box, box) the mean of some averages over the images' graphs."""
    prepared, count = run.prepared, len(averagings)
    assert prepared is not None
    total = np.zeros((len(prepared.origins), prepared.box, prepared.box), np.float32)
    for index, (shifts, graph, weights) in enumerate(averagings):
        neighbours = Neighbours(graph, np.tile(weights, (2, 1)), np.full(len(total), 1 / count))
        how = radius_fraction, prepared.box, prepared.first_copy
        told = span(progress, index / count, (index + 1) / count)
        total += denoise(observations(run, prepared), shifts, neighbours, *how, told)
    return total


def _by_poses(run: Run) -> Neighbours:
    """The poses' graph. A particle that it leaves short also receives from its nearest sure views.

    Only particles that the graph joins give, and each by its trust.
    """
    graph, shown = weighted_edges(run)[0], np.zeros(run.particles.count, np.float32)
    degree, widths, wanted = graph.degree(), [], _wanted_neighbors(run)
    for part in (classes := run.each_class()):
        assert part.orientation is not None
        poses, trust, group = part.orientation.poses, part.orientation.trust, _group(part)
        apart = edge_geometry(graph, poses, group)[0]
        is_joined = trust.any() and not np.isnan(apart).all()
        widths.append(max(_BLUR_DEG, np.nanquantile(apart, _WIDTH_QUANTILE) if is_joined else 0))
        shown += (own := brightness(trust))
        sure = np.flatnonzero((degree > 0) & (trust > 0))
        short = np.flatnonzero((own > _DARK) & (degree < wanted))
        if len(sure) and len(short):
            reach = wanted, near_deg(len(sure), run.settings.neighbors)
            more = ViewIndex(poses[sure], group).edges(poses, short, sure, *reach)
            graph = graph.extended(more.select(~run.decisions.kept_and_cut(more)[1]))
    weight = np.sum(
        [_weights(graph, *each, degree > 0) for each in zip(classes, widths, strict=True)], axis=0
    )
    return Neighbours(graph, np.where(run.decisions.touches(graph), 1, weight), shown)


def _wanted_neighbors(run: Run) -> int:
    """Very faint particles take more than the graph has."""
    assert run.prepared is not None
    needed = _CLEAR_SHARE * clear_count(run.prepared.signal_power, run.prepared.frequencies)
    return int(np.clip(needed, run.settings.neighbors, _MOST_TIMES * run.settings.neighbors))


def _group(run: Run) -> np.ndarray:
    return symmetry_group(run.symmetry)


def _weights(graph: Graph, run: Run, width_deg: float, gives: np.ndarray) -> np.ndarray:
    """(2, edges) for one class; 0 for an edge that does not lie within it."""
    assert run.orientation is not None
    if not (trust := run.orientation.trust).any():
        return np.zeros((2, graph.edge_count), np.float32)
    apart = edge_geometry(graph, run.orientation.poses, _group(run))[0]
    sure = gives * np.minimum(trust / np.quantile(trust[trust > 0], _FULL_TRUST_QUANTILE), 1)
    return (
        np.nan_to_num(np.exp(-0.5 * (apart / width_deg) ** 2)) * sure[[graph.target, graph.source]]
    )

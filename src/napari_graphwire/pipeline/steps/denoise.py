"""The denoise step: average each particle with its aligned neighbours."""

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Graph
from napari_graphwire.pipeline.edge_weights import averaged_edges, weighted_edges
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.poses.averages import denoise
from napari_graphwire.poses.pose_graph import edge_geometry

_BLUR_DEG = 7.0  # least width of the weighting by angle; narrower is noisier, and wider blurs
_WIDTH_QUANTILE = 0.25  # where views are sparse, the width is this quantile of the edges' angles
_FULL_TRUST_QUANTILE = 0.7  # particles above this quantile of trust count in full


def denoise_particles(run: Run, progress: Progress) -> np.ndarray:
    assert run.prepared is not None and run.orientation is not None
    box = run.prepared.box
    if run.settings.method != "default" or not run.settings.refine:
        origins, graph, weight = averaged_edges(run)
    else:
        graph = weighted_edges(run)[0]
        origins, by_pose = run.orientation.origins, np.zeros(graph.edge_count, np.float32)
        for part in run.each_class():
            by_pose += _weights_by_pose(graph, part)
        weight = np.where(run.decisions.touches(graph), 1, by_pose)
    shifts, radius_fraction = origins / box, run.orientation.radius_px / box
    return denoise(
        observations(run, run.prepared), shifts, graph, weight, radius_fraction, box, progress
    )


def _weights_by_pose(graph: Graph, run: Run) -> np.ndarray:
    """(edges,) for one class; 0 for an edge that does not lie within it."""
    assert run.orientation is not None
    trust = run.orientation.trust
    apart = edge_geometry(graph, run.orientation.poses, symmetry_group(run.symmetry))[0]
    if not trust.any() or np.isnan(apart).all():
        return np.zeros(graph.edge_count, np.float32)
    width = max(_BLUR_DEG, float(np.nanquantile(apart, _WIDTH_QUANTILE)))
    sure = np.minimum(trust / np.quantile(trust[trust > 0], _FULL_TRUST_QUANTILE), 1)
    near = np.nan_to_num(np.exp(-0.5 * (apart / width) ** 2))
    return near * np.sqrt(sure[graph.source] * sure[graph.target])

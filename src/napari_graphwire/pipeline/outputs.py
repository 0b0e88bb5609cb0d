"""The steps that give the denoised images and the map."""

from dataclasses import replace

import numpy as np

from napari_graphwire.errors import GraphwireError
from napari_graphwire.images.fourier import recentre, resample
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.pipeline.orient import pose_problem, weighted_edges
from napari_graphwire.pipeline.prepare import observations
from napari_graphwire.pipeline.state import Reconstruction, Run
from napari_graphwire.progress import Progress
from napari_graphwire.simulate.projections import check_map
from napari_graphwire.symmetry import symmetry_group
from napari_graphwire.volume.alignment import align_map
from napari_graphwire.volume.averages import denoise
from napari_graphwire.volume.fits import placed
from napari_graphwire.volume.fsc import crossing, fsc
from napari_graphwire.volume.halves import half_maps
from napari_graphwire.volume.neighbors import edge_geometry

# The width of the weighting by angle: a narrower one is noisier, and a wider one blurs.
_BLUR_DEG = 7.0


def denoise_particles(run: Run, progress: Progress) -> np.ndarray:
    assert run.prepared is not None and run.orientation is not None
    box = run.prepared.images.shape[-1]
    graph, weight = weighted_edges(run)
    origins = run.prepared.origins
    if run.settings.method == "default" and run.settings.refine:
        origins, trust = run.orientation.origins, run.orientation.trust
        apart = edge_geometry(graph, run.orientation.poses, symmetry_group(run.settings.symmetry))[
            0
        ]
        width = max(_BLUR_DEG, float(np.quantile(apart, 0.25)))
        sure = np.minimum(trust / np.quantile(trust[trust > 0], 0.7), 1)
        by_pose = np.exp(-0.5 * (apart / width) ** 2) * np.sqrt(
            sure[graph.source] * sure[graph.target]
        )
        weight = np.where(run.decisions.touches(graph), 1, by_pose)
    shifts, radius = origins / box, run.orientation.radius / box
    return denoise(observations(run, run.prepared), shifts, graph, weight, radius, box, progress)


def reconstruct(run: Run, progress: Progress) -> Reconstruction:
    assert run.prepared is not None and run.orientation is not None
    problem, found, box = pose_problem(run), run.orientation, run.prepared.images.shape[-1]
    problem = replace(problem, radius=found.radius / box)
    progress("Back-projecting", 0.1)
    fits = placed(found.poses, found.origins / box)
    maps = half_maps(problem, fits, found.weight, problem.observed.shell, box)
    progress("Filtering the map", 0.6)
    volume = maps.whole() if found.volume is None else found.volume
    if run.settings.flip_hand:
        volume = np.roll(volume[::-1, ::-1, ::-1], 1 - box % 2, axis=(0, 1, 2))
    reference_fsc = None
    if run.settings.reference:
        progress("Aligning the reference", 0.7)
        reference_fsc = fsc(volume, align_map(reference_map(run), volume))
    curve = maps.corrected_fsc(found.shared_shell)
    return Reconstruction(volume.astype(np.float32), curve, crossing(curve), reference_fsc)


def reference_map(run: Run) -> np.ndarray:
    """The reference, cropped or padded to the particles' field of view where both are known."""
    assert run.settings.reference is not None
    volume, voxel_size = read_volume(run.settings.reference)
    check_map(volume)
    width = run.field_of_view
    if not (width and voxel_size):
        return volume
    ratio = width / (voxel_size * len(volume))
    if not 0.25 < ratio < 4:
        raise GraphwireError(
            f"The reference is {voxel_size * len(volume):.0f} A across and the particles' box "
            f"{width:.0f} A. Correct the voxel size in its header, or the pixel size."
        )
    return recentre(resample(volume, 128, 3), round(128 * ratio), 3)

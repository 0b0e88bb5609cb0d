"""The reconstruct step: each class's map and its FSC."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import recentre, resample
from napari_graphwire.images.observations import Observations
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.maps.halves import HalfMaps, half_sums
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline.run import Reconstruction, Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.poses.fits import placed
from napari_graphwire.simulate.imaging import check_map

_MOST_MISMATCH = 4  # a reference whose width is off by more than this factor has a wrong header


def reconstruct(run: Run, progress: Progress) -> Reconstruction:
    assert run.prepared is not None and run.orientation is not None
    observed, count = observations(run, run.prepared), run.class_count

    def class_map(number: int) -> Reconstruction:
        stage = span(progress, (number - 1) / count, number / count)
        return _one_map(run.of_class(number), observed, stage)

    first, rest = class_map(1), enumerate(run.orientation.classes[1:], 2)
    return replace(first, others=tuple(class_map(k) if c.has_map else None for k, c in rest))


def _one_map(run: Run, observed: Observations, progress: Progress) -> Reconstruction:
    assert run.prepared is not None and run.orientation is not None
    found, box, group = run.orientation, run.prepared.box, symmetry_group(run.symmetry)
    progress("Back-projecting", 0.1)
    fits = placed(found.poses, found.origins / box)
    sums = half_sums(observed, fits, found.weight, found.half, group, observed.shell)
    maps = HalfMaps(sums, observed.shell, box, found.radius_px / box)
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
    if not 1 / _MOST_MISMATCH < ratio < _MOST_MISMATCH:
        raise GraphwireError(
            f"The reference is {voxel_size * len(volume):.0f} A across and the particles' box "
            f"{width:.0f} A. Correct the voxel size in its header, or the pixel size."
        )
    return recentre(resample(volume, 128, 3), round(128 * ratio), 3)

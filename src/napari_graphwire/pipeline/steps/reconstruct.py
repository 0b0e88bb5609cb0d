"""The reconstruct step: each class's map, its half maps, its FSC and its sharpened map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import last_shell, reboxed, recentre, resample
from napari_graphwire.images.survey import band_limit
from napari_graphwire.io.atomic_model import read_model
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.maps.directional import cfar, directional_resolution, typical_shell
from napari_graphwire.maps.fsc import crossing, filtered, fsc, lasting_crossing, signal_share
from napari_graphwire.maps.halves import HalfMaps, half_sums
from napari_graphwire.maps.hand import inverted
from napari_graphwire.maps.local_resolution import local_resolution
from napari_graphwire.maps.masks import ball_mask, close_mask, fine_mask, resized_mask
from napari_graphwire.maps.sampling import scf_star
from napari_graphwire.maps.sharpening import bearable_b_factor, estimated_b_factor, sharpened
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.map_results import Reconstruction
from napari_graphwire.pipeline.optional import optional
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.forecast import forecast
from napari_graphwire.pipeline.steps.model import fitted_model
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.pipeline.steps.streaming import streamed_half_sums
from napari_graphwire.poses.fits import placed
from napari_graphwire.simulate.imaging import check_map

_MODEL_FIT = "The model fit"
_MOST_MISMATCH = 4  # a reference whose width is off by more than this factor has a wrong header


class _Halves(NamedTuple):
    """A class's filtered map and its mask, its half maps, and their FSC with its own mask."""

    volume: np.ndarray
    half_maps: Sequence[np.ndarray]
    mask: np.ndarray
    curve: np.ndarray
    fsc_mask: np.ndarray


def reconstruct(run: Run, _: Handover, progress: Progress) -> Run:
    assert run.prepared is not None and run.orientation is not None
    model, failures = None, list[str]()
    with optional(_MODEL_FIT, failures):
        model = read_model(run.settings.model) if run.settings.model else None

    def class_map(number: int) -> Reconstruction:
        stage = span(progress, (number - 1) / run.class_count, number / run.class_count)
        stage("Making the map", 0.1)
        part, fitted = run.of_class(number), None
        halves = _extended(part) if run.extension else _at_working_size(part, span(stage, 0.1, 0.4))
        halves = _in_map_box(part, _inverted(halves) if run.settings.flip_hand else halves)
        if model is not None:
            how = halves.volume, _padded(halves.curve, run.map_box), run.field_of_view
            with optional(_MODEL_FIT, failures):
                fitted = fitted_model(model, *how, span(stage, 0.4, 0.8))
        halves = _inverted(halves) if fitted and fitted.flipped_map else halves
        return replace(_finished(part, halves, failures, span(stage, 0.8, 1)), model=fitted)

    first, rest = class_map(1), enumerate(run.orientation.classes[1:], 2)
    result = replace(first, others=tuple(class_map(k) if c.has_map else None for k, c in rest))
    return replace(run, reconstruction=result).with_failures("reconstruct", failures)


def _at_working_size(run: Run, progress: Progress) -> _Halves:
    assert run.prepared is not None and run.orientation is not None
    found, box, group = run.orientation, run.prepared.box, symmetry_group(run.symmetry)
    fits, shell = placed(found.poses, found.origins / box), last_shell(box)
    if run.subset is None:
        observed = observations(run, run.prepared)
        sums = half_sums(observed, fits, found.weight, found.half, group, shell)
    else:
        sums = streamed_half_sums(run, fits, group, progress)
    maps = HalfMaps(sums, shell, box, found.radius_px / box)
    volume = maps.whole() if found.volume is None else found.volume
    mask = ball_mask(box, maps.radius_fraction)
    return _Halves(volume, maps.plain, mask, maps.corrected_fsc(found.shared_shell), mask)


def _extended(run: Run) -> _Halves:
    last = run.extension and run.extension.maps[0]
    assert run.prepared and run.orientation and last
    first, second = last.half_maps
    radius_fraction = run.orientation.radius_px / run.prepared.box
    mask = fine_mask(first, second, first + second, radius_fraction)
    volume = filtered((first + second) / 2 * mask, signal_share(last.fsc))
    return _Halves(
        volume, [first, second], mask, last.fsc, close_mask(first + second, radius_fraction)
    )


def _inverted(halves: _Halves) -> _Halves:
    volume, mask, fsc_mask = map(inverted, (halves.volume, halves.mask, halves.fsc_mask))
    return _Halves(volume, list(map(inverted, halves.half_maps)), mask, halves.curve, fsc_mask)


def _in_map_box(run: Run, halves: _Halves) -> _Halves:
    """The map in its own box. It and the FSC end with the images' own band."""
    assert run.prepared is not None
    limit = band_limit((run.extension or run.prepared).noise_power)
    curve, volume = halves.curve[: limit + 1], halves.volume
    if len(curve) < len(halves.curve):
        volume = filtered(volume, np.ones(len(curve)))
    return halves._replace(volume=reboxed(volume, run.map_box), curve=curve)


def _padded(curve: np.ndarray, box: int) -> np.ndarray:
    return np.pad(curve, (0, box // 2 - len(curve)))


def _finished(run: Run, halves: _Halves, failures: list[str], progress: Progress) -> Reconstruction:
    """Everything in the map's own box. The FSC is 0 past the images' own band."""
    found, box, volume, curve = run.orientation, run.map_box, halves.volume, halves.curve
    assert found is not None
    shell = lasting_crossing(curve) if run.extension else crossing(curve)
    result = Reconstruction(volume, _padded(curve, box), shell)
    if run.settings.reference:
        progress("Aligning the reference", 0.1)
        with optional("The comparison with the reference", failures):
            laid = align_map(reference_map(run), volume, result.fsc)
            mirrored = laid.mirrored and laid.hand_known
            result = replace(
                result, reference_fsc=fsc(volume, laid.volume), reference_mirrored=mirrored
            )
    if run.settings.method != "default" or not run.settings.refine:
        return result
    progress("Sharpening the map", 0.5)
    one, other = halves.half_maps
    first, second = one * halves.fsc_mask, other * halves.fsc_mask
    # Where one view rules, the few directions that it reaches would speak for the whole map.
    directional = directional_resolution(first, second, curve)
    result = replace(
        result,
        resolution_shell=min(shell, typical_shell(directional)),
        half_maps=tuple(reboxed(half, box) for half in halves.half_maps),
        mask=resized_mask(halves.fsc_mask, box),
        directional_shells=directional,
    )
    with optional("The sharpening", failures):
        result = _with_sharpened(replace(run, reconstruction=result), halves)
    progress("Measuring local resolution", 0.7)
    with optional("The local resolution", failures):
        local = local_resolution(one, other, halves.mask, curve, found.shared_shell)
        result = replace(result, local_shells=_interpolated(local, box))
    with optional("The measuring of cFAR and SCF*", failures):
        group = symmetry_group(run.symmetry)
        scf = scf_star(found.poses, found.weight, group, result.resolution_shell)
        result = replace(result, cfar=cfar(first, second, curve), scf=scf)
    with optional("The forecast", failures):
        if run.settings.forecast:
            how = (first, second), curve, span(progress, 0.8, 1)
            result = replace(result, forecast=forecast(replace(run, reconstruction=result), *how))
    return result


def _with_sharpened(run: Run, halves: _Halves) -> Reconstruction:
    result, b_factor, width = run.reconstruction, run.settings.b_factor, run.field_of_view
    assert result is not None
    if b_factor is None and width and run.resolution_shell:
        first, second = (half * halves.fsc_mask for half in halves.half_maps)
        b_factor = estimated_b_factor(first, second, result.resolution_shell, width)
        b_factor = b_factor and bearable_b_factor(first, second, halves.curve, b_factor, width)
    if b_factor is None or not width:
        return result
    sharp = sharpened(np.add(*halves.half_maps) / 2 * halves.mask, halves.curve, b_factor, width)
    return replace(result, b_factor=b_factor, sharpened=reboxed(sharp, run.map_box))


def _interpolated(values: np.ndarray, box: int) -> np.ndarray:
    """A smooth field on `box` samples, within its own range."""
    step = len(values) / box
    offset = len(values) // 2 - step * (box // 2)
    return ndimage.affine_transform(values, [step] * 3, offset, (box,) * 3, order=1, mode="nearest")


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
    size = max(128, round(run.map_box / ratio))
    return recentre(resample(volume, size, 3), round(size * ratio), 3)

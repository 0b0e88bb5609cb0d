"""A picture of the evidence for each kind of finding."""

import numpy as np
from scipy import fft, ndimage

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import centre_distance, radial_means
from napari_graphwire.pipeline.findings import Finding
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.audit import COMPARED, compare_poses, least_supported
from napari_graphwire.review.colors import VIRIDIS, ramp
from napari_graphwire.review.mosaics import mosaic, stretched
from napari_graphwire.review.plots import views_plot
from napari_graphwire.review.surface import surface_pictures

_ACROSS = 3  # images in a row and in a column
_BLUR = 0.02  # of the box
_LIKE_DEFOCUS = 300  # particles whose power spectra are averaged
_SHIFT_BINS, _SHIFT_REACH = 41, 0.25


def finding_picture(run: Run, finding: Finding) -> tuple[str, np.ndarray]:
    """What it shows, and (height, width, 3) uint8."""
    drawers = {"ctf": _rings, "junk": _junk, "preferred_views": _views, "off_centre": _shifts}
    drawers |= {"input_poses": _misposed, "coordinates": _first_boxes}
    drawers |= dict.fromkeys(["hand", "model", "pixel_size"], _surface)
    title, shades = drawers.get(finding.kind, _classes)(run)
    coloured = finding.kind in ("preferred_views", "off_centre")
    colors = ramp(shades, VIRIDIS)[..., :3] if coloured else np.stack([shades] * 3, axis=-1)
    return title, (255 * colors).astype(np.uint8)


def _held_rows(run: Run) -> np.ndarray:
    return np.arange(run.particles.count) if run.subset is None else run.subset


def _rings(run: Run) -> tuple[str, np.ndarray]:
    assert run.prepared is not None and run.particles.ctf is not None
    defocus = run.particles.ctf.defocus_u_angstrom[_held_rows(run)]
    rows = np.argsort(np.abs(defocus - np.median(defocus)))[:_LIKE_DEFOCUS]
    spectra = fft.fft2(held(run.prepared.images)[rows].astype(np.float32))
    power = np.log(fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0)) + 1e-6)
    ring = np.rint(centre_distance(len(power), 2)).astype(int)
    trend = ndimage.gaussian_filter1d(radial_means(power)[1:], 3, mode="nearest")
    inside = (ring > 2) & (ring < len(power) // 2 - 1)
    return "Power spectrum of particles of similar defocus", stretched(
        (power - trend[ring - 1]) * inside
    )


def _junk(run: Run) -> tuple[str, np.ndarray]:
    assert run.prepared is not None and run.orientation is not None
    trust = run.orientation.trust[_held_rows(run)]
    rows = np.argsort(trust)[: max(np.count_nonzero(trust < 0.5), _ACROSS**2)]
    images = held(run.prepared.images)[rows[:: len(rows) // _ACROSS**2][: _ACROSS**2]]
    blur = _BLUR * run.prepared.box
    images = ndimage.gaussian_filter(images.astype(np.float32), (0, blur, blur))
    return "Boxes that were set aside", mosaic(images, _ACROSS)


def _first_boxes(run: Run) -> tuple[str, np.ndarray]:
    if run.prepared is None:
        return "", np.zeros((1, 1))
    blur, images = _BLUR * run.prepared.box, held(run.prepared.images)[: _ACROSS**2]
    images = ndimage.gaussian_filter(images.astype(np.float32), (0, blur, blur))
    return "Boxes at your first picks", mosaic(images, _ACROSS)


def _misposed(run: Run) -> tuple[str, np.ndarray]:
    images = [compare_poses(run, row).images for row in least_supported(run)[:_ACROSS]]
    title = "The least supported particles, and the map at their given pose and at ours"
    return title, mosaic(np.concatenate(images), len(COMPARED))


def _surface(run: Run) -> tuple[str, np.ndarray]:
    assert run.reconstruction is not None
    return "The map", surface_pictures(run.reconstruction.volume)[0]


def _views(run: Run) -> tuple[str, np.ndarray]:
    assert run.orientation is not None
    found = run.of_class(1).orientation
    assert found is not None
    plot = views_plot(found.poses[found.weight > 0, 2], symmetry_group(run.symmetry))
    assert plot is not None
    return "Views by rot and tilt; bright is crowded", plot.shades


def _shifts(run: Run) -> tuple[str, np.ndarray]:
    assert run.orientation is not None and run.origins is not None
    given = 0 if run.particles.origins is None else np.nan_to_num(run.particles.origins)
    x, y = ((given - run.origins) / run.particles.box).T
    reach = [(-_SHIFT_REACH, _SHIFT_REACH)] * 2
    counts = np.histogram2d(y, x, _SHIFT_BINS, reach, weights=run.orientation.weight)[0]
    counts = ndimage.gaussian_filter(counts, 1)
    return "Where particles lie in the middle half of the box", counts / (counts.max() or 1)


def _classes(run: Run) -> tuple[str, np.ndarray]:
    """Those that fit no map, if that is the sign of the mixture; else the best."""
    classes, found = run.classes_2d, run.orientation
    if classes is None or found is None:
        return "", np.zeros((1, 1))
    merit, title = classes.quality, "The clearest 2D classes"
    if found.evidence.strangers > 0:
        trust = np.bincount(classes.number - 1, found.trust) / np.maximum(classes.sizes, 1)
        merit, title = merit * (1 - trust), "Clear 2D classes that fit no map"
    return title, mosaic(classes.averages[np.argsort(-merit)[: _ACROSS**2]], _ACROSS)

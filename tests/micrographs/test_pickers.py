from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.io.star import read_blocks
from napari_graphwire.micrographs.binned import binned
from napari_graphwire.micrographs.blobs import pick_blobs
from napari_graphwire.micrographs.extraction import Boxes
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.micrographs.passes import binned_micrograph
from napari_graphwire.micrographs.peaks import SPACING
from napari_graphwire.micrographs.sizes import tested_sizes as size_proposals
from napari_graphwire.micrographs.templates import (
    make_templates,
    pick_with_templates,
    template_scores,
)
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.pipeline.sequence import run_step
from napari_graphwire.simulate.micrographs import simulate_micrographs

PIXEL_SIZE = 5.0


def picked(picking):
    return run_step(Run(NO_PARTICLES, picking=picking), "pick").picking


def field(diameter_px, hollow, gap, size=400):
    """A noisy image of balls on a jittered grid, `gap` diameters apart, and their x and y."""
    rng, radius = np.random.default_rng(0), diameter_px / 2
    line = np.arange(diameter_px, size - diameter_px, gap * diameter_px)
    centres = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2)
    centres = np.rint(centres + rng.uniform(-1, 1, centres.shape) * (gap - 1) * radius).astype(int)
    squared = centre_distance(2 * diameter_px + 1, 2) ** 2
    outer, inner = (np.sqrt(np.maximum(r**2 - squared, 0)) for r in (radius, hollow * radius))
    image = np.pad(rng.standard_normal((size, size)), diameter_px)
    for x, y in centres:
        image[y : y + len(squared), x : x + len(squared)] += (outer - inner) / radius
    return image[diameter_px:-diameter_px, diameter_px:-diameter_px], centres


def fit_blob(micrographs, diameter=None):
    return size_proposals(micrographs, diameter)[0].blob


def distances(places, others):
    return KDTree(others).query(places)[0]


@pytest.mark.parametrize(
    ("diameter_px", "hollow", "gap"), [(20, 0, 2), (44, 0, 1.5), (26, 0.75, 1.1), (26, 0.75, 2)]
)
def test_balls_and_shells_are_measured_and_picked_at_their_centres(diameter_px, hollow, gap):
    image, centres = field(diameter_px, hollow, gap)
    micrograph = binned(image, PIXEL_SIZE, None, 50)
    blob = fit_blob([micrograph])
    assert blob.is_clear
    assert blob.size == pytest.approx(diameter_px * PIXEL_SIZE, rel=0.15)
    picks = pick_blobs(micrograph, blob, blob.size)
    assert np.mean(distances(centres, picks) < 0.15 * diameter_px) > 0.95
    assert not KDTree(picks).query_pairs(0.99 * SPACING * blob.size / PIXEL_SIZE)


def test_white_protein_is_told_from_the_gaps_between_dark_particles():
    image, _ = field(26, 0.75, 1.4)
    dark, white = (fit_blob([binned(each, PIXEL_SIZE, None, 50)]) for each in (image, -image))
    assert not dark.is_white and white == replace(dark, is_white=True)


def test_the_wall_of_a_large_hollow_molecule_does_not_set_its_size():
    image, _ = field(80, 0.75, 1.6, size=900)
    found = size_proposals([binned(image, PIXEL_SIZE, None, 40)])
    assert found[0].blob.size == pytest.approx(400, rel=0.15)
    assert found[0].averages.shape[0] > 0 and all(each.merit < 1 for each in found[1:])


def test_a_grid_bar_hides_only_what_lies_under_it():
    image, centres = field(20, 0, 1.6)
    image[:, 220:] = 30 + 0.2 * image[:, 220:]
    micrograph = binned(image, PIXEL_SIZE, None, 50)
    picks = pick_blobs(micrograph, fit_blob([micrograph]), 110)
    assert picks[:, 0].max() < 220
    assert np.mean(distances(centres[centres[:, 0] < 185], picks) < 4) > 0.95


def test_picks_keep_off_a_rod():
    image, centres = field(20, 0, 3)
    y, x = np.indices(image.shape)
    away = np.abs(x - 0.6 * y - 90) / np.hypot(1, 0.6)
    image += 0.8 * np.sqrt(np.maximum(1 - (away / 8) ** 2, 0))
    micrograph = binned(image, PIXEL_SIZE, None, 50)
    picks = pick_blobs(micrograph, fit_blob([micrograph], 110), 110)
    strays = np.rint(picks[distances(picks, centres) > 10]).astype(int)
    assert np.count_nonzero(away[strays[:, 1], strays[:, 0]] < 8) <= 2
    is_free = (away[tuple(centres.T[::-1])] > 25) & (centres.min(axis=1) > 10)
    assert np.mean(distances(centres[is_free], picks) < 4) > 0.95


def test_noise_has_no_clear_blob():
    noise = np.random.default_rng(0).standard_normal((3, 400, 400))
    assert not fit_blob([binned(each, PIXEL_SIZE, None, 50) for each in noise]).is_clear


def test_picks_keep_off_carbon_ice_and_the_edges():
    image, centres = field(20, 0, 1.6)
    y, x = np.indices(image.shape)
    carbon, ice = x + 0.3 * y > 390, np.hypot(x - 120, y - 200) < 18
    image += 3 * ndimage.gaussian_filter(1.0 * carbon, 2) + 5 * ice
    micrograph = binned(image, PIXEL_SIZE, None, 50)
    picks = pick_blobs(micrograph, fit_blob([micrograph], 110), 110)
    columns, rows = np.rint(picks).astype(int).T
    assert not (carbon | ice)[rows, columns].any()
    assert picks.min() > 8 and picks.max() < 392
    is_free = ndimage.distance_transform_edt(~(carbon | ice))[tuple(centres.T[::-1])] > 50
    assert np.mean(distances(centres[is_free], picks) < 4) > 0.95


def test_templates_find_the_particles_that_are_not_known_yet(molecule, tmp_path):
    star = simulate_micrographs(molecule, 6.0, tmp_path, 1, 400, snr=0.1, clutter=False)
    table = read_blocks(tmp_path / "truth/picks.star")[-1].table()
    true = table[["rlnCoordinateX", "rlnCoordinateY"]].to_numpy(float)
    micrograph = binned_micrograph(picked(open_micrographs(star)), 0, 100)
    templates = make_templates([molecule], 192, 150)
    picks = pick_with_templates(micrograph, templates, 150, true[::2])
    assert np.mean(distances(true[1::2], picks) < 3) > 0.9
    assert distances(picks, true[::2]).min() >= SPACING * 25


def test_templates_are_blind_beyond_their_resolution(molecule):
    templates = make_templates([molecule], 192, 150)
    assert templates.resolution >= 20
    noise = np.random.default_rng(0).standard_normal((200, 200))
    micrograph = binned(noise, PIXEL_SIZE, None, 150)
    is_finer = micrograph.frequency > 1 / templates.resolution
    other = replace(micrograph, spectrum=np.where(is_finer, -1, 1) * micrograph.spectrum)
    one, two = (template_scores(each, templates)[14:-14, 14:-14] for each in (micrograph, other))
    assert is_finer.mean() > 0.3
    assert np.corrcoef(one.ravel(), two.ravel())[0, 1] > 0.999


@pytest.mark.parametrize("size", [48, 24])
def test_boxes_are_centred_and_lose_their_ramp(size):
    y, x = np.indices((100, 140))
    image = np.random.default_rng(0).standard_normal(x.shape) + 0.3 * x + 50
    image += 30 * np.exp(-((x - 90) ** 2 + (y - 40) ** 2) / 8)
    box, at_corner = Boxes(image, np.array([[90, 40], [0, 99]]), 48, size)[:]
    assert np.unravel_index(box.argmax(), box.shape) == (size // 2, size // 2)
    background = box[centre_distance(size, 2) > 0.375 * size]
    assert (background.mean(), background.std()) == pytest.approx((0, 1), abs=1e-3)
    assert abs(box[:, :4].mean() - box[:, -4:].mean()) < 0.5
    assert np.isfinite(at_corner).all()


@pytest.mark.parametrize(("name", "diameter"), [("apoferritin", 130), ("trpv1", 140)])
def test_the_diameter_of_real_particles(public_data, tmp_path, name, diameter):
    folder = public_data / "micrographs" / name
    size = open_micrographs(folder / "micrographs.star").micrographs.pixel_size
    files = sorted(folder.glob("*.mrc"))[:2]
    picking = open_micrographs(files, pixel_size=size, voltage=300, cs=2)
    assert picked(picking).diameter == pytest.approx(diameter, rel=0.2)

from itertools import pairwise

import gemmi
import numpy as np
import pytest
from scipy import fft
from scipy.spatial.transform import Rotation

from napari_graphwire.core.errors import Cancelled
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.atomic_model import AtomicModel, read_model
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.maps import model_fit
from napari_graphwire.maps.fsc import filtered, fsc, rfft_shells, signal_share
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.maps.model_fit import fit_model

WIDTH = 130.0
TURN = Rotation.from_rotvec([0.9, -1.7, 0.6]).as_matrix()
SHIFT = np.array([4.0, -6, 2])
FAR_AWAY = np.array([900.0, -300, 2000])


def chain(seed, radii=(25, 32, 40), corners=70):
    """(atoms, 3) rods between random points of an ellipsoid, in angstroms."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (4 * corners, 3))
    points = points[np.linalg.norm(points, axis=1) < 1][:corners] * radii
    rods = [np.linspace(a, b, int(np.linalg.norm(b - a)) + 2) for a, b in pairwise(points)]
    return np.concatenate(rods)


def model_of(atoms):
    none = np.zeros(0, int)
    return AtomicModel(atoms + FAR_AWAY, np.full(len(atoms), 7.0), none, none, gemmi.Structure())


def map_of(atoms, shell=14, box=32, mirrored=False):
    """A filtered noisy map whose half maps agree up to about `shell`, their FSC and pixel size."""
    places = (atoms @ TURN.T + SHIFT) * (-1 if mirrored else 1) / WIDTH
    fine = np.histogramdd(places[:, ::-1] * 96, [np.arange(97) - 48.5] * 3)[0]
    clean, rng = resample(fine, box, 3), np.random.default_rng(1)
    shells = rfft_shells(box).ravel()
    power = np.bincount(shells, np.abs(fft.rfftn(clean)).ravel() ** 2) / np.bincount(shells)
    gain = np.sqrt(6 * power / box**3) * np.minimum(np.arange(len(power)) / shell, 2) ** 4
    halves = [clean + filtered(rng.standard_normal(clean.shape), gain) for _ in range(2)]
    curve = fsc(*halves)
    return filtered(sum(halves) * ball_mask(box, 0.42), signal_share(curve)), curve, WIDTH / box


def error(fit, atoms, box=32):
    """The furthest that an atom is put from its place in the map's file, in angstroms."""
    placed = (atoms + FAR_AWAY) @ fit.matrix[:3, :3].T + fit.matrix[:3, 3]
    true = atoms @ TURN.T + SHIFT + box // 2 * WIDTH / box
    return np.linalg.norm(placed - true, axis=1).max()


@pytest.mark.parametrize(("mirrored", "box"), [(False, 32), (True, 32), (True, 33)])
def test_the_model_lands_in_the_map_of_the_right_hand(mirrored, box):
    atoms = chain(0)
    fit = fit_model(model_of(atoms), *map_of(atoms, box=box, mirrored=mirrored))
    assert fit.fits and fit.hand_known and fit.mirrored == mirrored
    assert np.linalg.det(fit.matrix) == pytest.approx(1) and error(fit, atoms, box) < 1
    assert fit.fsc.shape == (16,) and fit.fsc[:9].min() > 0.9
    assert (fit.fsc > fit.fsc_other_hand)[3:13].all()


@pytest.mark.parametrize("factor", [None, 1.06, 2])
def test_an_unknown_or_wrong_pixel_size_is_found(factor):
    atoms = chain(0)
    volume, curve, true = map_of(atoms)
    fit = fit_model(model_of(atoms), volume, curve, factor and factor * true)
    assert fit.hand_known and fit.pixel_size == pytest.approx(true, rel=0.01)
    assert np.linalg.det(fit.matrix) == pytest.approx(1)
    if factor is None:
        assert error(fit, atoms) < 1.5


def test_a_model_that_lacks_an_end_of_a_long_molecule_fits():
    atoms = chain(2, radii=(15, 20, 48))
    part = atoms[atoms[:, 2] < np.quantile(atoms[:, 2], 0.75)]
    fit = fit_model(model_of(part), *map_of(atoms, mirrored=True))
    assert fit.fits and fit.hand_known and fit.mirrored and error(fit, part) < 2


def test_a_capsid_of_merged_atoms_fits(monkeypatch):
    monkeypatch.setattr(model_fit, "_MOST_BEADS", 5000)
    subunit = chain(3, radii=(7, 9, 11), corners=12) + np.array([9, 14, 36])
    atoms = (subunit @ symmetry_group("I")).reshape(-1, 3)
    fit = fit_model(model_of(atoms), *map_of(atoms, shell=22, box=48, mirrored=True))
    assert len(atoms) > 5000 and fit.fits and fit.hand_known and fit.mirrored


@pytest.mark.parametrize("shell", [7, 14])
def test_another_molecule_of_the_same_outline_does_not_fit(shell):
    fit = fit_model(model_of(chain(1)), *map_of(chain(0), shell))
    assert not fit.fits and not fit.hand_known


def test_a_coarse_map_fits_without_a_hand():
    atoms = chain(0)
    fit = fit_model(model_of(atoms), *map_of(atoms, shell=4, mirrored=True))
    assert fit.fits and not fit.hand_known
    assert np.linalg.det(fit.matrix) == pytest.approx(1)


def test_a_nearly_mirror_symmetric_molecule_fits_without_a_hand():
    half = chain(0, corners=35)
    atoms = np.concatenate([half, half[40:] * [-1, 1, 1]])
    fit = fit_model(model_of(atoms), *map_of(atoms))
    assert fit.fits and not fit.hand_known


def test_an_empty_map_fits_nothing():
    fit = fit_model(model_of(chain(0)), np.zeros((16,) * 3, np.float32), np.zeros(8), None)
    assert not fit.fits and np.isfinite(fit.matrix).all() and np.isfinite(fit.fsc).all()


def test_the_search_can_be_cancelled():
    def progress(message, done):
        if done > 0.2:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_model(model_of(chain(0)), *map_of(chain(0)), progress=progress)


def test_a_deposited_model_fits_a_map_of_real_particles(public_data):
    volume, pixel_size = read_volume(public_data / "tutorial" / "truth" / "volume.mrc")
    model = read_model(public_data / "models" / "betagal_6cvm.pdb.gz")
    fit = fit_model(model, volume, np.ones(len(volume) // 2), pixel_size)
    assert fit.hand_known and fit.pixel_size == pytest.approx(pixel_size, rel=0.02)

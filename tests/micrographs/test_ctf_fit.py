import mrcfile
import numpy as np
import pytest
import starfile
from PIL import Image
from scipy import fft, ndimage

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.micrographs import read_micrograph, read_micrographs
from napari_graphwire.micrographs.ctf_fit import (
    Expected,
    fit_ctf,
    fit_spectrum,
)
from napari_graphwire.micrographs.ice_ring import contradicting_ring
from napari_graphwire.micrographs.ring_pictures import (
    first_rings_angstrom,
    fit_picture,
    ring_picture,
    ring_profile,
)
from napari_graphwire.micrographs.spectrum import amplitude_spectrum

OPTICS = (300.0, 2.7, 0.1)
WAVELENGTH = 0.019687


def noise(power, pixel_size, shape=(768, 1000)):
    """An image whose power is a function of the frequency and the azimuth."""
    kx, ky = np.meshgrid(fft.rfftfreq(shape[1], pixel_size), fft.fftfreq(shape[0], pixel_size))
    white = fft.rfft2(np.random.default_rng(0).standard_normal(shape, np.float32))
    return fft.irfft2(white * np.sqrt(power(np.hypot(kx, ky), np.arctan2(ky, kx))), shape)


def rings(u, v, angle):
    def power(k, azimuth):
        defocus = (u + v) / 2 + (u - v) / 2 * np.cos(2 * (azimuth - np.radians(angle)))
        phase = np.pi * WAVELENGTH * k**2 * (defocus - 2.7e7 / 2 * WAVELENGTH**2 * k**2)
        return 1 + 1 / (1 + 30 * k) + np.sin(phase + np.arcsin(0.1)) ** 2 * np.exp(-25 * k**2)

    return power


def ice_rings(k, azimuth):
    return sum(5 * np.exp(-(((k - 1 / spacing) / 0.003) ** 2)) for spacing in (3.9, 3.67, 3.44))


def mean_defocus(fit):
    return (fit.defocus_u_angstrom + fit.defocus_v_angstrom) / 2


@pytest.mark.parametrize(
    ("pixel_size", "shape", "u", "v", "angle"),
    [
        (0.5, (1500, 2000), 12_500, 11_000, 30),
        (1.0, (1024, 1024), 3_400, 2_800, 100),
        (1.5, (1001, 703), 25_000, 20_000, 160),
        (2.0, (1024, 1024), 61_000, 59_000, 70),
        (7.0, (512, 1400), 46_000, 42_000, 125),
        (1.5, (1024, 1024), 26_000, 14_000, 55),
        (1.5, (1024, 1024), 91_000, 89_000, 10),
    ],
)
def test_defocus_and_astigmatism_are_found(pixel_size, shape, u, v, angle):
    fit = fit_ctf(noise(rings(u, v, angle), pixel_size, shape), pixel_size, *OPTICS)
    assert fit.has_rings
    assert (fit.defocus_u_angstrom, fit.defocus_v_angstrom) == pytest.approx((u, v), rel=0.02)
    assert fit.defocus_angle_deg == pytest.approx(angle, abs=5)


def test_carbon_crystalline_ice_and_an_offset_do_not_mislead():
    image = noise(lambda *at: rings(18e3, 18e3, 0)(*at) + ice_rings(*at), 1.2)
    image -= 8 * (np.add.outer(np.arange(768), 0.3 * np.arange(1000)) < 250)
    assert mean_defocus(fit_ctf(image + 1e4, 1.2, *OPTICS)) == pytest.approx(18e3, rel=0.01)


@pytest.mark.parametrize(("u", "v"), [(160_000, 158_000), (60_000, 20_000), (900, 700)])
def test_a_ctf_past_the_range_gets_no_confident_wrong_fit(u, v):
    fit = fit_ctf(noise(rings(u, v, 20), 1.5), 1.5, *OPTICS)
    assert not fit.has_rings or mean_defocus(fit) == pytest.approx((u + v) / 2, rel=0.05, abs=300)


def test_a_weak_spectrum_is_fitted_within_what_the_others_show():
    image = noise(lambda *at: 55 + rings(21e3, 19e3, 30)(*at), 2.0)
    assert np.isnan(mean_defocus(fit_ctf(image, 2.0, *OPTICS)))
    others = np.array([[13e3, 11e3, 28], [27e3, 25e3, 33]])
    fit = fit_ctf(image, 2.0, *OPTICS, expected=Expected.from_fits(others, np.zeros((2, 2))))
    assert not fit.has_rings and mean_defocus(fit) == pytest.approx(20e3, rel=0.03)


@pytest.mark.parametrize(("tilt_deg", "axis"), [(0, 1), (40, 1), (-25, 0)])
def test_a_tilted_stage_gives_a_plane(tilt_deg, axis):
    side, strips, slope = 1280, 16, np.tan(np.radians(tilt_deg))
    image = np.empty((side, side))
    for strip in np.arange(side).reshape(strips, -1):
        defocus = 18e3 + slope * 2.5 * (strip.mean() - side / 2)
        whole = noise(rings(defocus + 300, defocus - 300, 70), 2.5, (side, side))
        image.swapaxes(0, axis)[strip] = whole.swapaxes(0, axis)[strip]
    fit = fit_ctf(image, 2.5, *OPTICS)
    assert mean_defocus(fit) == pytest.approx(18e3, rel=0.01)
    assert fit.tilt == pytest.approx((slope, 0) if axis else (0, slope), abs=0.1)


def test_an_ice_ring_shows_a_wrong_pixel_size():
    def icy(k, azimuth):
        return rings(18e3, 18e3, 0)(k, azimuth) + 2 * np.exp(-(((k - 1 / 3.67) / 0.003) ** 2))

    right, wrong = (fit_ctf(noise(icy, 1.2), size, *OPTICS).ice_ring_angstrom for size in (1.2, 1))
    assert contradicting_ring([right] * 3) is None and contradicting_ring([wrong]) is None
    assert contradicting_ring([wrong] * 3) == pytest.approx(3.67 / 1.2, rel=0.01)
    assert fit_ctf(noise(rings(6e3, 6e3, 0), 1.2), 1, *OPTICS).ice_ring_angstrom is None


def test_the_resolution_is_where_the_rings_end():
    image = noise(lambda k, at: np.where(k < 1 / 7, rings(15e3, 15e3, 0)(k, at), 1.45), 1.5)
    assert fit_ctf(image, 1.5, *OPTICS).resolution_angstrom == pytest.approx(7, rel=0.1)


@pytest.mark.parametrize(
    "power",
    [
        lambda k, _: 0 * k,
        lambda k, _: 1 + 0 * k,
        lambda k, _: 1e-6 + (k < 0.1),
        lambda k, _: 1e-4 + np.exp(-300 * k**2),
        lambda k, at: 1 + ice_rings(k, at),
        lambda k, _: 1 + 300 * np.sinc(120 * k) ** 2 * np.exp(-600 * k**2),
    ],
    ids=["blank", "white", "cut off", "blurred", "ice", "hollow spheres"],
)
def test_no_defocus_is_invented(power):
    fit = fit_ctf(image := noise(power, 1.5), 1.5, *OPTICS)
    assert not fit.has_rings
    assert np.isnan([mean_defocus(fit), fit.defocus_angle_deg, fit.resolution_angstrom]).all()
    assert all(np.isfinite(part).all() for part in ring_picture(*amplitude_spectrum(image, 1.5), 0))


@pytest.mark.parametrize("cutoff_angstrom", [9, 13])
def test_the_marks_of_compression_beyond_a_filter_are_no_rings(tmp_path, cutoff_angstrom):
    image = noise(lambda k, _: 1.0 * (k * cutoff_angstrom < 1), 1.8)
    grey = (128 + 30 * image / image.std()).clip(0, 255).astype(np.uint8)
    Image.fromarray(grey).save(tmp_path / "a.jpg", quality=60)
    assert not fit_ctf(np.asarray(Image.open(tmp_path / "a.jpg")), 1.8, *OPTICS).has_rings


@pytest.mark.parametrize(("side", "pixel_size"), [(64, 0.5), (64, 7), (100, 14.9), (300, 40)])
def test_tiny_fields_and_huge_pixels_have_no_rings(side, pixel_size):
    image = np.random.default_rng(0).normal(size=(side, side))
    assert not fit_ctf(image, pixel_size, *OPTICS).has_rings


def test_the_picture_has_the_fitted_rings_opposite_the_measured_ones():
    ctf = Ctf(*np.array([[16e3, 12e3, 40, *OPTICS, 0]]).T)
    whole = amplitude_spectrum(noise(rings(16e3, 12e3, 40), 2.0), 2.0)
    spectrum, pixel_size = ring_picture(*whole, first_rings_angstrom(ctf))
    picture = fit_picture(spectrum, pixel_size, ctf)
    half = len(picture) // 2
    assert picture.dtype == np.float32 and np.array_equal(picture[:, half:], spectrum[:, half:])
    fitted, measured = picture[1:, 1:half], picture[:0:-1, :half:-1]
    assert np.corrcoef(fitted.ravel(), measured.ravel())[0, 1] > 0.5
    assert np.array_equal(fit_picture(spectrum, pixel_size, None), spectrum)
    frequency, measured, fitted = ring_profile(*whole, ctf)
    assert frequency[-1] > 0.98 / 4 and np.corrcoef(measured, fitted)[0, 1] > 0.7


@pytest.mark.parametrize(
    ("image", "pixel_size", "voltage"),
    [
        (np.ones((20, 200)), 1, 300),
        (np.full((99, 99), np.nan), 1, 300),
        (np.eye(99), 0, 300),
        (np.eye(99), 1, 0),
    ],
)
def test_bad_input_is_refused(image, pixel_size, voltage):
    with pytest.raises(GraphwireError):
        fit_ctf(image, pixel_size, voltage, 2.7, 0.1)


def test_the_tutorials_defocus_is_found(public_data):
    folder = public_data / "micrographs/spectra"
    for row in starfile.read(folder / "micrographs_ctf.star")["micrographs"][::3].itertuples():
        fit = fit_spectrum(mrcfile.read(folder / row.rlnCtfPowerSpectrum), 1.3996, 200, 1.4, 0.1)
        assert mean_defocus(fit) == pytest.approx((row.rlnDefocusU + row.rlnDefocusV) / 2, rel=0.03)


@pytest.mark.parametrize("name", ["apoferritin", "trpv1", "betagal"])
def test_real_micrographs_are_fitted_unless_filtered(public_data, name):
    found = read_micrographs(public_data / "micrographs" / name / "truth/micrographs_ctf.star")
    optics = found.voltage_kv[0], found.spherical_aberration_mm[0], found.amplitude_contrast[0]
    for path, defocus in list(zip(found.paths, mean_defocus(found.ctf), strict=True))[:10:5]:
        image = read_micrograph(path)
        expected = np.nan if name == "betagal" else defocus
        fit = fit_ctf(image, found.pixel_size, *optics)
        assert mean_defocus(fit) == pytest.approx(expected, rel=0.03, nan_ok=True)
    blurred = ndimage.gaussian_filter(image, 20 / found.pixel_size)
    blurred += np.random.default_rng(0).normal(0, 0.05 * blurred.std(), blurred.shape)
    assert not fit_ctf(blurred, found.pixel_size, *optics).has_rings

"""The prepare step: bin, whiten and centre the particles, and find their principal components."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_graphwire.core.duplicates import blank_warnings, first_copies
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.core.picks import filaments
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.binning import bin_images
from napari_graphwire.images.centring import fitted_centring
from napari_graphwire.images.components import Components, expand_all, principal_components
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import last_shell, point_count, to_images, to_spectra
from napari_graphwire.images.observations import Observations, WorkingParticles
from napari_graphwire.images.survey import (
    band_limit,
    contrast_sigmas,
    noise_spectrum,
    particle_radius_px,
)
from napari_graphwire.images.thon_rings import ring_agreement
from napari_graphwire.io.stack_part import StackPart
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.particle_results import Prepared
from napari_graphwire.pipeline.run import Run

_SURVEY_COUNT = 3000  # so many images give the contrast sign, the radius and the noise
_CLEAR_CONTRAST = 5.0  # standard errors, for the contrast sign to count as detected
_latest: ContextVar[list | None] = ContextVar("observations", default=None)


class FirstLook(NamedTuple):
    """Some particles at the working box, phase flipped and white, and what they show.

    Attributes:
        radius_px: As estimated, whatever the settings say.
        is_clear: False if the contrast had to be guessed.
    """

    images: np.ndarray
    contrast: str
    radius_px: float
    is_clear: bool


def first_look(run: Run) -> FirstLook:
    """What `prepare` will find, from only the images that it surveys."""
    rows = _surveyed_among(np.arange(run.particles.count))
    box = min(run.particles.box, run.settings.working_box)
    sample = bin_images(StackPart(run.particles.images, rows), box).astype(np.float32)
    blank_warnings(first := first_copies(sample))
    return _looked_at(run, sample[first >= 0], rows[first >= 0])


def _surveyed_among(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _SURVEY_COUNT)]


def _looked_at(run: Run, sample: np.ndarray, rows: np.ndarray) -> FirstLook:
    flipped = _phase_flipped(sample, effective_ctf(run), rows, run.field_of_view)
    sigmas, contrast = contrast_sigmas(flipped), run.settings.contrast
    is_clear = contrast != "auto" or abs(sigmas) >= _CLEAR_CONTRAST
    if contrast == "auto":
        contrast = "dark" if sigmas < -_CLEAR_CONTRAST else "white"
    flipped = -flipped if contrast == "dark" else flipped
    return FirstLook(flipped, contrast, particle_radius_px(flipped), is_clear)


def prepare(run: Run, handover: Handover, progress: Progress) -> Run:
    particles = run.particles
    box = min(particles.box, run.settings.working_box)
    images = bin_images(particles.images, box, span(progress, 0, 0.6))
    first_copy = first_copies(images)
    warnings = unusable_warnings(first_copy)
    intact = np.flatnonzero(first_copy >= 0)
    rows = _surveyed_among(intact)
    sample = images[rows].astype(np.float32)
    ctf, width_angstrom = effective_ctf(run), run.field_of_view
    _, contrast, radius_px, is_clear = _looked_at(run, sample, rows)
    if not is_clear:
        warnings.append("The mean image shows no particle, so protein is taken to be white.")
    if contrast == "dark":
        np.negative(images, out=images)
    radius_px = _given_radius_px(run, box) or radius_px
    noise_power = noise_spectrum(sample, radius_px)
    if (limit := band_limit(noise_power)) < last_shell(box):
        length = f"{width_angstrom / limit:.0f} Å" if width_angstrom else f"shell {limit}"
        warnings.append(
            f"The images were low-pass filtered or upsampled: they end at about {length}. No "
            "finer resolution is stated. Use the unfiltered images to get more."
        )

    # A filament's layer lines would pass for rings.
    has_rings = filaments(particles.table) is None
    rings = Evidence()
    if ctf and width_angstrom and has_rings:
        rings = ring_agreement(images, ctf, width_angstrom)

    progress("Centring particles", 0.65)
    observed = _observed(run, images, -1 if contrast == "dark" else 1, noise_power)
    shifts, radius_fraction = given_shifts(particles), radius_px / box
    if centring := fitted_centring(observed.part(intact), shifts[intact], radius_fraction):
        shifts = centring.shifts(observed, shifts)
    progress("Steerable PCA", 0.85)
    components = principal_components(observed.part(intact), shifts[intact], radius_fraction)
    prepared = Prepared(
        images=images,
        first_copy=first_copy,
        pixel_size=width_angstrom / box if width_angstrom else None,
        contrast=contrast,
        noise_power=noise_power,
        warnings=tuple(warnings),
        rings=rings,
        **described_by(components, observed, shifts, radius_fraction, box),
    )
    handover.centring, handover.components = centring, components
    return replace(run, prepared=prepared)


def described(
    observed: Observations,
    shifts: np.ndarray,
    radius_fraction: float,
    box: int,
    typical: slice | np.ndarray = slice(None),
) -> dict[str, Any]:
    """The fields of `Prepared` that follow from shifts and a radius, both fractions of the box.

    The principal components are those of the `typical` rows.
    """
    components = principal_components(observed.part(typical), shifts[typical], radius_fraction)
    return described_by(components, observed, shifts, radius_fraction, box)


def described_by(
    components: Components,
    observed: Observations,
    shifts: np.ndarray,
    radius_fraction: float,
    box: int,
) -> dict[str, Any]:
    basis, power, mean = components
    return {
        "radius_px": radius_fraction * box,
        "snr": float((power.sum() + mean @ mean) / point_count(observed.shell)),
        "origins": (shifts * box).astype(np.float32),
        "coefficients": expand_all(observed, shifts, basis) - mean,
        "frequencies": basis.frequencies,
        "signal_power": power,
    }


def measured_radius_px(run: Run, rows: np.ndarray) -> float:
    """The radius of some of the prepared particles, unless the user gave one for all."""
    assert run.prepared is not None
    rows = _surveyed_among(rows)
    sample = run.prepared.images[rows].astype(np.float32)
    flipped = _phase_flipped(sample, effective_ctf(run), rows, run.field_of_view)
    return _given_radius_px(run, run.prepared.box) or particle_radius_px(flipped)


def effective_ctf(run: Run) -> Ctf | None:
    if run.particles.ctf and not run.pixel_size:
        raise GraphwireError(
            "The particles have CTF parameters but no pixel size. Give it in the settings "
            "(--pixel-size)."
        )
    return run.ctf


def observations(run: Run, prepared: Prepared) -> Observations:
    return _observed(run, prepared.images, prepared.sign, prepared.noise_power)


@contextmanager
def sharing_observations() -> Iterator[Callable[[], None]]:
    """The enclosed steps transform their particles once. Yields a function that frees them."""
    latest: list = []
    token = _latest.set(latest)
    try:
        yield latest.clear
    finally:
        _latest.reset(token)


def _observed(run: Run, images: np.ndarray, sign: int, noise_power: np.ndarray) -> Observations:
    latest = _latest.get()
    if latest and latest[0] is images:
        return latest[1]
    observed = working_particles(run, images.shape[-1], sign, noise_power).observed(images)
    if latest is not None:
        latest[:] = images, observed
    return observed


def working_particles(run: Run, box: int, sign: int, noise_power: np.ndarray) -> WorkingParticles:
    stack = StackPart(run.particles.images, np.arange(run.particles.count))
    return WorkingParticles(stack, box, sign, noise_power, effective_ctf(run), run.field_of_view)


def given_shifts(particles: Particles) -> np.ndarray:
    """(count, 2) the input's shifts as fractions of the box; zeros where it has none."""
    if particles.origins is None:
        return np.zeros((particles.count, 2))
    return np.nan_to_num(particles.origins) / particles.box


def _given_radius_px(run: Run, box: int) -> float | None:
    if run.settings.diameter is None:
        return None
    fraction = run.settings.diameter / (run.field_of_view or run.particles.box)
    return float(np.clip(fraction / 2, 0.1, 0.5)) * box


def _phase_flipped(
    sample: np.ndarray, ctf: Ctf | None, rows: slice | np.ndarray, width_angstrom: float | None
) -> np.ndarray:
    if not (ctf and width_angstrom):
        return sample
    box = sample.shape[-1]
    shell = last_shell(box)
    signs = np.sign(ctf_values(ctf, rows, shell, width_angstrom))
    return to_images(to_spectra(sample, shell) * signs, shell, box)


def unusable_warnings(first: np.ndarray) -> list[str]:
    copies = np.flatnonzero((first != np.arange(len(first))) & (first >= 0))
    return blank_warnings(first) + [
        f"{len(copies):,} images are exact duplicates; image {row + 1} repeats image "
        f"{first[row] + 1}. Only the first of each counts towards the map."
        for row in copies[:1]
    ]

"""The first step: from input particles to steerable coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_graphwire.errors import GraphwireError
from napari_graphwire.images.binning import bin_images, first_copies
from napari_graphwire.images.centring import centring_shifts
from napari_graphwire.images.components import expand_all, principal_components
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import last_shell, to_images, to_spectra
from napari_graphwire.images.observations import Observations, observe
from napari_graphwire.images.survey import contrast_evidence, noise_spectrum, particle_radius
from napari_graphwire.images.thon_rings import ring_agreement
from napari_graphwire.particles import Ctf, Particles
from napari_graphwire.pipeline.state import Prepared, Run
from napari_graphwire.progress import Progress, span

_SURVEY_COUNT = 3000
_CLEAR_CONTRAST = 5.0


def prepare(run: Run, progress: Progress) -> Prepared:
    particles = run.particles
    box = min(particles.box, run.settings.working_box)
    images = bin_images(particles.images, box, span(progress, 0, 0.6))
    warnings = _duplicate_warnings(images)
    rows = slice(None, None, -(-particles.count // _SURVEY_COUNT))
    sample = images[rows].astype(np.float32)
    ctf, width = effective_ctf(run), run.field_of_view
    flipped = _phase_flipped(sample, ctf, rows, width)

    evidence = contrast_evidence(flipped)
    contrast = run.settings.contrast
    if contrast == "auto":
        contrast = "dark" if evidence < -_CLEAR_CONTRAST else "white"
        if abs(evidence) < _CLEAR_CONTRAST:
            warnings.append("The mean image shows no particle, so protein is taken to be white.")
    if contrast == "dark":
        np.negative(images, out=images)
        flipped = -flipped
    radius = _given_radius(run, box) or particle_radius(flipped)
    noise_power = noise_spectrum(sample, radius)

    progress("Centring particles", 0.65)
    observed = observe(images, noise_power, ctf, width)
    shifts = centring_shifts(observed, given_shifts(particles), radius / box)
    progress("Steerable PCA", 0.85)
    return Prepared(
        images=images,
        pixel_size=width / box if width else None,
        contrast=contrast,
        noise_power=noise_power,
        warnings=tuple(warnings),
        rings=ring_agreement(images, ctf, width) if ctf and width else {},
        **described(observed, shifts, radius / box, box),
    )


def described(
    observed: Observations,
    shifts: np.ndarray,
    radius: float,
    box: int,
    typical: slice | np.ndarray = slice(None),
) -> dict[str, Any]:
    """The fields of `Prepared` that follow from shifts and a radius, both shares of the box.

    The principal components are those of the `typical` rows.
    """
    basis, power, mean = principal_components(observed.part(typical), shifts[typical], radius)
    return {
        "radius": radius * box,
        "snr": float((power.sum() + mean @ mean) / observed.spectra.shape[1]),
        "origins": (shifts * box).astype(np.float32),
        "coefficients": expand_all(observed, shifts, basis) - mean,
        "frequencies": basis.frequencies,
        "signal_power": power,
    }


def effective_ctf(run: Run) -> Ctf | None:
    ctf = run.particles.ctf
    if ctf and not run.pixel_size:
        raise GraphwireError(
            "The particles have CTF parameters but no pixel size. Give it in the settings "
            "(--pixel-size)."
        )
    return replace(ctf, phase_flipped=True) if ctf and run.settings.phase_flipped else ctf


def observations(run: Run, prepared: Prepared) -> Observations:
    return observe(prepared.images, prepared.noise_power, effective_ctf(run), run.field_of_view)


def given_shifts(particles: Particles) -> np.ndarray:
    """(count, 2) the input's shifts as shares of the box; zeros where it has none."""
    if particles.origins is None:
        return np.zeros((particles.count, 2))
    return np.nan_to_num(particles.origins) / particles.box


def _given_radius(run: Run, box: int) -> float | None:
    if run.settings.diameter is None:
        return None
    share = run.settings.diameter / (run.field_of_view or run.particles.box)
    return float(np.clip(share / 2, 0.1, 0.5)) * box


def _phase_flipped(
    sample: np.ndarray, ctf: Ctf | None, rows: slice, width: float | None
) -> np.ndarray:
    if not (ctf and width):
        return sample
    box = sample.shape[-1]
    shell = last_shell(box)
    signs = np.sign(ctf_values(ctf, rows, shell, width))
    return to_images(to_spectra(sample, shell) * signs, shell, box)


def _duplicate_warnings(images: np.ndarray) -> list[str]:
    first = first_copies(images)
    copies = np.flatnonzero(first != np.arange(len(first)))
    if not len(copies):
        return []
    return [
        f"{len(copies):,} images are exact duplicates; image {copies[0] + 1} repeats image "
        f"{first[copies[0]] + 1}. Only the first of each counts towards the map."
    ]

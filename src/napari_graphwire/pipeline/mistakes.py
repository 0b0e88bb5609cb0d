"""Mistakes in what was stated about the images, each in words and as settings that mend it."""

from typing import Any, NamedTuple

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.micrographs.own_picks import changed_settings, misreading_text
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import flag_words
from napari_graphwire.poses.verdict import (
    LEAST_DEFOCUS,
    CtfFault,
    ctf_fault,
    is_negative,
    reading_gains,
    ring_fit,
)

_MICROMETRE = 1e4  # angstroms
_FIT_AGAIN = "Check the pixel size, the voltage and the defocus's unit, or fit the CTF again."


class Mistake(NamedTuple):
    """`kind`, `figure`, `text` and `remedy` are a finding's. `changes` are settings by name."""

    kind: str
    figure: float
    text: str
    remedy: str
    changes: dict[str, Any]


def stated_mistake(run: Run) -> Mistake | None:
    """The picks and the CTF's rings can show one before there are poses."""
    if run.picking and (better := run.picking.better_reading):
        changes = changed_settings(run.picking.reading, better)
        flags = " ".join(word for each in changes.items() for word in flag_words(*each))
        text = misreading_text(run.picking.reading, better)
        return Mistake("coordinates", better.scale, text, f"Run again with {flags}.", changes)
    if run.prepared is None:
        return None
    evidence = run.prepared.rings | (run.orientation.evidence if run.orientation else Evidence())
    if fault := ctf_fault(evidence):
        figure = reading_gains(evidence).get(fault, float(np.nan_to_num(evidence.stated_rings)))
        return Mistake("ctf", figure, *_on_ctf(run, fault, evidence))
    if is_negative(evidence):
        other = "white" if run.prepared.contrast == "dark" else "dark"
        text = (
            f"The map looks like a molecule's negative, so protein is probably {other} in these "
            f"images, and not {run.prepared.contrast}."
        )
        remedy = f"Run again with --contrast {other}."
        return Mistake("contrast", evidence.skewness, text, remedy, {"contrast": other})
    return None


def _on_ctf(run: Run, fault: CtfFault, evidence: Evidence) -> tuple[str, str, dict]:
    settings, stated = run.settings, evidence.stated_defocus
    match fault:
        case "flip":
            return _on_flipping(run)
        case "radians":
            return (
                "The images fit clearly better if the phase shifts are in radians, as cisTEM "
                "writes them, and not in degrees.",
                "Run again with --phase-shift-radians.",
                {"phase_shift_radians": True},
            )
        case "scale":
            assert run.pixel_size is not None
            factor = evidence.pixel_factor
            size, scale = _rounded(factor * run.pixel_size), settings.defocus_scale / factor**2
            return (
                f"The images fit the CTF clearly better at {size:g} Å per pixel than at the stated "
                f"{run.pixel_size:.3g} Å.",
                f"Check it, and run again with --pixel-size {size:g}. If the stated size is right, "
                "the voltage or the unit of the defocus is wrong, which "
                f"--defocus-scale {_rounded(scale):g} makes up for.",
                {"pixel_size": size},
            )
        case "no_ctf":
            return (
                "The images fit clearly better without the stated defocus values, so these are "
                "wrong, or the CTF has been corrected already.",
                "Fit the CTF again, or extract the particles without correcting it.",
                {},
            )
        case "defocus_sign":
            return (
                f"The stated defocus is negative, typically {stated:.0f} Å.",
                "Underfocus is positive here, as in RELION: change the sign of the defocus "
                f"columns, or run again with --defocus-scale {-settings.defocus_scale:g}.",
                {"defocus_scale": -settings.defocus_scale},
            )
        case "defocus_unit":
            scale = settings.defocus_scale * _MICROMETRE
            return (
                f"The stated defocus is typically {stated:.3g} Å. Under {LEAST_DEFOCUS:.0f} Å, "
                "that looks like another unit.",
                f"Give the defocus in angstroms. For micrometres, --defocus-scale {scale:g} does.",
                {"defocus_scale": scale},
            )
    fit, best, defocus = ring_fit(evidence, fault)
    text = (
        f"The stated defocus, typically {stated / _MICROMETRE:.2f} µm, does not fit the rings in "
        f"the particles' power spectrum (correlation {fit:.2f}); about "
        f"{defocus / _MICROMETRE:.1f} µm does ({best:.2f})."
    )
    return text, _FIT_AGAIN, {}


def _on_flipping(run: Run) -> tuple[str, str, dict]:
    """One setting says that the images are flipped, and another that the file is wrong to."""
    assert run.ctf is not None and run.particles.ctf is not None
    was_flipped = run.ctf.phase_flipped
    text = "The images fit clearly better as phase flipped, though that was not stated."
    if was_flipped:
        text = "The images were said to be phase flipped, but fit clearly better as unflipped."
    name, value = (
        ("unflipped", was_flipped)
        if run.particles.ctf.phase_flipped
        else ("phase_flipped", not was_flipped)
    )
    return text, f"Run again with {flag_words(name, value)[0]}.", {name: value}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

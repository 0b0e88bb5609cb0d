"""Whether a map is right. A confident wrong map is the worst outcome, so all checks must pass.

The limits were set on the first rounds of `benchmarks/verdicts.py`.
"""

from typing import Literal

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.poses.score import CLEAR

MIN_AGREEMENT = 0.4
MIN_CONSISTENCY = 0.96
MIN_COVERAGE = 0.5
# Where poses are faint, noise that was aligned to a wrong map is consistent too, so the detail must
# look like a molecule's. Where they are sharp, it must only not look like its negative.
SHARP_AGREEMENT = 0.9
MIN_SKEWNESS_FAINT, MIN_SKEWNESS_SHARP = 0.25, -0.3
# Under T, O and I the halves share most of their band, so poses that fit noise are found again too.
_LEAST_SHELL_SIGNAL = 4.5  # a log likelihood for each particle; blobs picked from noise reach 3
_FEW, _AGREEMENT_OF_FEW = 200, 0.85  # a wrong map can fit a hundred particles with 77%
_WELL_FOUND = 0.65  # what the agreement lacks of this, the skewness must make up for

# Rings are clear if some defocus fits them this well. The stated one must reach a share of that.
_CLEAR_RINGS, _CLEAR_TREND, _MIN_RING_SHARE = 0.76, 0.5, 0.3
_TREND_ERRORS = 4  # the best of the many scales that are tried reaches about three by chance
_MIN_TREND = 0.2  # rings that follow the stated defocus this well confirm it
LEAST_DEFOCUS = 100.0  # angstroms; a smaller number is in another unit
# No real molecule is perfectly symmetric, so a subgroup's mean gain must also reach this share of
# the gains' spread.
_ASYMMETRIC = 0.25
_NEEDED = "pose_agreement", "consistency", "skewness", "view_coverage", "particles_used"
CtfFault = Literal[
    "defocus_sign", "defocus_unit", "flip", "scale", "radians", "no_ctf", "trend", "rings"
]


def verdict(evidence: Evidence, sought: bool = False) -> tuple[bool, str]:
    """Whether the map is right, and why, with the likeliest cause first if it is not.

    If the point group was `sought`, it is no suspect.
    """
    figures = dict.fromkeys(_NEEDED, np.nan) | dict(evidence)
    if lacking := [name for name, value in figures.items() if not np.isfinite(value)]:
        return False, (
            f"The map could not be checked, as {' and '.join(lacking)} could not be measured. "
            "The images may be too few, or broken."
        )
    agreement, consistency = evidence.pose_agreement, evidence.consistency
    if is_empty(evidence):
        return False, (
            "The boxes show no particle: noise alone explains them as well as a map does. Check "
            "that the picks lie on particles, and that they belong to these images."
        )
    if ctf_fault(evidence):
        return False, "The map was made with a CTF that does not fit the images. Correct the CTF."
    if subgroup := winning_subgroup(evidence):
        # Any wrong map gains by the freedom of a subgroup.
        is_sound = agreement >= MIN_AGREEMENT and consistency >= MIN_CONSISTENCY
        claim = "is too high" if is_sound else "may be too high, or the search has gone astray"
        return False, (
            f"The imposed symmetry {claim}: particles that were left out of the map fit it "
            f"clearly better under {subgroup}. Run again with {subgroup}, or with auto."
        )
    if evidence.symmetry_gain > CLEAR and agreement < SHARP_AGREEMENT:
        return False, (
            "The map is uneven for want of its symmetry: particles that were left out of it fit "
            f"clearly better under a point group. {'Name yours.' if sought else 'Impose it.'}"
        )
    sharp = agreement >= SHARP_AGREEMENT
    symmetry = "No point group was found." if sought else "Check the symmetry too."
    if agreement < MIN_AGREEMENT:
        return False, (
            f"The two half sets agree on only {agreement:.0%} of the poses. The images may be too "
            f"noisy or too few. {symmetry}"
        )
    if evidence.piece_radius > 0 and not sharp:
        return False, (
            "The map is in separate pieces, of which one may be the particle's neighbour. Check "
            "the diameter. If the molecule does have separate parts, add particles."
        )
    if evidence.particles_used < _FEW and agreement < _AGREEMENT_OF_FEW:
        return False, (
            f"The two half sets agree on only {agreement:.0%} of the poses, which is too little "
            f"for so few particles. Add more. {symmetry}"
        )
    if consistency < MIN_CONSISTENCY:
        cause = "The sample may be a mixture" if sharp else "The images may be too noisy, or mixed"
        return False, (
            f"The map explains only {consistency:.0%} of the signal in the class averages. "
            f"{cause}. {symmetry}"
        )
    faint = MIN_SKEWNESS_FAINT + max(0, _WELL_FOUND - agreement)
    if evidence.skewness < (MIN_SKEWNESS_SHARP if sharp else faint):
        return False, (
            "The map's detail looks like noise: it has as much negative density as positive. "
            f"The images may be too noisy or too few, or the contrast sign wrong. {symmetry}"
        )
    if evidence.shell_signal < _LEAST_SHELL_SIGNAL:
        return False, (
            "The boxes fit the map hardly better than picked noise would. The picks may be noise, "
            "or the images too noisy."
        )
    if evidence.view_coverage < MIN_COVERAGE:
        return False, (
            f"The views cover only {evidence.view_coverage:.0%} of the directions, so the map "
            "may be stretched or bent. Add particles with other views."
        )
    return True, (
        f"The two half sets agree on {agreement:.0%} of the poses, and the map explains the class "
        "averages."
    )


def is_empty(evidence: Evidence) -> bool:
    """Whether the boxes have been shown to hold nothing but noise."""
    return evidence.particle_gain < CLEAR


def reading_gains(evidence: Evidence) -> dict[CtfFault, float]:
    """Of each other reading of the CTF over the stated one, in standard errors; NaN if untried."""
    return {
        "flip": evidence.reading_flip,
        "scale": evidence.reading_scale,
        "radians": evidence.reading_radians,
        "no_ctf": evidence.reading_no_ctf,
    }


def ring_fit(evidence: Evidence, kind: CtfFault) -> tuple[float, float, float]:
    """How the stated defocus fits the "trend" or the "rings", how the best does, and that one."""
    if kind == "trend":
        return evidence.stated_trend, evidence.best_trend, evidence.trend_defocus
    return evidence.stated_rings, evidence.best_rings, evidence.rings_defocus


def ctf_fault(evidence: Evidence) -> CtfFault | None:
    """What shows the stated CTF to be wrong: a range, another reading, or a figure of the rings.

    A molecule's own ripples can pass for rings, so these give way where the defoci prove right.
    """
    if evidence.stated_defocus < -LEAST_DEFOCUS:
        return "defocus_sign"
    if 0 < abs(evidence.stated_defocus) < LEAST_DEFOCUS:
        return "defocus_unit"
    if readings := [name for name, gain in reading_gains(evidence).items() if gain > CLEAR]:
        return readings[0]
    if evidence.stated_trend > _MIN_TREND or evidence.reading_no_ctf < -CLEAR:
        return None
    clear_trend = np.fmax(_CLEAR_TREND, _TREND_ERRORS * evidence.trend_error)
    limits: dict[CtfFault, float] = {"trend": clear_trend, "rings": _CLEAR_RINGS}
    for kind, clear in limits.items():
        fit, best, _ = ring_fit(evidence, kind)
        if best > clear and fit < _MIN_RING_SHARE * best:
            return kind
    return None


def winning_subgroup(evidence: Evidence) -> str | None:
    """The subgroup that beats the imposed group, if one does."""
    least = np.fmax(CLEAR, _ASYMMETRIC * np.sqrt(evidence.held_out))
    return evidence.subgroup if evidence.subgroup_gain > least else None


def is_negative(evidence: Evidence) -> bool:
    """Whether the map would pass for a molecule's with the other sign of the contrast.

    The likelihood is the same for both signs, so only the map's peaks can tell them apart.
    """
    return evidence.skewness < MIN_SKEWNESS_SHARP

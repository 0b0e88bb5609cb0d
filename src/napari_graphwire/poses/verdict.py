"""Whether a map is right. A confident wrong map is the worst outcome, so all checks must pass.

The limits were set on half of the cases of `benchmarks/verdicts.py`.
"""

from collections.abc import Mapping

import numpy as np

from napari_graphwire.poses.score import CLEAR

MIN_AGREEMENT = 0.4
MIN_CONSISTENCY = 0.96
MIN_COVERAGE = 0.5
# Where poses are faint, noise that was aligned to a wrong map is consistent too, so the detail must
# look like a molecule's. Where they are sharp, it must only not look like its negative.
SHARP_AGREEMENT = 0.9
MIN_SKEWNESS_FAINT, MIN_SKEWNESS_SHARP = 0.25, -0.3
_HALF_FOUND = 0.5  # what the agreement lacks of this, the skewness must make up for

# Rings are clear if some defocus fits them this well. The stated one must reach a share of that.
_CLEAR_RINGS, _CLEAR_TREND, _MIN_RING_SHARE = 0.76, 0.5, 0.3
_TREND_ERRORS = 4  # the best of the many scales that are tried reaches about three by chance
_MIN_TREND = 0.2  # rings that follow the stated defocus this well confirm it
LEAST_DEFOCUS = 100.0  # angstroms; a smaller number is in another unit
_READINGS = "reading_flip", "reading_scale", "reading_radians", "reading_no_ctf"
# No real molecule is perfectly symmetric, so a subgroup's mean gain must also reach this share of
# the gains' spread.
_ASYMMETRIC = 0.25
_NEEDED = "pose_agreement", "consistency", "skewness", "view_coverage"


def verdict(evidence: Mapping[str, float]) -> tuple[bool, str]:
    """Whether the map is right, and why, with what to try if it is not."""
    figures = dict.fromkeys(_NEEDED, np.nan) | dict(evidence)
    if lacking := [name for name, value in figures.items() if not np.isfinite(value)]:
        return False, (
            f"The map could not be checked, as {' and '.join(lacking)} could not be measured. "
            "The images may be too few, or broken."
        )
    agreement, consistency = evidence["pose_agreement"], evidence["consistency"]
    if ctf_fault(evidence):
        return False, "The map was made with a CTF that does not fit the images. Correct the CTF."
    if subgroup := winning_subgroup(evidence):
        return False, (
            f"The imposed symmetry is too high: particles that were left out of the map fit it "
            f"clearly better under {subgroup}. Run again with {subgroup}, or with auto."
        )
    if agreement < MIN_AGREEMENT:
        return False, (
            f"The two half sets agree on only {agreement:.0%} of the poses. The images may be too "
            "noisy or too few, or the molecule may have a symmetry that was not given."
        )
    if consistency < MIN_CONSISTENCY:
        return False, (
            f"The map explains only {consistency:.0%} of the signal in the class averages. The "
            "symmetry may be wrong, the images too noisy, or the ab initio map in a local "
            "minimum: check the symmetry, or try another seed."
        )
    sharp = agreement >= SHARP_AGREEMENT
    faint = MIN_SKEWNESS_FAINT + max(0, _HALF_FOUND - agreement)
    if evidence["skewness"] < (MIN_SKEWNESS_SHARP if sharp else faint):
        return False, (
            "The map's detail looks like noise: it has as much negative density as positive. "
            "The images may be too noisy or too few. Check the symmetry and the contrast sign, or "
            "try another seed."
        )
    if evidence["view_coverage"] < MIN_COVERAGE:
        return False, (
            f"The views cover only {evidence['view_coverage']:.0%} of the directions, so the map "
            "may be stretched or bent. Add particles with other views."
        )
    return True, (
        f"The two half sets agree on {agreement:.0%} of the poses, and the map explains the class "
        "averages."
    )


def ctf_fault(evidence: Mapping[str, float]) -> str | None:
    """What shows the stated CTF to be wrong: a range, another reading, or a figure of the rings.

    A molecule's own ripples can pass for rings, so these give way where the defoci prove right.
    """
    stated = evidence.get("stated_defocus", np.inf)
    if stated < -LEAST_DEFOCUS:
        return "defocus_sign"
    if 0 < abs(stated) < LEAST_DEFOCUS:
        return "defocus_unit"
    if reading := next((name for name in _READINGS if evidence.get(name, 0) > CLEAR), None):
        return reading
    if evidence.get("stated_trend", 1) > _MIN_TREND or evidence.get("reading_no_ctf", 0) < -CLEAR:
        return None
    clear_trend = max(_CLEAR_TREND, _TREND_ERRORS * evidence.get("trend_error", 0))
    for kind, clear in (("trend", clear_trend), ("rings", _CLEAR_RINGS)):
        fit, best = evidence[f"stated_{kind}"], evidence[f"best_{kind}"]
        if best > clear and fit < _MIN_RING_SHARE * best:
            return kind
    return None


def winning_subgroup(evidence: Mapping[str, float]) -> str | None:
    """The subgroup that beats the imposed group, if one does."""
    least = max(CLEAR, _ASYMMETRIC * np.sqrt(evidence.get("held_out", 0)))
    won = (name for name, gain in evidence.items() if name.startswith("subgroup_") and gain > least)
    return next((name.removeprefix("subgroup_") for name in won), None)


def is_negative(evidence: Mapping[str, float]) -> bool:
    """Whether the map would pass for a molecule's with the other sign of the contrast.

    The likelihood is the same for both signs, so only the map's peaks can tell them apart.
    """
    return evidence.get("skewness", 0) < MIN_SKEWNESS_SHARP

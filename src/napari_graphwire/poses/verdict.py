"""Whether a map is right. A confident wrong map is the worst outcome, so all checks must pass.

The limits were set on half of the cases of `benchmarks/verdicts.py`.
"""

from collections.abc import Mapping

MIN_AGREEMENT = 0.4
MIN_CONSISTENCY = 0.96
MIN_COVERAGE = 0.5
# Where poses are faint, noise that was aligned to a wrong map is consistent too, so the detail must
# look like a molecule's. Where they are sharp, it must only not look like its negative.
SHARP_AGREEMENT = 0.9
MIN_SKEWNESS_FAINT, MIN_SKEWNESS_SHARP = 0.25, -0.3

# Rings are clear if some defocus fits them this well. The stated one must reach a share of that.
_CLEAR_RINGS, _CLEAR_TREND, _MIN_RING_SHARE = 0.76, 0.5, 0.3
_TREND_ERRORS = 4  # the best of the many scales that are tried reaches about three by chance
_MIN_TREND = 0.2  # rings that follow the stated defocus this well vouch for it
_LEAST_DEFOCUS = 100.0  # angstroms; a smaller number is in another unit


def verdict(evidence: Mapping[str, float]) -> tuple[bool, str]:
    """Whether the map is right, and why, with what to try if it is not."""
    agreement, consistency = evidence["pose_agreement"], evidence["consistency"]
    if ctf_fault(evidence):
        return False, "The map was made with a CTF that does not fit the images. Correct the CTF."
    if agreement < MIN_AGREEMENT:
        return False, (
            f"Only about {agreement:.0%} of the poses can be found again from the other half of "
            "the data. The images may be too noisy or too few, or the molecule may have a "
            "symmetry that was not given."
        )
    if consistency < MIN_CONSISTENCY:
        return False, (
            f"The map accounts for only {consistency:.0%} of what particles with the same view "
            "have in common. The symmetry may be wrong, the images too noisy, or the search may "
            "have stuck: check the symmetry, or try another seed."
        )
    sharp = agreement >= SHARP_AGREEMENT
    if evidence["skewness"] < (MIN_SKEWNESS_SHARP if sharp else MIN_SKEWNESS_FAINT):
        return False, (
            "The map's detail does not look like a molecule's: it has as many troughs as peaks. "
            "The images may be too noisy or too few. Check the symmetry and the contrast sign, or "
            "try another seed."
        )
    if evidence["view_coverage"] < MIN_COVERAGE:
        return False, (
            f"The views cover only {evidence['view_coverage']:.0%} of the directions, so the map "
            "may be stretched or bent. Add particles with other views."
        )
    return True, (
        f"About {agreement:.0%} of the poses are found again from the other half of the data, and "
        f"the map accounts for {consistency:.0%} of what like views have in common."
    )


def ctf_fault(rings: Mapping[str, float]) -> tuple[str, str] | None:
    """What is wrong with the stated CTF and its remedy, from the figures of `ring_agreement`."""
    stated = rings.get("stated_defocus")
    if stated is None:
        return None
    if stated < -_LEAST_DEFOCUS:
        return (
            f"The stated defocus is negative, typically {stated:.0f} Å.",
            "Underfocus is positive here, as in RELION: change the sign of the defocus columns.",
        )
    if 0 < abs(stated) < _LEAST_DEFOCUS:
        return (
            f"The stated defocus is typically {stated:.3g} Å, which looks like another unit.",
            "Give the defocus in angstroms.",
        )
    if rings.get("stated_trend", 1) > _MIN_TREND:
        return None
    clear_trend = max(_CLEAR_TREND, _TREND_ERRORS * rings.get("trend_error", 0))
    for kind, clear in (("trend", clear_trend), ("rings", _CLEAR_RINGS)):
        fit, best = rings[f"stated_{kind}"], rings[f"best_{kind}"]
        if best > clear and fit < _MIN_RING_SHARE * best:
            return (
                f"The stated defocus, typically {stated / 1e4:.2f} µm, does not fit the rings in "
                f"the particles' power spectrum (correlation {fit:.2f}); about "
                f"{rings[f'{kind}_defocus'] / 1e4:.1f} µm does ({best:.2f}).",
                "Check the pixel size, the voltage and the defocus's unit, or fit the CTF again.",
            )
    return None

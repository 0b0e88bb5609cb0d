"""Findings: what is amiss with the data, whether or not the map is right."""

from dataclasses import dataclass

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.micrographs.ice_ring import SPACING_ANGSTROM, contradicting_ring
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO, flag_words
from napari_graphwire.sorting.heterogeneity import CLEAR_VARIABILITY, RESOLVED

_MUCH_JUNK = 0.1
_CROWDED_VIEWS = 0.3  # of the particles, in a tenth of the directions
_FEWEST_VIEWS = 200  # particles; fewer crowd by chance
_MANY_IN_DOUBT = 0.05  # of the input's poses; noise alone casts doubt on some exact ones
_FEWEST_ATTRACTED = 50  # wrong poses; fewer gather by chance, or where views look alike
_POOR_CENTRING = 0.05  # of the box
_ATTRACTED = 0.2  # of the wrongly posed particles
_MISCALIBRATED = 0.04  # a coarse map and a model of another state give the pixel size no better


@dataclass(frozen=True)
class Finding:
    """`text` explains `figure`.

    `kind` is "coordinates", "ctf", "contrast", "mixture", "unassigned", "motion", "classes",
    "input_poses", "hand", "model", "pixel_size", "junk", "preferred_views" or "off_centre".
    """

    kind: str
    figure: float
    text: str
    remedy: str


def findings(run: Run) -> list[Finding]:
    """The CTF is judged from the first step on. All but mixtures need a reliable map."""
    found = []
    if mistake := stated_mistake(run):
        found.append(Finding(mistake.kind, mistake.figure, mistake.text, mistake.remedy))
    if run.orientation is not None and run.focus is None:
        found += _on_mixture(run)
    if run.orientation is None or not run.orientation.reliable:
        return found
    evidence = run.orientation.evidence
    if run.has("reconstruct"):
        found += _on_input_poses(run) + _on_reference(run) + _on_model(run) + _on_ice(run)
    if mistake:  # It would explain junk, and picks that are off centre.
        return found
    if (junk := 1 - evidence.particle_share) > _MUCH_JUNK:
        text = f"About {junk:.0%} of the boxes are junk, and were set aside."
        remedy = "Export the particles with a trust of 0.5 or more to go on without them."
        found.append(Finding("junk", junk, text, remedy))
    is_counted = run.settings.refine and run.orientation.weight.sum() >= _FEWEST_VIEWS
    if is_counted and (crowding := evidence.view_crowding) > _CROWDED_VIEWS:
        text = (
            f"Views are uneven: {crowding:.0%} of the particles lie in a tenth of the directions."
        )
        remedy = "The map is less sharp along those. Add tilted data, or change the grid."
        found.append(Finding("preferred_views", crowding, text, remedy))
    if (away := evidence.off_centre) > _POOR_CENTRING:
        length = f" ({away * run.field_of_view:.0f} Å)" if run.field_of_view else ""
        text = f"The picks are typically {away:.0%} of the box{length} off centre."
        remedy = "The exported shifts correct that. Extract again with them before refining."
        found.append(Finding("off_centre", away, text, remedy))
    return found


def _on_input_poses(run: Run) -> list[Finding]:
    assert run.orientation is not None
    evidence = run.orientation.evidence
    doubtful, posed, junk = evidence.input_in_doubt, evidence.input_posed, evidence.input_junk
    is_attracted = doubtful - junk >= _FEWEST_ATTRACTED and evidence.attractor_share > _ATTRACTED
    if not (doubtful >= _MANY_IN_DOUBT * posed or is_attracted):
        return []
    text = (
        f"{doubtful:,.0f} of the input's {posed:,.0f} poses ({doubtful / posed:.1%}) are in doubt"
    )
    text += f"; {junk:,.0f} of those fit no pose well, and may be junk. " if junk else ". "
    remedy = "Export the rows with a support of 0.5 or more, or the particles with our poses."
    return [Finding("input_poses", doubtful / posed, (text + attractor_text(run)).strip(), remedy)]


def attractor_text(run: Run) -> str:
    """Whether the input's wrong poses gather in one view. Empty if only junk is in doubt."""
    evidence = run.orientation.evidence if run.orientation else Evidence()
    if not evidence.input_in_doubt > evidence.input_junk:
        return ""
    if evidence.input_in_doubt - evidence.input_junk < _FEWEST_ATTRACTED:
        return "The wrong poses are too few to tell whether they gather in one view."
    if (share := evidence.attractor_share) <= _ATTRACTED:
        return "The wrong poses do not gather in one view."
    return (
        f"Of the wrong poses, {share:.0%} gather near rot {evidence.attractor_rot:.0f}°, "
        f"tilt {evidence.attractor_tilt:.0f}°, which is the sign of a view attractor."
    )


def _on_reference(run: Run) -> list[Finding]:
    if not is_mirror_of_reference(run):
        return []
    text = "The map is the mirror image of the reference. Their FSC is that of the mirrored pair."
    if run.model and run.model.hand_known:
        return [Finding("hand", 1.0, text, "The map has the model's hand, so check the reference.")]
    flag = flag_words("flip_hand", not run.settings.flip_hand)[0]
    return [
        Finding("hand", 1.0, text, f"If the reference has the right hand, flip the map ({flag}).")
    ]


def is_mirror_of_reference(run: Run) -> bool:
    return run.reconstruction is not None and run.reconstruction.reference_mirrored


def model_pixel_size(run: Run) -> float | None:
    """The angstroms per input pixel at which the atomic model fits best."""
    model = run.of_class(run.model_class).model if run.model_class else None
    return model.width_angstrom / run.particles.box if model and model.width_angstrom else None


def _on_model(run: Run) -> list[Finding]:
    if run.model is None:
        return []
    if (size := model_pixel_size(run)) is None:
        text = "The model does not fit the map in either hand, so the hand is still unknown."
        remedy = "Check that it is this molecule, and that its file builds the whole assembly."
        return [Finding("model", run.model.score, text, remedy)]
    if run.pixel_size and abs(size / run.pixel_size - 1) < _MISCALIBRATED:
        return []
    stated = f"not the stated {run.pixel_size:.3g} Å" if run.pixel_size else "and none is stated"
    text = f"The model fits best at {size:.3g} Å per pixel, {stated}."
    text += " Other programs lay fitted_model.cif over the map only at that size."
    return [Finding("model", size, text, f"Check it, and run again with --pixel-size {size:.3g}.")]


def _on_ice(run: Run) -> list[Finding]:
    if (picking := run.picking) is None:
        return []
    surveys = filter(None, map(picking.survey, range(picking.count)))
    ring = contradicting_ring(
        [each.ice_ring_angstrom for each in surveys if each.ice_ring_angstrom]
    )
    if ring is None:
        return []
    size = (stated := picking.micrographs.pixel_size) * SPACING_ANGSTROM / ring
    text = (
        f"The micrographs show a sharp ring at {ring:.2f} Å. If that is ice, which has its ring at "
        f"{SPACING_ANGSTROM} Å, a pixel is about {size:.3g} Å and not the stated {stated:.3g} Å."
    )
    remedy = f"Check it, and run again with --pixel-size {size:.3g}. The resolution changes too."
    return [Finding("pixel_size", size, text, remedy)]


def _on_mixture(run: Run) -> list[Finding]:
    assert run.orientation is not None
    evidence, mixture = run.orientation.evidence, run.orientation.mixture
    unassigned, ratio = np.nan_to_num([evidence.strangers, evidence.variability]).tolist()
    if run.class_count > 1 and mixture is False:
        text = "The data show no sign of a mixture, so these classes may differ only by noise."
        return [Finding("classes", ratio, text, "Use one class, or auto.")]
    if mixture and run.settings.classes == 1:
        return [_mixture(run, unassigned, ratio)]
    found = []
    if evidence.continuous > 0 and run.motion is None:
        text = (
            f"The molecule moves: its 3D variability is {ratio:.1f} times what noise would give, "
            "and the particles do not fall into separate states."
        )
        found.append(Finding("motion", ratio, text, "Run again with --motion to see how."))
    if unassigned:
        text = f"{unassigned:,.0f} particles lie in clear 2D classes that fit no map."
        remedy = "They give no right map of their own. Look at their 2D classes."
        if run.settings.classes not in (1, AUTO):
            remedy = "Look at their 2D classes. If those show a molecule, ask for more classes."
        found.append(Finding("unassigned", unassigned, text, remedy))
    if evidence.islands > 1:
        text = (
            f"The particles fall into {evidence.islands:.0f} separate groups, which one map does "
            "not explain. They may be different molecules, or separate views of one, or junk."
        )
        remedy = "Look at the 2D classes, or try classes set to auto."
        found.append(Finding("unassigned", evidence.islands, text, remedy))
    return found


def _mixture(run: Run, unassigned: float, ratio: float) -> Finding:
    remedy = "Sort it, with classes set to auto."
    if unassigned and ratio < CLEAR_VARIABILITY:
        text = f"{unassigned:,.0f} particles in clear 2D classes give a right map of their own."
    elif ratio:
        text = f"its 3D variability is {ratio:.1f} times what noise would give."
        if ratio < RESOLVED:
            text = f"The molecule has several states, or moves: {text}"
            text += " That is too faint to tell which."
            remedy += " Or look for a motion (--motion)." * (run.motion is None)
            return Finding("mixture", ratio, text, remedy)
    else:
        text = "the particles fall into separate groups, and two of those give right maps."
    return Finding(
        "mixture",
        ratio if ratio >= CLEAR_VARIABILITY else unassigned,
        f"The sample is a mixture: {text}",
        remedy,
    )

"""Findings: what is amiss with the data, whether or not the map is right."""

from dataclasses import dataclass

from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO

_MUCH_JUNK = 0.1
_CROWDED_VIEWS = 0.3  # of the particles, in a tenth of the directions
_POOR_CENTRING = 0.05  # of the box


@dataclass(frozen=True)
class Finding:
    """`text` explains `figure`.

    `kind` is "ctf", "contrast", "mixture", "classes", "junk", "preferred_views" or "off_centre".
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
    if run.orientation is not None:
        found += _on_mixture(run)
    if run.orientation is None or not run.orientation.reliable:
        return found
    evidence = run.orientation.evidence
    if (junk := 1 - evidence.get("particle_share", 1)) > _MUCH_JUNK:
        text = f"About {junk:.0%} of the boxes are junk, and were set aside."
        remedy = "Export the particles with a trust of 0.5 or more to go on without them."
        found.append(Finding("junk", junk, text, remedy))
    if (crowding := evidence.get("view_crowding", 0)) > _CROWDED_VIEWS:
        text = (
            f"Views are uneven: {crowding:.0%} of the particles lie in a tenth of the directions."
        )
        remedy = "The map is less sharp along those. Add tilted data, or change the grid."
        found.append(Finding("preferred_views", crowding, text, remedy))
    if (away := evidence.get("off_centre", 0)) > _POOR_CENTRING:
        length = f" ({away * run.field_of_view:.0f} Å)" if run.field_of_view else ""
        text = f"The picks are typically {away:.0%} of the box{length} off centre."
        remedy = "The exported shifts correct that. Extract again with them before refining."
        found.append(Finding("off_centre", away, text, remedy))
    return found


def _on_mixture(run: Run) -> list[Finding]:
    assert run.orientation is not None
    evidence, mixture = run.orientation.evidence, run.orientation.mixture
    unassigned, ratio = evidence.get("strangers", 0), evidence.get("variability", 0)
    if run.class_count > 1 and mixture is False:
        text = "The data show no sign of a mixture, so these classes may differ only by noise."
        return [Finding("classes", ratio, text, "Use one class, or auto.")]
    remedy = "Sort it, with classes set to auto."
    if unassigned:
        text = f"{unassigned:,.0f} particles lie in clear 2D classes that fit no map."
        if run.settings.classes == AUTO:
            remedy = "They give no right map of their own. Look at their 2D classes."
        elif run.settings.classes != 1:
            remedy = "Ask for more classes, or for auto."
        return [Finding("mixture", unassigned, f"The sample is a mixture: {text}", remedy)]
    if not mixture or run.settings.classes != 1:
        return []
    if ratio:
        text = f"its 3D variability is {ratio:.1f} times what noise would give."
    else:
        text = "the particles fall into separate groups, and one map cannot explain them."
    return [Finding("mixture", ratio, f"The sample is a mixture: {text}", remedy)]

"""Findings: what is amiss with the data, whether or not the map is right."""

from dataclasses import dataclass

from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.verdict import ctf_fault

_MUCH_JUNK = 0.1
_CROWDED_VIEWS = 0.3  # of the particles, in a tenth of the directions
_POOR_CENTRING = 0.05  # of the box


@dataclass(frozen=True)
class Finding:
    """`kind` is "ctf", "junk", "preferred_views" or "off_centre"; `text` explains `figure`."""

    kind: str
    figure: float
    text: str
    remedy: str


def findings(run: Run) -> list[Finding]:
    """The CTF is judged from the first step on. The rest needs a map that is reliable."""
    found = []
    rings = run.prepared.rings if run.prepared else {}
    if fault := ctf_fault(rings):
        found.append(Finding("ctf", rings.get("stated_rings", 0.0), *fault))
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

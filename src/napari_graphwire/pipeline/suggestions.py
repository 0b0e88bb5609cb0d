"""Settings that the data ask for, where they differ from those that were given."""

from typing import Any

from napari_graphwire.core.pace import duration_text
from napari_graphwire.pipeline.findings import is_mirror_of_reference
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO, FULL
from napari_graphwire.poses.verdict import winning_subgroup


def suggested_settings(run: Run) -> dict[str, Any]:
    """New values by name. Each has won a trial on held-out particles, or shows in the FSC.

    Nothing else is asked for on top of a mistake, which may explain it.
    """
    if mistake := stated_mistake(run):
        return mistake.changes
    found: dict[str, Any] = {}
    if run.orientation and run.orientation.mixture and run.settings.classes == 1 and not run.focus:
        found["classes"] = AUTO
    groups = {suggested_symmetry(part) for part in run.each_class()}
    if any(groups):
        # One group would be imposed on every class.
        found["symmetry"] = AUTO if found or len(groups) > 1 else str(groups.pop())
        if run.settings.poses == "input":  # Their axes need not be those of the other group.
            found["poses"] = "search"
    if not (found or run.focus) and run.orientation and run.orientation.evidence.continuous > 0:
        found |= {} if run.settings.motion else {"motion": True}
    if not found and suggests_flip(run):
        found["flip_hand"] = not run.settings.flip_hand
    if not found and can_extend(run) and any(part.resolution_at_limit for part in run.each_class()):
        found["map_box"] = FULL
    return found


def suggested_time(run: Run) -> str:
    """In words, how long a run with the `suggested_settings` takes; empty if that is unknown."""
    from napari_graphwire.pipeline.costs import expected_seconds  # It loads every step.

    seconds = expected_seconds(run, run.settings.model_copy(update=suggested_settings(run)))
    return duration_text(seconds) if seconds else ""


def suggests_flip(run: Run) -> bool:
    """Whether the reference has the other hand, and no model has settled it."""
    reliable = run.orientation is not None and run.orientation.reliable
    return reliable and is_mirror_of_reference(run) and not (run.model and run.model.hand_known)


def can_extend(run: Run) -> bool:
    """Whether the input has finer pixels than the map, which the poses could use."""
    box = run.extraction.box if run.extraction else run.particles.box
    refined = run.settings.method == "default" and run.settings.refine
    return refined and run.orientation is not None and run.map_box < box


def can_teach(run: Run) -> bool:
    """Whether its poses are good enough to label edges for the scorer."""
    refined = run.settings.method == "default" and run.settings.refine
    return bool(refined and run.orientation and run.orientation.reliable)


def suggested_symmetry(run: Run) -> str | None:
    """The point group that one class shows if another is imposed."""
    if run.orientation is None or run.is_symmetry_sought:
        return None
    if subgroup := winning_subgroup(run.orientation.evidence):
        return subgroup
    found = run.orientation.symmetry_found
    return None if found == run.symmetry else found

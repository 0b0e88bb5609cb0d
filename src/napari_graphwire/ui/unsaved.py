"""Decisions outlast napari: each is written aside at once, and comes back with its data."""

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.ui import notify
from napari_graphwire.ui.datasets import ParticleSet


def restore(data: ParticleSet) -> None:
    """Once for each set. What comes back is a step that can be undone."""
    from napari_graphwire.results.recovery import Recovery

    if (run := data.latest) is None or data.recovery is not None:
        return
    data.recovery = Recovery.of(run)
    if found := data.recovery.recovered(run):
        data.record(found)
        notify.inform("Your unsaved decisions on these data are back. Undo drops them.")


def write_aside(data: ParticleSet) -> None:
    if data.recovery is not None and (run := data.latest) is not None:
        try:
            data.recovery.keep(run)
        except GraphwireError as error:
            notify.warn(f"Save the run to keep your decisions. {error}")


def mark_saved(data: ParticleSet, run: Run) -> None:
    from napari_graphwire.results.recovery import Recovery

    if data.recovery is not None:
        data.recovery.drop()
    data.recovery = Recovery.of(run)
    write_aside(data)

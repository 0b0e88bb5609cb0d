"""Decisions outlast napari: each is written aside at once, and comes back with its particles."""

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.pick_history import PickHistory
from napari_graphwire.ui import notify
from napari_graphwire.ui.datasets import ParticleSet


def restore(data: ParticleSet) -> None:
    """Once for each set. What comes back is a step that can be undone."""
    from napari_graphwire.results.recovery import recovered, recovery_file

    if data.run is None or data.saved is not None:
        return
    data.saved = data.run.decisions, recovery_file(data.run)
    if found := recovered(data.saved[1], data.run.particles.count):
        data.history.record(found)
        notify.inform(
            "Your unsaved decisions on these particles are back. Undo in the Review drops them."
        )


def write_aside(data: ParticleSet) -> None:
    from napari_graphwire.results.recovery import keep_for_recovery

    if data.saved is not None:
        try:
            keep_for_recovery(data.saved[1], data.history.current, data.saved[0])
        except GraphwireError as error:
            notify.warn(f"Save the run to keep your decisions. {error}")


def mark_saved(data: ParticleSet, run: Run) -> None:
    from napari_graphwire.results.recovery import keep_for_recovery, recovery_file

    if data.saved is not None:
        keep_for_recovery(data.saved[1], run.decisions, run.decisions)
    data.saved = run.decisions, recovery_file(run)
    write_aside(data)
    if (picks := data.picks) and picks.extracted:
        write_picks_aside(picks, is_saved=True)
        picks.saved = picks.extracted
        write_picks_aside(picks)


def restore_picks(picks: PickHistory) -> None:
    from napari_graphwire.results.pick_recovery import recovered_picks

    if (found := recovered_picks(picks.saved)).decisions != picks.current.decisions:
        picks.record(found)
        notify.inform("Your unsaved changes to these picks are back. Undo drops them.")


def write_picks_aside(picks: PickHistory, is_saved: bool = False) -> None:
    from napari_graphwire.results.pick_recovery import keep_picks_for_recovery

    try:
        keep_picks_for_recovery(picks.saved if is_saved else picks.current, picks.saved)
    except GraphwireError as error:
        notify.warn(f"Save the run to keep your changes to the picks. {error}")

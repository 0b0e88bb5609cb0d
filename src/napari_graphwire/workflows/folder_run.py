"""Finish a run in a result folder: take over what it holds, run the rest, and save each step."""

from collections.abc import Callable
from pathlib import Path

from napari_graphwire.compute.threads import using_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.refusals import refuse_early
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.sequence import run_all
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.results.folder import writing
from napari_graphwire.results.input_link import with_input_copy
from napari_graphwire.results.protection import refuse_own_input
from napari_graphwire.results.reuse import resumed
from napari_graphwire.results.saving import save_checkpoint, write_results

OnStep = Callable[[Step, Run], None]
Advance = Callable[[Run, Progress, OnStep | None], Run]
"""`run_all`, or what stands in for it."""


def finish_run(
    run: Run,
    folder: Path | None,
    overwrite: bool,
    progress: Progress,
    on_step: OnStep | None,
    with_decisions: bool = True,
    advance: Advance = run_all,
) -> Run:
    """Without a `folder`, nothing is saved. `with_decisions`, the run takes the folder's too."""
    if folder is None:
        return advance(run, progress, on_step)
    with writing(folder), using_threads(run.settings.threads):
        # Plan: take over what the folder holds and is not stale. Nothing is written until then.
        progress("Checking the input", 0)
        run = with_input_copy(run, folder, write=False)
        refuse_own_input(run, folder)
        run = with_input_copy(resumed(run, folder, overwrite, with_decisions), folder, write=True)
        if run.decisions != Decisions() and (missing := missing_steps(run)):
            refuse_early(run, missing)
            save_checkpoint(run, folder)  # Decisions outlast a kill in the first step too.
        # Run the missing steps, and save.
        run = advance(run, span(progress, 0, 0.97), saving_to(folder, on_step))
        return write_results(run, folder, span(progress, 0.97, 1))


def saving_to(folder: Path, on_step: OnStep | None) -> OnStep:
    """`on_step`, after a checkpoint in `folder`."""

    def finished(step: Step, run: Run) -> None:
        save_checkpoint(run, folder)
        if on_step:
            on_step(step, run)

    return finished

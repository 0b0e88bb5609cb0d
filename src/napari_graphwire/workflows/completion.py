"""The one job, for the command line, Python and napari: do the work that a run still needs."""

from pathlib import Path

from napari_graphwire.compute.threads import using_threads
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.stack import FileStack
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.micrographs.passes import scratch_folder
from napari_graphwire.pipeline.refusals import refuse_early
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.sequence import OnStep, run_all
from napari_graphwire.pipeline.settings import STEPS, Step
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.results.folder import writing
from napari_graphwire.results.input_link import with_input_copy
from napari_graphwire.results.protection import refuse_own_input
from napari_graphwire.results.reuse import resumed
from napari_graphwire.results.saving import save_checkpoint, write_results


def complete(
    run: Run,
    folder: Path | None = None,
    *,
    last: Step = STEPS[-1],
    overwrite: bool = False,
    with_decisions: bool = True,
    is_resumed: bool = False,
    scratch: Path | None = None,
    progress: Progress = silent,
    on_step: OnStep | None = None,
) -> Run:
    """Run the missing steps up to `last`.

    Args:
        folder: A result folder, whose valid work is taken over. Each step is saved there, and the
            results once the last one is done.
        with_decisions: The run takes the folder's decisions too.
        is_resumed: The run has all of the folder's that it wants, and replaces the rest.
        scratch: Where extracted stacks go if there is no `folder`.
    """
    if folder is None:
        if run.extraction and not isinstance(run.particles.images, FileStack):
            run = with_input_copy(run, scratch or scratch_folder(), write=True)
        return run_all(run, progress, on_step, last, scratch)

    def saved(step: Step, run: Run) -> None:
        save_checkpoint(run, folder)
        if on_step:
            on_step(step, run)

    with writing(folder), using_threads(run.settings.threads):
        # Nothing is written until it is known that nothing would be lost.
        progress("Checking the input", 0)
        run = with_input_copy(run, folder, write=False)
        refuse_own_input(run, folder)
        run = run if is_resumed else resumed(run, folder, overwrite, with_decisions)
        run = with_input_copy(run, folder, write=True)
        is_decided = run.decisions.count or (
            run.picking and run.picking.decisions != PickDecisions()
        )
        if is_decided and (missing := missing_steps(run, last)):
            refuse_early(run, missing)
            save_checkpoint(run, folder)  # Decisions outlast a kill in the first step too.
        if last != STEPS[-1]:
            return run_all(run, progress, saved, last, folder)
        run = run_all(run, span(progress, 0, 0.97), saved, last, folder)
        return write_results(run, folder, span(progress, 0.97, 1))

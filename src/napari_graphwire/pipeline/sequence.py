"""The steps in order. Each takes a run and gives a new one; a failure leaves the old one whole."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_graphwire.compute.context import computing
from napari_graphwire.compute.devices import is_device_full
from napari_graphwire.compute.kernels import mentioning_compilation
from napari_graphwire.compute.threads import after_block, using_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.pace import Pace, followed_by
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.stack import FileStack
from napari_graphwire.pipeline.compiling import start_compiling
from napari_graphwire.pipeline.costs import rerun_cost, stage_costs
from napari_graphwire.pipeline.device_check import checked_device, workers_device
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.history import Earlier
from napari_graphwire.pipeline.refusals import refuse_early
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import (
    MICROGRAPH_STEPS,
    STEPS,
    Step,
    machine_settings,
)
from napari_graphwire.pipeline.stages import STAGES, Stage
from napari_graphwire.pipeline.staleness import missing_steps, still_valid
from napari_graphwire.pipeline.steps.prepare import sharing_observations
from napari_graphwire.pipeline.subset import narrowed, subset_rows, widened

OnStep = Callable[[Step, Run], None]
_QUIET_SECONDS = 0.3
_GPU_FULL = "The GPU ran out of memory, so the run went on on the CPU."


def run_step(run: Run, step: Step, progress: Progress = silent) -> Run:
    """Run `step` afresh, after any earlier steps that are missing. Later results are dropped."""
    if step not in STEPS:
        raise GraphwireError(f"There is no step {step!r}. The steps are {', '.join(STEPS)}.")
    if step in MICROGRAPH_STEPS and run.picking is None:
        raise GraphwireError(f"The {step} step goes with micrographs, and this input is not.")
    if step == "extend" and not run.settings.wanted_box:
        raise GraphwireError("The extend step needs a map_box, such as full, in the settings.")
    if step == "focus" and not run.settings.has_mask:
        raise GraphwireError("The focus step needs a mask in the settings.")
    if step == "motion" and not run.settings.motion:
        run = run.with_settings(run.settings.model_copy(update={"motion": True}))
    return run_all(run.without(step), progress, last=step)


def run_all(
    run: Run,
    progress: Progress = silent,
    on_step: OnStep | None = None,
    last: Step = STEPS[-1],
    folder: Path | None = None,
) -> Run:
    """Run every step that is missing, up to `last`, and call `on_step` after each step or round.

    The steps on micrographs keep their stacks in `folder`, or else in a temporary one.
    """
    run = run.without_stale()
    refuse_early(run, missing_steps(run, last))
    if run.earlier and run.earlier.poses is None and "orient" in missing_steps(run, last):
        with followed_by(rerun_cost(run, last)):
            run, progress = _after_earlier(run, span(progress, 0, 0.5)), span(progress, 0.5, 1)
    pace = Pace(progress)
    with sharing_observations() as free_observations:
        while missing := missing_steps(run, last):
            step, (cost, *later) = missing[0], [sum(stage_costs(run, each)) for each in missing]
            if step == "extend":
                free_observations()
            pace.is_open = "orient" in missing and not run.goes_on
            with pace.step(cost, sum(later)) as told:
                while missing_steps(run, last)[:1] == [step]:
                    run = _advanced(run, step, folder, told)
                    if on_step:
                        on_step(step, run)
            if step in MICROGRAPH_STEPS:
                refuse_early(run, missing_steps(run, last))
    progress("Done", 1.0)
    return run


def _after_earlier(run: Run, progress: Progress) -> Run:
    """`run` once its earlier one has been run, with the steps that it takes over from that."""
    assert run.earlier is not None
    settings = run.earlier.settings.model_copy(update=machine_settings(run.settings))
    before = Earlier.after(run.earlier.before)
    first = Run(run.particles, settings, run.earlier.decisions, earlier=before)
    first = replace(first, picking=run.picking, extraction=run.extraction, start=run.start)
    done = run_all(first, progress, last="orient")
    done = replace(done.without("orient"), earlier=done.itself_as_earlier())
    return still_valid(done, replace(run, earlier=None), ())


def _advanced(run: Run, step: Step, folder: Path | None, progress: Progress) -> Run:
    start = time.perf_counter()
    device, warning = _own_device(run)
    try:
        device = "cpu" if _GPU_FULL in run.notices else device
        result = _computed(run, step, device, folder, progress)
    except RuntimeError as error:
        if not is_device_full(error):
            raise
        import_module("napari_graphwire.gpu.tensors").release_all()
        result, warning = _computed(run, step, "cpu", folder, progress), _GPU_FULL
    seconds = result.seconds | {step: run.seconds.get(step, 0) + time.perf_counter() - start}
    notices = run.notices if not warning or warning in run.notices else (*run.notices, warning)
    return replace(result, seconds=seconds, notices=notices)


def _own_device(run: Run) -> tuple[str, str | None]:
    """With a cluster, a device that is named is for the workers; this machine may lack it."""
    name = run.settings.device
    return checked_device("auto" if run.settings.scheduler and name != "cpu" else name)


def _computed(run: Run, step: Step, device: str, folder: Path | None, progress: Progress) -> Run:
    settings, images = run.settings, run.particles.images
    if settings.method == "paper":
        import_module("torch")  # It has to be there when its threads are limited.
    stacks = [file.path for file in images.files] if isinstance(images, FileStack) else []
    marks, handover = np.cumsum([0, *stage_costs(run, step)]), Handover(folder)
    with (
        using_threads(settings.threads),
        computing(device, settings.scheduler, stacks, partial(workers_device, settings.device)),
        mentioning_compilation(
            progress, start_compiling if step == "prepare" else lambda: None
        ) as mentioned,
        _repeated(mentioned) as told,
    ):
        for index, stage in enumerate(STAGES[step]):
            own = span(told, *(marks[index : index + 2] / marks[-1]).tolist())
            run = _after(stage, run, handover, own)
    return run


@contextmanager
def _repeated(progress: Progress) -> Iterator[Progress]:
    """Repeats the last report between blocks of work, so that no long stretch is deaf to Cancel."""
    last: list = []

    def report(message: str, done: float) -> None:
        last[:] = message, done, time.monotonic()
        progress(message, done)

    def repeat() -> None:
        if last and time.monotonic() > last[2] + _QUIET_SECONDS:
            report(*last[:2])

    token = after_block.set(repeat)
    try:
        yield report
    finally:
        after_block.reset(token)


def _after(stage: Stage, run: Run, handover: Handover, progress: Progress) -> Run:
    if subset_rows(run) is None:
        return run if stage.particles == "others" else stage.work(run, handover, progress)
    if stage.particles != "subset":
        return stage.work(run, handover, progress)
    part = narrowed(run)
    return widened(run, part, stage.work(part, handover, progress))

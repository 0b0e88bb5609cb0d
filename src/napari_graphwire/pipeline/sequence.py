"""The steps in order. Each takes a run and gives a new one; a failure leaves the old one whole."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from napari_graphwire.compute.context import computing
from napari_graphwire.compute.devices import is_device_full
from napari_graphwire.compute.kernels import mentioning_compilation
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.stack import FileStack
from napari_graphwire.pipeline.compiling import start_compiling
from napari_graphwire.pipeline.device_check import checked_device, workers_device
from napari_graphwire.pipeline.refusals import refuse_early
from napari_graphwire.pipeline.run import RESULT_FIELDS, Run
from napari_graphwire.pipeline.settings import STEPS, Step, subset_size
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.pipeline.steps.denoise import denoise_particles
from napari_graphwire.pipeline.steps.extend import extend
from napari_graphwire.pipeline.steps.graph import build_graph
from napari_graphwire.pipeline.steps.orient import orient
from napari_graphwire.pipeline.steps.prepare import prepare, sharing_observations
from napari_graphwire.pipeline.steps.reconstruct import reconstruct
from napari_graphwire.pipeline.steps.rewire import rewire_edges
from napari_graphwire.pipeline.steps.score import score_edges
from napari_graphwire.pipeline.steps.with_subset import STEPS_WITH_SUBSET

_GPU_FULL = "The GPU ran out of memory, so the run went on on the CPU."
# Each step's function, and its usual share of the time. A function gives the step's result, or
# the whole run if it fills more than one field. One that works in rounds is called for each.
_WORK: dict[Step, tuple[Callable[[Run, Progress], Any], float]] = {
    "prepare": (prepare, 0.1),
    "graph": (build_graph, 0.12),
    "score": (score_edges, 0.05),
    "rewire": (rewire_edges, 0.15),
    "orient": (orient, 0.48),
    "denoise": (denoise_particles, 0.06),
    "extend": (extend, 1.0),
    "reconstruct": (reconstruct, 0.04),
}
# What each further subset's worth of particles adds to those.
_SHARE_OF_OTHERS = {"prepare": 0.06, "orient": 0.25, "extend": 1.0, "reconstruct": 0.06}


def run_step(run: Run, step: Step, progress: Progress = silent) -> Run:
    """Run `step` afresh, after any earlier steps that are missing. Later results are dropped."""
    if step not in STEPS:
        raise GraphwireError(f"There is no step {step!r}. The steps are {', '.join(STEPS)}.")
    if step == "extend" and not run.settings.map_box:
        raise GraphwireError("The extend step needs a map_box, such as full, in the settings.")
    return run_all(run.without(step), progress, last=step)


def run_all(
    run: Run,
    progress: Progress = silent,
    on_step: Callable[[Step, Run], None] | None = None,
    last: Step = STEPS[-1],
) -> Run:
    """Run every step that is missing, up to `last`, and call `on_step` after each step or round."""
    missing = missing_steps(run, last)
    refuse_early(run, missing)
    marks = np.cumsum([0, *(_share(run, step) for step in missing)])
    with sharing_observations() as free_observations:
        for index, step in enumerate(missing):
            stage = span(progress, *(marks[index : index + 2] / marks[-1]).tolist())
            if step == "extend":
                free_observations()
            while not run.has(step):
                run = _advanced(run, step, stage)
                if on_step:
                    on_step(step, run)
    progress("Done", 1.0)
    return run


def _has_subset(run: Run) -> bool:
    if run.prepared:
        return run.subset is not None
    return run.particles.count > subset_size(run.settings)


def _share(run: Run, step: Step) -> float:
    """In units of the time that a subset takes."""
    times = run.particles.count / subset_size(run.settings) if _has_subset(run) else 1
    return _WORK[step][1] + (times - 1) * _SHARE_OF_OTHERS.get(step, 0)


def _advanced(run: Run, step: Step, progress: Progress) -> Run:
    start = time.perf_counter()
    device, warning = _own_device(run)
    try:
        result = _computed(run, step, "cpu" if _GPU_FULL in run.notices else device, progress)
    except RuntimeError as error:
        if not is_device_full(error):
            raise
        import_module("napari_graphwire.gpu.tensors").release_all()
        result, warning = _computed(run, step, "cpu", progress), _GPU_FULL
    seconds = run.seconds | {step: run.seconds.get(step, 0) + time.perf_counter() - start}
    notices = run.notices if not warning or warning in run.notices else (*run.notices, warning)
    if not isinstance(result, Run):
        fields: dict[str, Any] = {RESULT_FIELDS[step]: result}
        result = replace(run, **fields)
    return replace(result, seconds=seconds, notices=notices)


def _own_device(run: Run) -> tuple[str, str | None]:
    """With a cluster, a device that is named is for the workers; this machine may lack it."""
    name = run.settings.device
    return checked_device("auto" if run.settings.scheduler and name != "cpu" else name)


def _computed(run: Run, step: Step, device: str, progress: Progress) -> Any:
    settings, images = run.settings, run.particles.images
    if settings.method == "paper":
        import_module("torch")  # It has to be there when its threads are limited.
    stacks = [file.path for file in images.files] if isinstance(images, FileStack) else []
    work = (STEPS_WITH_SUBSET if _has_subset(run) else {}).get(step, _WORK[step][0])
    with (
        computing(device, settings.scheduler, stacks, partial(workers_device, settings.device)),
        mentioning_compilation(
            progress, start_compiling if step == "prepare" else lambda: None
        ) as told,
    ):
        return work(run, told)


def report_changes(
    run: Run, last: Step, progress: Progress, on_change: Callable[[Step, dict[str, Any]], None]
) -> None:
    """`run_all`, which after each step hands over only the fields that the step has changed."""

    def on_step(step: Step, new: Run) -> None:
        nonlocal run
        on_change(step, {k: v for k, v in vars(new).items() if v is not getattr(run, k)})
        run = new

    run_all(run, progress, on_step, last)

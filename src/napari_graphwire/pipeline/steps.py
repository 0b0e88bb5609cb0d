"""The steps in order. Each takes a run and gives a new one; a failure leaves the old one whole."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_graphwire.compute import computing
from napari_graphwire.errors import GraphwireError
from napari_graphwire.pipeline.checks import refuse_early
from napari_graphwire.pipeline.edges import rewire_edges, score_edges
from napari_graphwire.pipeline.neighbors import build_graph
from napari_graphwire.pipeline.orient import orient
from napari_graphwire.pipeline.outputs import denoise_particles, reconstruct
from napari_graphwire.pipeline.prepare import prepare
from napari_graphwire.pipeline.settings import STEPS, Step
from napari_graphwire.pipeline.state import RESULT_FIELDS, Run
from napari_graphwire.progress import Progress, silent, span

# Each step's function, and its usual share of the time. A function gives the step's result, or
# the whole run if it may also improve earlier results.
_WORK: dict[Step, tuple[Callable[[Run, Progress], Any], float]] = {
    "prepare": (prepare, 0.1),
    "graph": (build_graph, 0.12),
    "score": (score_edges, 0.05),
    "rewire": (rewire_edges, 0.15),
    "orient": (orient, 0.48),
    "denoise": (denoise_particles, 0.06),
    "reconstruct": (reconstruct, 0.04),
}


def run_step(run: Run, step: Step, progress: Progress = silent) -> Run:
    """Run `step` afresh, after any earlier steps that are missing. Later results are dropped."""
    if step not in STEPS:
        raise GraphwireError(f"There is no step {step!r}. The steps are {', '.join(STEPS)}.")
    return _run_missing(run.without(step), STEPS[: STEPS.index(step) + 1], progress, None)


def run_all(
    run: Run, progress: Progress = silent, on_step: Callable[[Step, Run], None] | None = None
) -> Run:
    """Run every step that is missing, and call `on_step` after each."""
    return _run_missing(run, STEPS, progress, on_step)


def _run_missing(
    run: Run,
    steps: tuple[Step, ...],
    progress: Progress,
    on_step: Callable[[Step, Run], None] | None,
) -> Run:
    missing = [step for step in steps if not run.has(step)]
    refuse_early(run, missing)
    marks = np.cumsum([0, *(_WORK[step][1] for step in missing)])
    for index, step in enumerate(missing):
        stage = span(progress, *(marks[index : index + 2] / marks[-1]).tolist())
        with computing(run.settings.device, run.settings.scheduler):
            start = time.perf_counter()
            result = _WORK[step][0](run, stage)
            seconds = run.seconds | {step: time.perf_counter() - start}
        if not isinstance(result, Run):
            fields: dict[str, Any] = {RESULT_FIELDS[step]: result}
            result = replace(run, **fields)
        run = replace(result, seconds=seconds)
        if on_step:
            on_step(step, run)
    progress("Done", 1.0)
    return run

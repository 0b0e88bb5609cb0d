"""Run and save in the worker process, for callers that must stay responsive."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.glimpses import watching
from napari_graphwire.core.particles import ImageStack
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.stack import LazyStack
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.review.milestones import Sketch, sketch_of


class _CallersStack(LazyStack):
    """Images that stay in the caller's memory, and travel a block at a time."""

    def __init__(self, images: ImageStack) -> None:
        self.shape = images.shape
        self.fetch: Any = Callback(lambda rows: np.asarray(images[rows], np.float32))

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self.fetch(rows)


def run_in_worker(
    run: Run,
    last: Step,
    progress: Progress,
    on_step: Callable[[Step, Run], None],
    on_sketch: Callable[[Sketch], None] = lambda _: None,
) -> Run:
    """`run_all`. Only new results travel back; the others stay the objects that they were."""

    def finished(step: Step, changes: dict[str, Any]) -> None:
        nonlocal run
        run = replace(run, **changes)
        on_step(step, run)

    callbacks = Callback(progress), Callback(finished), Callback(on_sketch)
    in_worker("workflows.background:run_watched", _portable(run), last, *callbacks)
    return run


def run_watched(
    run: Run, last: Step, progress: Progress, on_change: Callable, on_sketch: Callable
) -> None:
    """The worker's side of `run_in_worker`."""
    from napari_graphwire.pipeline.sequence import report_changes

    with watching(lambda glimpse: on_sketch(sketch_of(run, glimpse))):
        report_changes(run, last, progress, on_change)


def save_in_worker(run: Run, folder: Path, overwrite: bool, progress: Progress) -> Run:
    """`save_run`."""
    arguments = _portable(run), folder, overwrite, Callback(progress)
    saved = in_worker("results.saving:save_run", *arguments)
    return replace(run, particles=saved.particles, notices=saved.notices)


def _portable(run: Run) -> Run:
    if run.particles.sources or run.settings.scheduler:  # a cluster cannot call back
        return run
    return replace(
        run, particles=replace(run.particles, images=_CallersStack(run.particles.images))
    )

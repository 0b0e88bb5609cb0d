"""Run and save in the worker process, for callers that must stay responsive."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.iterations import watching
from napari_graphwire.core.particles import ImageStack
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.stack import LazyStack
from napari_graphwire.micrographs.passes import scratch_folder
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.review.milestones import LiveMap, live_map_of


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
    on_live_map: Callable[[LiveMap], None] = lambda _: None,
) -> Run:
    """`complete`. Only new results travel back; the others stay the objects that they were.

    Extracted stacks go to the caller's scratch folder, which outlives a worker.
    """

    def finished(step: Step, changes: dict[str, Any]) -> None:
        nonlocal run
        run = replace(run, **changes)
        on_step(step, run)

    callbacks = Callback(progress), Callback(finished), Callback(on_live_map)
    scratch = scratch_folder() if run.picking else None
    in_worker("workflows.background:run_watched", _portable(run), last, scratch, *callbacks)
    return run


def run_watched(
    run: Run,
    last: Step,
    scratch: Path | None,
    progress: Progress,
    on_change: Callable,
    on_live_map: Callable,
) -> None:
    """The worker's side of `run_in_worker`."""
    from napari_graphwire.workflows.completion import complete

    def on_step(step: Step, new: Run) -> None:
        nonlocal run
        on_change(step, {k: v for k, v in vars(new).items() if v is not getattr(run, k)})
        run = new

    with watching(lambda iteration: on_live_map(live_map_of(run, iteration))):
        complete(run, last=last, scratch=scratch, progress=progress, on_step=on_step)


def save_in_worker(run: Run, folder: Path, overwrite: bool, progress: Progress) -> Run:
    """`save_run`."""
    arguments = _portable(run), folder, overwrite, Callback(progress)
    saved = in_worker("results.saving:save_run", *arguments)
    return replace(run, particles=saved.particles, notices=saved.notices)


def _portable(run: Run) -> Run:
    if run.particles.sources or run.picking or run.settings.scheduler:  # a cluster cannot call back
        return run
    return replace(
        run, particles=replace(run.particles, images=_CallersStack(run.particles.images))
    )

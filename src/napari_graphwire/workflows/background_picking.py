"""Micrographs in the worker process, for callers that must stay responsive.

Without a result folder, the work is kept in the caller's scratch folder, which outlives a worker.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.glimpses import Glimpse, watching
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import FULL, Settings, Step
from napari_graphwire.pipeline.suggestions import can_extend
from napari_graphwire.results.picking_folder import scratch_folder
from napari_graphwire.review.milestones import Sketch, sketch_of
from napari_graphwire.workflows.background import run_in_worker


def pick_in_worker(picking: Picking, folder: Path | None, progress: Progress) -> Picking:
    """`pick_micrographs`."""
    arguments = picking, folder or scratch_folder(), Callback(progress)
    return in_worker("workflows.picking:pick_micrographs", *arguments)


def extract_in_worker(
    picking: Picking, settings: Settings, folder: Path | None, progress: Progress
) -> Particles:
    """`extract_particles`."""
    arguments = picking, settings, folder or scratch_folder(), Callback(progress)
    return in_worker("workflows.picking:extract_particles", *arguments)


def finer_pixels_in_worker(run: Run, folder: Path | None, progress: Progress) -> Run:
    """`with_finer_pixels`, which a run needs before it is extended to a map box."""
    bare = Run(run.particles, run.settings), folder or scratch_folder(), Callback(progress)
    particles = in_worker("workflows.micrograph_job:with_finer_pixels", *bare).particles
    if particles.box == run.particles.box:
        return run
    return replace(run.without("extend"), particles=particles)


def has_finer_pixels(run: Run, picking: Picking) -> bool:
    """Whether the micrographs have finer pixels than the map, and the poses could use them."""
    from napari_graphwire.workflows.picking import extracted_box

    return can_extend(run, extracted_box(picking, Settings(map_box=FULL))[0])


def run_from_picks(
    picking: Picking,
    settings: Settings,
    last: Step,
    progress: Progress,
    on_picking: Callable[[Picking], None],
    on_run: Callable[[Picking, Run], None],
    on_step: Callable[[Step, Run], None],
    on_sketch: Callable[[Sketch], None],
) -> Run:
    """The whole job if `last` is the map, or else the steps up to it on the picks as they are.

    `on_run` is told of each run on new particles, before `on_step` is.
    """
    waiting: list[Picking] = []

    def picked(found: Picking) -> None:
        waiting[:] = [found]
        on_picking(found)

    def stepped(step: Step, run: Run) -> None:
        if waiting:
            on_run(waiting.pop(), run)
        on_step(step, run)

    def told(message: str, done: float) -> None:
        progress("Going on" if message == "Done" and done < 1 else message, done)

    if last == "reconstruct":
        run = run_picking_in_worker(picking, settings, told, stepped, picked, on_sketch)
        if waiting:  # A run that is taken over whole has no steps.
            stepped(last, run)
        return run
    picked(picking := pick_in_worker(picking, None, span(progress, 0, 0.2)))
    particles = extract_in_worker(picking, settings, None, span(progress, 0.2, 0.3))
    return run_in_worker(Run(particles, settings), last, span(progress, 0.3, 1), stepped, on_sketch)


def run_picking_in_worker(
    picking: Picking,
    settings: Settings,
    progress: Progress,
    on_step: Callable[[Step, Run], None],
    on_picking: Callable[[Picking], None] = lambda _: None,
    on_sketch: Callable[[Sketch], None] = lambda _: None,
    output: Path | None = None,
    overwrite: bool = False,
) -> Run:
    """`run_picking`. Only new results travel back; the others stay the objects that they were."""
    fields: dict[str, Any] = {}

    def changed(step: Step | None, changes: dict[str, Any]) -> None:
        fields.update(changes)
        if step:
            on_step(step, Run(**fields))

    callbacks = Callback(progress), Callback(changed), Callback(on_picking), Callback(on_sketch)
    places = output, overwrite, scratch_folder()
    in_worker("workflows.background_picking:run_watched", picking, settings, *places, *callbacks)
    return Run(**fields)


def run_watched(
    picking: Picking,
    settings: Settings,
    output: Path | None,
    overwrite: bool,
    scratch: Path,
    progress: Progress,
    on_change: Callable,
    on_picking: Callable,
    on_sketch: Callable,
) -> None:
    """The worker's side of `run_picking_in_worker`."""
    from napari_graphwire.workflows.micrograph_job import run_picking

    sent: dict[str, Any] = {}

    def on_step(step: Step | None, run: Run) -> None:
        changes = {k: v for k, v in vars(run).items() if k not in sent or v is not sent[k]}
        on_change(step, changes)
        sent.update(changes)

    def on_glimpse(glimpse: Glimpse) -> None:
        if sent:
            on_sketch(sketch_of(Run(**sent), glimpse))

    with watching(on_glimpse):
        how = output, overwrite, progress, on_step, on_picking
        on_step(None, run_picking(picking, settings, *how, scratch=scratch))

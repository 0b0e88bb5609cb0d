"""The whole job in one call: read the input, run what is missing, write the result folder."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_graphwire.compute.threads import using_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.reading import at_pixel_size, read_input
from napari_graphwire.pipeline.decisions import Decisions, decide
from napari_graphwire.pipeline.history import Earlier
from napari_graphwire.pipeline.refusals import refuse_early
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import class_members
from napari_graphwire.pipeline.sequence import run_all
from napari_graphwire.pipeline.settings import Settings, Step, settings_up_to
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.results.folder import writing
from napari_graphwire.results.input_link import with_input_copy
from napari_graphwire.results.loading import is_project
from napari_graphwire.results.protection import refuse_own_input
from napari_graphwire.results.reuse import resumed, reusable_run
from napari_graphwire.results.saving import save_checkpoint, write_results


def run_job(
    source: Any,
    output: str | Path | None = None,
    *,
    datadir: str | Path | None = None,
    keep: Iterable[tuple[int, int]] = (),
    cut: Iterable[tuple[int, int]] = (),
    exclude: Iterable[int] = (),
    keep_2d: Iterable[int] | None = None,
    exclude_2d: Iterable[int] | None = None,
    after: Mapping[str, Any] | None = None,
    back_to: int | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    on_step: Callable[[Step, Run], None] | None = None,
    **settings: Any,
) -> Run:
    """Take particles to a map.

    Args:
        source: Whatever `read_particles` takes, `Particles`, a `Run`, or a result folder. A run or
            a folder brings its settings and decisions, and its steps that are still valid.
        output: The result folder. Each step is saved there, and the same call resumes.
        datadir: Where the stacks lie, if not near the file that names them.
        keep, cut: Edges to keep or cut by hand, as pairs of 0-based input rows.
        exclude: Input rows to leave out of the graph and the map.
        keep_2d, exclude_2d: Numbers of the 2D classes of `source`, a run or a folder. The members
            of `exclude_2d`, and of all but `keep_2d`, are added to `exclude`.
        after: Settings, `keep`, `cut` and `exclude` of a first run, whose axes and hand this
            one keeps. It repeats a run that was made from a saved one.
        back_to: The number of a run in the history of `source`, whose settings and decisions
            take the place of its own.
        overwrite: Replace other results in `output`.
        on_step: Called with each step that ran, and the run after it.
        settings: Fields of `Settings`.
    """
    # A typing error should not wait for a large input to be read.
    pixel_size = Settings(**settings).pixel_size

    # Read the input, and apply what this call asks for.
    run = _starting_run(source, datadir, pixel_size)
    excluded = [*exclude, *_unwanted(run, keep_2d, exclude_2d)]
    run = run if back_to is None else run.back_to(back_to)
    run = _decided(_with_settings(run, settings), list(keep), list(cut), excluded)
    if run.prepared is None:
        run = replace(run, particles=at_pixel_size(run.particles, run.settings.pixel_size))
    if after is not None:
        run = _going_on(run, **after)
    if output is None:
        return run_all(run, progress, on_step)
    folder = Path(output).expanduser().resolve()

    def finished(step: Step, run: Run) -> None:
        save_checkpoint(run, folder)
        if on_step:
            on_step(step, run)

    with writing(folder), using_threads(run.settings.threads):
        # Plan: take over what the folder holds and is not stale. Nothing is written until then.
        progress("Checking the input", 0)
        run = with_input_copy(run, folder, write=False)
        refuse_own_input(run, folder)
        run = with_input_copy(resumed(run, folder, overwrite, back_to is None), folder, write=True)
        if run.decisions != Decisions() and (missing := missing_steps(run)):
            refuse_early(run, missing)
            save_checkpoint(run, folder)  # Decisions outlast a kill in the first step too.
        # Run the missing steps, and save.
        run = run_all(run, span(progress, 0, 0.97), finished)
        return write_results(run, folder, span(progress, 0.97, 1))


def _starting_run(source: Any, datadir: str | Path | None, pixel_size: float | None) -> Run:
    if isinstance(source, list | tuple) and len(source) == 1 and _is_path(source[0]):
        (source,) = source
    if isinstance(source, Run):
        return source
    if isinstance(source, Particles):
        return Run(source)
    if _is_path(source) and is_project(source):
        if datadir:
            raise GraphwireError(
                "A data folder goes with a particle file, not with a result folder. Give the "
                "particle file as the input, and the result folder as the output."
            )
        return reusable_run(source)
    return Run(read_input(source, datadir, pixel_size))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _with_settings(run: Run, changes: dict[str, Any]) -> Run:
    """Paths are made absolute, so that the run means the same from any working folder."""
    settings = Settings(**dict(run.settings) | changes)
    paths = {name: v.expanduser().resolve() for name, v in settings if isinstance(v, Path)}
    run = run.with_settings(settings.model_copy(update=paths))
    for name in ("reference", "model"):
        path = None if name in changes else getattr(run.settings, name)
        if path and not path.is_file() and not run.has("reconstruct"):
            # A saved run's file stayed on another machine, and no pose depends on it.
            notice = f"The {name} {path} is gone, so this run has none. Give it again (--{name})."
            run = run.with_settings(run.settings.model_copy(update={name: None}))
            run = replace(run, notices=(*run.notices, notice))
    return run


def _going_on(
    run: Run, keep: Iterable = (), cut: Iterable = (), exclude: Iterable = (), **settings: Any
) -> Run:
    first = _with_settings(Run(run.particles), settings)
    first = _decided(first, list(keep), list(cut), list(exclude))
    return replace(
        run.without("orient"),
        earlier=Earlier(settings_up_to(first.settings, "orient"), first.decisions),
    )


def _unwanted(run: Run, keep: Iterable[int] | None, exclude: Iterable[int] | None) -> list[int]:
    """The rows that a choice of 2D classes leaves out."""
    rows = set() if exclude is None else set(class_members(run, exclude).tolist())
    if keep is not None:
        rows |= set(range(run.particles.count)) - set(class_members(run, keep).tolist())
    return sorted(rows)


def _decided(
    run: Run, keep: list[tuple[int, int]], cut: list[tuple[int, int]], exclude: list[int]
) -> Run:
    count = run.particles.count
    for row in [*exclude, *(end for edge in keep + cut for end in edge)]:
        if not 0 <= row < count:
            raise GraphwireError(f"There is no particle {row}: rows go from 0 to {count - 1}.")
    if both := {frozenset(edge) for edge in keep} & {frozenset(edge) for edge in cut}:
        edge = ":".join(map(str, sorted(both.pop())))
        raise GraphwireError(f"The edge {edge} is to be both kept and cut. Choose one.")
    return run.with_decisions(decide(run.decisions, keep=keep, cut=cut, exclude=exclude))

"""The whole job in one call: read the input, run what is missing, write the result folder."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.micrographs import is_micrographs
from napari_graphwire.io.reading import at_pixel_size, read_input
from napari_graphwire.pipeline.decisions import Decisions, decide
from napari_graphwire.pipeline.history import Earlier
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import class_members
from napari_graphwire.pipeline.settings import Settings, Step, machine_settings, settings_up_to
from napari_graphwire.results.loading import is_project
from napari_graphwire.results.picking_folder import EARLIER_RUN
from napari_graphwire.results.reuse import reusable_run
from napari_graphwire.workflows.folder_run import finish_run
from napari_graphwire.workflows.micrograph_job import (
    run_picking,
    with_finer_pixels,
    with_saved_decisions,
)
from napari_graphwire.workflows.picking import open_micrographs


def run_job(
    source: Any,
    output: str | Path | None = None,
    *,
    datadir: str | Path | None = None,
    voltage: float | None = None,
    cs: float | None = None,
    amplitude_contrast: float | None = None,
    coordinates: Any = (),
    exclude_micrographs: Iterable[int] = (),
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
    """Take particles or micrographs to a map.

    Args:
        source: Whatever `read_particles` takes, `Particles`, a `Run`, or a result folder. A run or
            a folder brings its settings and decisions, and its steps that are still valid.
            Or micrographs: MRC or TIFF files, a folder of them, or RELION's micrographs.star.
        output: The result folder. Each step is saved there, and the same call resumes.
        datadir: Where the stacks lie, if not near the file that names them.
        voltage, cs, amplitude_contrast: Of micrographs, in kV and mm, in place of their table's.
        coordinates: STAR or .box files with picks on the micrographs, in place of the picker's.
        exclude_micrographs: 0-based rows of the micrographs to leave out.
        keep, cut: Edges to keep or cut by hand, as pairs of 0-based input rows.
        exclude: Input rows to leave out of the graph and the map.
        keep_2d, exclude_2d: Numbers of the 2D classes of `source`, a run or a folder. The members
            of `exclude_2d`, and of all but `keep_2d`, are added to `exclude`.
        after: Settings, `keep`, `cut` and `exclude` of a first run, whose axes and hand this
            one keeps. It repeats a run that was made from a saved one.
        back_to: The number of a run in the history of `source`, whose settings and decisions
            take the place of its own.
        overwrite: Replace other results in `output`.
        on_step: Called with each step that ran, and the run after it. Micrographs may take two
            runs: one for a first map, and one on the particles that this map picks.
        settings: Fields of `Settings`.
    """
    # A typing error should not wait for a large input to be read.
    checked = Settings(**settings)
    folder = None if output is None else Path(output).expanduser().resolve()
    keep, cut, exclude = list(keep), list(cut), list(exclude)
    optics = {"voltage": voltage, "cs": cs, "amplitude_contrast": amplitude_contrast}
    coordinates = [coordinates] if _is_path(coordinates) else list(coordinates)
    left_out = list(exclude_micrographs)

    if is_micrograph_source(source):
        if (back_to, keep_2d, exclude_2d) != (None, None, None):
            raise GraphwireError(
                "Micrographs have no history or 2D classes yet. Run them, and then give the "
                "result folder as the input."
            )
        given: dict[str, Any] = optics | {"pixel_size": checked.pixel_size}
        is_white = checked.contrast == "white"
        picking = open_micrographs(
            source, datadir, coordinates=coordinates, is_white=is_white, **given
        )
        picking = with_saved_decisions(picking, folder, overwrite) if folder else picking
        job = partial(run_picking, picking.decide(exclude=left_out), overwrite=overwrite)
        if after is None:
            decided = partial(_decided, keep=keep, cut=cut, exclude=exclude)
            own = _absolute(checked)
            return job(own, folder, progress=progress, on_step=on_step, decided=decided)
        # The earlier run is the one that picks. This one goes on from it, as from any saved run.
        earlier = dict(after)
        rows: dict[str, Any] = {k: list(earlier.pop(k, ())) for k in ("keep", "cut", "exclude")}
        decided = partial(_decided, **rows)
        first = _absolute(Settings(**machine_settings(checked) | earlier))
        source = job(
            first, folder and folder / EARLIER_RUN, progress=span(progress, 0, 0.7), decided=decided
        )
        source = replace(source.without("orient"), decisions=Decisions(), history=())
        settings = dict(checked) | {"pixel_size": None, "contrast": "auto"}
        after, progress = None, span(progress, 0.7, 1)
    elif coordinates or left_out or any(value is not None for value in optics.values()):
        raise GraphwireError(
            "The voltage, Cs, amplitude contrast, coordinates and excluded micrographs go with "
            "micrographs, and this input is not. Drop them, or give the micrographs as the input."
        )

    # Read the input, and apply what this call asks for.
    run = _starting_run(source, datadir, checked.pixel_size)
    excluded = [*exclude, *_unwanted(run, keep_2d, exclude_2d)]
    run = run if back_to is None else run.back_to(back_to)
    run = _decided(_with_settings(run, settings), keep, cut, excluded)
    if run.prepared is None:
        run = replace(run, particles=at_pixel_size(run.particles, run.settings.pixel_size))
    if after is not None:
        run = _going_on(run, **after)
    run = with_finer_pixels(run, folder, span(progress, 0, 0))
    return finish_run(run, folder, overwrite, progress, on_step, back_to is None)


def is_micrograph_source(source: Any) -> bool:
    """Whether `source` is one path or several, and those name micrographs."""
    paths = source if isinstance(source, list | tuple) else [source]
    return bool(paths) and all(map(_is_path, paths)) and is_micrographs(paths)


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


def _absolute(settings: Settings) -> Settings:
    """With absolute paths, so that the run means the same from any working folder."""
    paths = {name: v.expanduser().resolve() for name, v in settings if isinstance(v, Path)}
    return settings.model_copy(update=paths)


def _with_settings(run: Run, changes: dict[str, Any]) -> Run:
    run = run.with_settings(_absolute(Settings(**dict(run.settings) | changes)))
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

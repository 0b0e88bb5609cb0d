"""`run_job`: from what the user names and asks for to the run that the one job completes."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.pace import followed_by
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.files import absolute
from napari_graphwire.io.micrographs import is_micrographs
from napari_graphwire.io.reading import at_pixel_size, read_input
from napari_graphwire.micrographs.cutoffs import cutoffs_of
from napari_graphwire.micrographs.opening import found_in, open_micrographs
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.costs import rerun_cost
from napari_graphwire.pipeline.decisions import Decisions, Pair, decide
from napari_graphwire.pipeline.history import Choices, Earlier
from napari_graphwire.pipeline.masking import refuse_other_hand
from napari_graphwire.pipeline.run import NO_PARTICLES, Run, coordinate_reading
from napari_graphwire.pipeline.selection import class_members
from napari_graphwire.pipeline.settings import (
    MASKS,
    Settings,
    Step,
    machine_settings,
    on_micrographs,
    settings_up_to,
)
from napari_graphwire.results.loading import is_project
from napari_graphwire.results.reuse import resumed, reusable_run, saved_picking
from napari_graphwire.workflows.completion import complete
from napari_graphwire.workflows.watch import Watch

_ROWS = "keep", "cut", "exclude"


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
    exclude_above: Mapping[str, float | None] | None = None,
    exclude_below: Mapping[str, float | None] | None = None,
    refine_ctf: bool = False,
    keep: Iterable[tuple[int, int]] = (),
    cut: Iterable[tuple[int, int]] = (),
    exclude: Iterable[int] = (),
    keep_2d: Iterable[int] | None = None,
    exclude_2d: Iterable[int] | None = None,
    after: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    back_to: int | None = None,
    watch: bool = False,
    idle: float | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    on_step: Callable[[Step, Run], None] | None = None,
    on_news: Callable[[str], None] = lambda _: None,
    **settings: Any,
) -> Run:
    """Take particles or micrographs to a map.

    Args:
        source: Whatever `read_particles` takes, `Particles`, a `Run`, or a result folder. A run or
            a folder brings its settings and decisions, and its steps that are still valid.
            Or micrographs: MRC or TIFF files, a folder of them, or RELION's micrographs.star.
            Those that `output` lacks are added to its run.
        output: The result folder. Each step is saved there, and the same call resumes.
        datadir: Where the stacks lie, if not near the file that names them. With a result
            folder, where its micrographs were moved to.
        voltage, cs, amplitude_contrast: Of micrographs, in kV and mm, in place of their table's.
        coordinates: STAR or .box files with picks on the micrographs, in place of the picker's.
        exclude_micrographs: 0-based rows of the micrographs to leave out.
        exclude_above, exclude_below: Cut-offs by a column of the micrographs' table, such as
            {"ice": 1.3}. None lifts one.
        refine_ctf: Let the particles correct a defocus that the micrographs' table gives.
        keep, cut: Edges to keep or cut by hand, as pairs of 0-based input rows.
        exclude: Input rows to leave out of the graph and the map.
        keep_2d, exclude_2d: Numbers of the 2D classes of `source`, a run or a folder. The members
            of `exclude_2d`, and of all but `keep_2d`, are added to `exclude`.
        after: Settings, `keep`, `cut` and `exclude` of a first run, whose axes and hand this
            one keeps. It repeats a run that was made from a saved one. Several run in turn.
        back_to: The number of a run in the history of `source`, whose settings and decisions
            take the place of its own.
        watch: `source` is a folder, or several, whose micrographs are taken as they come.
        idle: End the watch after so many seconds with no new file. Without it, only Ctrl-C or
            `Cancelled` does.
        on_news: Called with each line that a watch has to tell, its warnings too.
        overwrite: Replace other results in `output`.
        on_step: Called with each step that ran, and the run after it. On micrographs, the steps
            from "extract" on come again once a first map has picked them.
        settings: Fields of `Settings`.
    """
    # A typing error should not wait for a large input to be read.
    checked = Settings(**settings)
    folder = None if output is None else Path(output).expanduser().resolve()
    rows: dict[str, list] = {"keep": list(keep), "cut": list(cut), "exclude": list(exclude)}
    optics = {"voltage": voltage, "cs": cs, "amplitude_contrast": amplitude_contrast}
    coordinates = [coordinates] if _is_path(coordinates) else list(coordinates)
    left_out = list(exclude_micrographs)
    cutoffs = cutoffs_of(dict(exclude_above or {}), True)
    cutoffs += cutoffs_of(dict(exclude_below or {}), False)
    firsts = [after] if isinstance(after, Mapping) else list(after or ())
    job = partial(complete, folder=folder, overwrite=overwrite, on_step=on_step)

    own = on_micrographs(_absolute(checked), checked.diameter)

    def opened(files: Any) -> Picking:
        picking = open_micrographs(
            files,
            datadir,
            coordinates=coordinates,
            diameter=checked.diameter,
            contrast=checked.contrast,
            refine_ctf=refine_ctf,
            like=saved_picking(folder) if folder else None,
            **optics | {"pixel_size": checked.pixel_size},
        )
        return picking.with_reading(coordinate_reading(checked)).decide(cutoffs=cutoffs)

    def with_saved_work(picking: Picking) -> Run:
        return _with_saved_work(picking, own, left_out, folder, overwrite)

    has_choices = (back_to, keep_2d, exclude_2d) != (None, None, None)
    if watch or idle is not None:
        is_plain = not any([has_choices, coordinates, left_out, firsts, *rows.values()])
        folders, folder = _watched(source, folder, watch, idle, is_plain)
        if None in (voltage, cs) and saved_picking(folder) is None:  # It is said before they leave.
            raise GraphwireError("A watch needs the voltage and Cs. Give them (--voltage, --cs).")
        return Watch(folders, folder, opened, with_saved_work, progress, on_step, on_news).keep(
            idle
        )
    if is_micrograph_source(source):
        if has_choices:
            raise GraphwireError(
                "Micrographs have no history or 2D classes yet. Run them, and then give the "
                "result folder as the input."
            )
        run, settings = with_saved_work(opened(source)), dict(own)
        # Rows name the particles of a finished run, so a first run picks before it takes them.
        if (firsts or any(rows.values())) and not run.runs:
            first = _earlier_settings(run, firsts[0]) if firsts else own
            with followed_by(rerun_cost(run)):
                run = job(run.with_settings(first), last="repick", progress=span(progress, 0, 0.6))
            progress = span(progress, 0.6, 1)
    else:
        run = _starting_run(source, datadir, checked.pixel_size)
        is_stated = coordinates or refine_ctf or any(value is not None for value in optics.values())
        if is_stated or ((left_out or cutoffs) and not run.picking):
            raise GraphwireError(
                "The voltage, Cs, amplitude contrast, coordinates, excluded micrographs and "
                "--refine-ctf go with micrographs, and this input is not. Drop them, or give the "
                "micrographs as the input."
            )
        rows["exclude"] += _unwanted(run, keep_2d, exclude_2d)
        run = run if back_to is None else run.back_to(back_to)
        run = run.with_picking(run.picking and run.picking.decide(left_out, cutoffs=cutoffs))

    run = _with_settings(run.with_decisions(_decided(run, run.decisions, **rows)), settings)
    if run.prepared is None:
        run = replace(run, particles=at_pixel_size(run.particles, run.settings.pixel_size))
    if firsts:
        chain = [_earlier_choices(run, each) for each in firsts]
        run = replace(run.without("orient"), earlier=Earlier.after(chain))
    return job(run, with_decisions=back_to is None, progress=progress)


def _watched(
    source: Any, output: Path | None, watch: bool, idle: float | None, is_plain: bool
) -> tuple[list[Path], Path]:
    """The folders to watch, and the result folder."""
    if not watch or not (idle is None or 0 <= idle < math.inf):
        raise GraphwireError(
            "An idle time is a number of seconds, and goes with a watch (--watch)."
        )
    given = source if isinstance(source, list | tuple) else [source]
    folders = [absolute(each) for each in given if _is_path(each)]
    if not folders or not all(each.is_dir() and not is_project(each) for each in folders):
        raise GraphwireError(
            "A watch takes the folder that the micrographs come into, which must exist. Give that "
            "as the input, and not a file or a result folder."
        )
    if output is None or output in map(Path.resolve, folders):
        raise GraphwireError("A watch needs a result folder of its own. Name another one (-o).")
    if not is_plain:
        raise GraphwireError(
            "A watch makes its own picks, and their numbers keep changing. Drop the coordinates "
            "and any numbers of micrographs, particles, classes or runs. Cut-offs can exclude "
            "micrographs (--exclude-above, --exclude-below)."
        )
    return folders, output


def _with_saved_work(
    picking: Picking, settings: Settings, left_out: list[int], folder: Path | None, overwrite: bool
) -> Run:
    """With whatever the folder has for them. `left_out` counts in the order of `picking`."""
    stamps = picking.decide(exclude=left_out).decisions
    run = Run(NO_PARTICLES, settings, picking=picking)
    run = resumed(run, folder, overwrite) if folder else run
    assert run.picking is not None
    # A file that is new in a folder can shift the numbers, but the same command means the same.
    if set(left_out) <= set(run.picking.excluded):
        return run
    return run.with_picking(run.picking.with_decisions(run.picking.decisions | stamps))


def _earlier_choices(run: Run, after: Mapping[str, Any]) -> Choices:
    decisions = _decided(run, Decisions(), **{name: list(after.get(name, ())) for name in _ROWS})
    return settings_up_to(_earlier_settings(run, after), "orient"), decisions


def _earlier_settings(run: Run, after: Mapping[str, Any]) -> Settings:
    given = {name: value for name, value in after.items() if name not in _ROWS}
    return _absolute(Settings(**machine_settings(run.settings) | given))


def is_micrograph_source(source: Any) -> bool:
    """Whether `source` is one path or several, and those name micrographs."""
    paths = source if isinstance(source, list | tuple) else [source]
    return bool(paths) and all(map(_is_path, paths)) and is_micrographs(paths)


def _starting_run(source: Any, datadir: str | Path | None, pixel_size: float | None) -> Run:
    if isinstance(source, list | tuple) and len(source) == 1 and _is_path(source[0]):
        (source,) = source
    if isinstance(source, Run):
        return source.without_stale()
    if isinstance(source, Particles):
        return Run(source)
    if _is_path(source) and is_project(source):
        run = reusable_run(source)
        if datadir and run.picking:
            return replace(run, picking=found_in(run.picking, datadir))
        if datadir:
            raise GraphwireError(
                "A data folder goes with a particle file, not with a result folder. Give the "
                "particle file as the input, and the result folder as the output."
            )
        return run
    return Run(read_input(source, datadir, pixel_size))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _absolute(settings: Settings) -> Settings:
    """With absolute paths, so that the run means the same from any working folder."""
    paths = {name: v.expanduser().resolve() for name, v in settings if isinstance(v, Path)}
    return settings.model_copy(update=paths)


def _with_settings(run: Run, changes: dict[str, Any]) -> Run:
    is_new_mask = any(changes.get(name) for name in MASKS)
    changes = dict.fromkeys(MASKS if is_new_mask else ()) | changes
    settings = _absolute(Settings(**dict(run.settings) | changes))
    if not is_new_mask:
        refuse_other_hand(run, settings)
    run = run.with_settings(settings)
    for name in ("reference", "model"):
        path = None if name in changes else getattr(run.settings, name)
        if path and not path.is_file() and not run.has("reconstruct"):
            # A saved run's file stayed on another machine, and no pose depends on it.
            notice = f"The {name} {path} is gone, so this run has none. Give it again (--{name})."
            run = run.with_settings(run.settings.model_copy(update={name: None}))
            run = replace(run, notices=(*run.notices, notice))
    return run


def _unwanted(run: Run, keep: Iterable[int] | None, exclude: Iterable[int] | None) -> list[int]:
    """The rows that a choice of 2D classes leaves out."""
    rows = set() if exclude is None else set(class_members(run, exclude).tolist())
    if keep is not None:
        rows |= set(range(run.particles.count)) - set(class_members(run, keep).tolist())
    return sorted(rows)


def _decided(
    run: Run, decisions: Decisions, keep: list[Pair], cut: list[Pair], exclude: list[int]
) -> Decisions:
    count = run.particles.count
    for row in [*exclude, *(end for edge in keep + cut for end in edge)]:
        if not 0 <= row < count:
            raise GraphwireError(f"There is no particle {row}: rows go from 0 to {count - 1}.")
    if both := {frozenset(edge) for edge in keep} & {frozenset(edge) for edge in cut}:
        edge = ":".join(map(str, sorted(both.pop())))
        raise GraphwireError(f"The edge {edge} is to be both kept and cut. Choose one.")
    return decide(decisions, keep=keep, cut=cut, exclude=exclude)

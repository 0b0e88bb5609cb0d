"""Export a run's particles, with its poses or as they came, for RELION or cryoSPARC."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.focus.result import MaskClasses
from napari_graphwire.io.atomic import link_or_copy
from napari_graphwire.io.cryosparc import on_cryosparcs_axes
from napari_graphwire.io.export import refuse_input, write_cs, write_star
from napari_graphwire.io.files import absolute
from napari_graphwire.io.input_rows import write_input_cs, write_input_star
from napari_graphwire.io.micrograph_tables import NAME
from napari_graphwire.io.optics import with_ctf
from napari_graphwire.io.relion import INPUT_NAME
from napari_graphwire.io.stack import FileStack
from napari_graphwire.motion.landscape import Landscape
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import class_members, select_particles, subunits_in

WhosePoses = Literal["ours", "input"]


def export_particles(
    run: Run,
    path: str | Path,
    rows: np.ndarray | None = None,
    overwrite: bool = False,
    poses: WhosePoses = "ours",
    subunit_class: int | None = None,
) -> int:
    """Write `rows` to a .star or .cs file that points at the original images.

    By default, all that `select_particles` gives. Returns how many particles were written.
    Particles from micrographs get their stacks in a folder beside the file, as `NAME_stacks`.

    With `poses="input"`, the rows keep every value that the input gave them, and get none of the
    run's. Only a STAR file's image paths are rewritten, in full. That needs no finished run: the
    default is then every particle that is not excluded.

    Where a mask has sorted subunits, `subunit_class` gives a STAR file with our poses a row for
    each subunit of that class, turned to lie under the mask, as symmetry expansion does.
    """
    path = Path(path)
    if poses not in get_args(WhosePoses):
        raise GraphwireError(f"There are no poses called {poses!r}. Choose 'ours' or 'input'.")
    if path.suffix.lower() not in (".star", ".cs"):
        raise GraphwireError(f"Cannot tell the format of {path}. Name a .star or .cs file.")
    if path.exists() and not overwrite:
        raise GraphwireError(f"{path} exists already. Choose another name, or overwrite it.")
    rows = rows_to_export(run, poses) if rows is None else rows
    if poses == "ours" and not (run.orientation and run.prepared):
        raise GraphwireError("This run has no poses yet. Finish it, then export particles.")
    run = _with_stacks_beside(run, path)
    if (subunits := subunits_in(run, subunit_class)) is not None and poses == "ours":
        if path.suffix.lower() != ".star":
            raise GraphwireError(
                "Subunits are written as a STAR file. Name one, or export the input's rows."
            )
        assert run.focus and run.focus.classes
        particle, copy = np.nonzero(subunits[rows])
        turns = run.focus.classes.copies[copy]
        return write_our_poses(run, path, np.arange(len(subunits))[rows][particle], turns)
    return (_write_input_rows if poses == "input" else write_our_poses)(run, path, rows)


def _with_stacks_beside(run: Run, path: Path) -> Run:
    """Particles that we extracted get stacks of the export's own, so that it outlasts the run."""
    particles, images = run.particles, run.particles.images
    if run.extraction is None or not isinstance(images, FileStack) or path.suffix.lower() == ".cs":
        return run
    refuse_input(path, particles)
    copies = [absolute(path).with_name(f"{path.stem}_stacks") / f.path.name for f in images.files]
    for file, copy in zip(images.files, copies, strict=True):
        if not copy.exists():
            link_or_copy(file.path, copy)
    places = zip(images.index.tolist(), images.file_of.tolist(), strict=True)
    names = [f"{index + 1:06d}@{copies[file].as_posix()}" for index, file in places]
    table = particles.table.assign(rlnImageName=names).drop(columns=INPUT_NAME, errors="ignore")
    return replace(run, particles=replace(particles, table=table))


def _with_present_names(run: Run) -> Particles:
    """The micrographs may have moved since the particles were cut."""
    if run.picking is None or (cut := run.extraction) is None:
        return run.particles
    now = dict(zip(run.picking.stamps[::-1], run.picking.micrographs.names[::-1], strict=True))
    names = pd.Series(np.array([now.get(stamp) for stamp in cut.stamps])[cut.places[:, 0]])
    table = run.particles.table
    return replace(run.particles, table=table.assign(**{NAME: names.fillna(table[NAME])}))


def rows_to_export(run: Run, poses: WhosePoses = "ours", **choice: Any) -> np.ndarray:
    """`select_particles`, but the input's rows can be chosen by 2D class before there are poses."""
    if poses != "input" or run.orientation is not None or choice.keys() - {"classes_2d"}:
        return select_particles(run, **choice)
    rows = class_members(run, choice["classes_2d"]) if choice else np.arange(run.particles.count)
    return np.setdiff1d(rows, list(run.decisions.excluded))


def _write_input_rows(run: Run, path: Path, rows: np.ndarray) -> int:
    count = run.particles.count
    try:
        rows = np.arange(count)[np.asarray(rows) if len(rows) else slice(0)]
    except IndexError:
        raise GraphwireError(
            f"These are not rows of the input. Give whole numbers from 0 to {count - 1}, or a "
            f"mask of {count} flags."
        ) from None
    if path.suffix.lower() == ".cs":
        write_input_cs(path, run.particles, rows)
    else:
        write_input_star(
            path, _with_present_names(run), rows, run.symmetry, run.settings.pixel_size
        )
    return len(rows)


def _motion_columns(landscape: Landscape) -> dict[str, np.ndarray]:
    """STAR files have no NaN, so a particle of another class gets zeros."""
    columns = {"graphwirePath": landscape.path}
    for index, (values, errors) in enumerate(
        zip(landscape.coordinates.T, landscape.uncertainty.T, strict=True), 1
    ):
        columns |= {f"graphwireMotion{index}": values, f"graphwireMotionError{index}": errors}
    return {name: np.nan_to_num(values) for name, values in columns.items()}


def _mask_columns(classes: MaskClasses) -> dict[str, np.ndarray]:
    numbers = range(1, len(classes.shares) + 1)
    if classes.are_subunits:
        return {f"graphwireSubunits{k}": np.sum(classes.number == k, axis=1) for k in numbers}
    return {f"graphwireClassProbability{k}": classes.probability[:, 0, k - 1] for k in numbers}


def write_our_poses(run: Run, path: Path, rows: np.ndarray, turns: np.ndarray | None = None) -> int:
    assert run.orientation is not None
    write: Any = write_cs if path.suffix.lower() == ".cs" else partial(write_star, turns=turns)
    particles, poses = with_ctf(_with_present_names(run), run.ctf), run.poses
    if write is write_cs and poses is not None:
        poses = poses.copy()
        for part in run.each_class():
            own = np.isfinite(np.asarray(part.poses)).all(axis=(1, 2))
            poses[own] = on_cryosparcs_axes(poses[own], part.symmetry)
    extra = {
        "graphwireTrust": run.orientation.trust,
        "rlnRandomSubset": run.orientation.half.astype(int) + 1,
    }
    if run.orientation.input_support is not None:
        extra["graphwireInputSupport"] = np.nan_to_num(run.orientation.input_support)
    if run.motion and run.motion.landscape:
        extra |= _motion_columns(run.motion.landscape)
    if run.focus and run.focus.classes:
        extra |= _mask_columns(run.focus.classes)
    if run.classes_2d is not None:
        extra["graphwireClass2D"] = run.classes_2d.number
    if run.orientation.class_number is not None:
        extra["rlnClassNumber"] = run.orientation.class_number
    write(
        path,
        particles,
        rows=rows,
        poses=poses,
        origins=run.origins,
        extra=extra,
        pixel_size=run.pixel_size,
    )
    return len(np.arange(run.particles.count)[rows])

"""Results in the formats of RELION and cryoSPARC.

`poses`, `origins` and each `extra` column have one entry for each input particle, and `rows`
(indices or a mask) then chooses the particles to write. Origins are in input pixels.
"""

import itertools
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import euler_from_poses
from napari_graphwire.core.particles import Particles
from napari_graphwire.io import cryosparc
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.files import absolute, format_suffix
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.io.optics import modern_tables, set_origins
from napari_graphwire.io.other_blocks import with_rows
from napari_graphwire.io.reading import read_particles
from napari_graphwire.io.relion import ANGLES, NO_ANGLE
from napari_graphwire.io.relion_needs import meet_needs
from napari_graphwire.io.stack import FileStack
from napari_graphwire.io.star import format_block

# RELION counts these from 1, and cryoSPARC from 0.
_FROM_ZERO = {"rlnRandomSubset": "alignments3D/split", "rlnClassNumber": "alignments3D/class"}


def write_star(
    path: str | Path,
    particles: Particles,
    rows: np.ndarray | None = None,
    poses: np.ndarray | None = None,
    origins: np.ndarray | None = None,
    extra: Mapping[str, np.ndarray] | None = None,
    pixel_size: float | None = None,
    turns: np.ndarray | None = None,
) -> None:
    """Write a RELION 3.1 STAR file that keeps every input column and names the original images.

    Images that exist only in memory are saved beside it, as `<name>_images.mrcs`. With
    (rows, 3, 3) `turns` of the map for the `poses`, a row may come several times.
    """
    path = Path(path)
    refuse_input(path, particles)
    pixel_size = pixel_size or particles.pixel_size
    table, optics = modern_tables(particles, pixel_size)
    table = table.drop(columns=cryosparc.translated_labels(particles))
    if poses is not None:
        table[ANGLES] = stated_angles(poses)
    if origins is not None:
        set_origins(table, origins, pixel_size or 1.0)
    for label, values in (extra or {}).items():
        column = np.asarray(values)
        table[label] = column.astype(float).round(6) if column.dtype.kind == "f" else column
    name_images(table, particles, path, pixel_size)
    rows = _chosen(rows, particles.count)
    table = table.iloc[rows].reset_index(drop=True)
    if poses is not None and turns is not None:
        table[ANGLES] = stated_angles(poses[rows] @ turns)
    save_tables(path, table, optics, particles, rows)


def name_images(
    table: pd.DataFrame, particles: Particles, path: Path, pixel_size: float | None
) -> None:
    """In place, as RELION needs them. Images in memory are saved beside the STAR file `path`."""
    if "rlnImageName" not in table:
        stack = free_name(path.with_name(f"{path.stem}_images.mrcs"))
        write_stack(stack, particles.images, pixel_size)
        table.insert(0, "rlnImageName", _names_in(stack, particles.count))
    meet_needs(table, particles)


def save_tables(
    path: Path, table: pd.DataFrame, optics: pd.DataFrame, particles: Particles, rows: np.ndarray
) -> None:
    """A table of some `rows` (indices) of `particles`, and those rows of their other blocks."""
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(format_block("optics", optics))
        file.writelines(format_block("particles", table))
        file.write(with_rows(particles.star_blocks, particles.count, rows))


def came_from_cs(particles: Particles) -> bool:
    """Whether `write_cs` can write these particles."""
    return bool(particles.cs_fields)


def require_cs(particles: Particles) -> None:
    if not came_from_cs(particles):
        raise GraphwireError(
            "Only particles that came from .cs files can be saved as one. Save a STAR file, "
            "which cryoSPARC imports."
        )


def write_cs(
    path: str | Path,
    particles: Particles,
    rows: np.ndarray | None = None,
    poses: np.ndarray | None = None,
    origins: np.ndarray | None = None,
    extra: Mapping[str, np.ndarray] | None = None,
    pixel_size: float | None = None,
) -> None:
    """Write a cryoSPARC table that keeps `uid` and every other field of the .cs input.

    The extra column `graphwireTrust` becomes the field `graphwire/trust`.
    """
    require_cs(particles)
    refuse_input(Path(path), particles)
    fields = cryosparc.fields_from_table(particles)
    is_rescaled = "blob/shape" in fields and (fields["blob/shape"] != particles.box).any()
    if is_rescaled:
        fields["blob/shape"] = np.full_like(fields["blob/shape"], particles.box)
    size = pixel_size or particles.pixel_size
    if size and (is_rescaled or size != particles.pixel_size):
        fields["blob/psize_A"] = np.full(particles.count, size, np.float32)
    if poses is not None or origins is not None:
        poses = particles.poses if poses is None else poses
        origins = particles.origins if origins is None else origins
        fields = cryosparc.with_alignments(
            fields,
            np.full((particles.count, 3, 3), np.nan) if poses is None else poses,
            np.zeros((particles.count, 2)) if origins is None else origins,
            pixel_size or particles.pixel_size or 1.0,
        )
    for label, values in (extra or {}).items():
        if label in _FROM_ZERO:
            fields[_FROM_ZERO[label]] = (np.asarray(values) - 1).astype(np.uint32)
        else:
            fields[f"graphwire/{label.removeprefix('graphwire').lower()}"] = np.asarray(values)
    save_records(Path(path), fields, _chosen(rows, particles.count))


def save_records(path: Path, fields: cryosparc.Fields, rows: np.ndarray) -> None:
    """The `rows` (indices) of these fields, as a .cs file."""
    records = np.empty(len(rows), [(k, a.dtype, a.shape[1:]) for k, a in fields.items()])
    for name, values in fields.items():
        records[name] = values[rows]
    with atomic_path(path) as partial, partial.open("wb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stored array in format")
        np.save(file, records, allow_pickle=False)


def write_particles(
    star_path: str | Path, particles: Particles, stack: Path | None = None
) -> Particles:
    """Save the images, as `stack` or `<name>.mrcs`, with a STAR file. Returns those particles.

    The STAR file names the stack without a folder, so the pair can be moved together.
    """
    star_path = absolute(star_path)
    stack = stack or star_path.with_suffix(".mrcs")
    refuse_input(star_path, particles)
    refuse_input(stack, particles)
    write_stack(stack, particles.images, particles.pixel_size)
    table = particles.table.reset_index(drop=True).reindex(range(particles.count))
    names = _names_in(stack, particles.count)
    poses = None if set(ANGLES) <= set(table.columns) else particles.poses
    write_star(star_path, replace(particles, table=table.assign(rlnImageName=names)), poses=poses)
    return read_particles(star_path)


def stated_angles(poses: np.ndarray) -> np.ndarray:
    """(n, 3) rot, tilt and psi in degrees, as a STAR file states these (n, 3, 3) poses."""
    known = np.isfinite(poses).all(axis=(1, 2))
    angles = np.full((len(poses), 3), NO_ANGLE)
    if known.any():
        angles[known] = euler_from_poses(poses[known]).round(6)
    return angles


def free_name(path: Path) -> Path:
    """`path` or, if that is taken, the first of `<name>_2`, `<name>_3`, ... that is free."""
    names = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def refuse_input(path: Path, particles: Particles) -> None:
    """Refuse to write to a file that `particles` was read from."""
    if not path.exists():
        return
    inputs = list(particles.sources)
    for source in particles.sources if path.suffix.lower() == ".cs" else ():
        if format_suffix(source) == ".cs" and source.parent.resolve() == path.parent.resolve():
            inputs += cryosparc.completing_files(source)
    if isinstance(particles.images, FileStack):
        inputs += [file.path for file in particles.images.files]
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise GraphwireError(f"{path} is an input and is never overwritten. Choose another name.")


def _chosen(rows: np.ndarray | None, count: int) -> np.ndarray:
    everything = np.arange(count)
    if rows is None:
        return everything
    return everything[np.asarray(rows)] if len(rows) else everything[:0]


def _names_in(stack: Path, count: int) -> pd.Series:
    return pd.Series([f"{number:06d}@{stack.name}" for number in range(1, count + 1)])

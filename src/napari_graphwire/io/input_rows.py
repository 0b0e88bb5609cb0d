"""Some rows of the input, written with the values that they came with."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.io.cistem import came_from_cistem
from napari_graphwire.io.cryosparc import fields_from_table, translated_labels
from napari_graphwire.io.export import (
    name_images,
    refuse_input,
    require_cs,
    save_records,
    save_tables,
    stated_angles,
)
from napari_graphwire.io.files import format_suffix
from napari_graphwire.io.given_poses import poses_on_our_axes
from napari_graphwire.io.optics import modern_tables
from napari_graphwire.io.reading import read_input
from napari_graphwire.io.relion import ANGLES, INPUT_NAME
from napari_graphwire.io.stack import FileStack


def write_input_star(
    path: Path,
    particles: Particles,
    rows: np.ndarray,
    symmetry: str = "C1",
    pixel_size: float | None = None,
) -> None:
    """Write `rows` (indices) as a RELION 3.1 STAR file whose image names resolve from any folder.

    A RELION input keeps its values, and gains only what RELION needs and it lacks. Another
    program's is translated, with its angles on RELION's axes for `symmetry`. `pixel_size`, in
    angstroms, is used only if the input has none.
    """
    refuse_input(path, particles)
    if pixel_size:
        particles = _with_stated_pixel_size(particles)
    pixel_size = particles.pixel_size or pixel_size
    table, optics = modern_tables(particles, pixel_size)
    if _has_relions_values(particles):
        # Without an optics table, the groups have just been numbered to match the new one.
        numbered = ["rlnOpticsGroup"] * particles.optics.empty
        _put_back(table, particles.table.drop(columns=numbered, errors="ignore"))
        _put_back(optics, particles.optics)
    table = table.drop(columns=translated_labels(particles))
    _put_on_relions_axes(table, particles, symmetry)
    name_images(table, particles, path, pixel_size)
    table = table.drop(columns=INPUT_NAME, errors="ignore")
    save_tables(path, table.iloc[rows], optics, particles, rows)


def write_input_cs(path: Path, particles: Particles, rows: np.ndarray) -> None:
    """Write `rows` (indices) of a .cs input and its passthrough, with every field and type."""
    require_cs(particles)
    refuse_input(path, particles)
    fields = {
        name: values.astype(np.promote_types(values.dtype, particles.cs_fields[name][0]))
        for name, values in fields_from_table(particles).items()
    }
    save_records(path, fields, rows)


def _with_stated_pixel_size(particles: Particles) -> Particles:
    """Several tables are joined at the user's pixel size, so they are read again without it."""
    if len(particles.sources) > 1 and isinstance(particles.images, FileStack):
        with suppress(GraphwireError):  # Only the user's size may make them agree.
            again = read_input(particles.sources, particles.datadir)
            if again.pixel_size and np.array_equal(
                again.table["rlnImageName"], particles.table["rlnImageName"]
            ):
                return again
    return particles


def _has_relions_values(particles: Particles) -> bool:
    is_star = any(format_suffix(source) == ".star" for source in particles.sources)
    return is_star and not came_from_cistem(particles)


def _put_back(table: pd.DataFrame, original: pd.DataFrame) -> None:
    for label in original:
        table[label] = original[label].to_numpy()


def _put_on_relions_axes(table: pd.DataFrame, particles: Particles, symmetry: str) -> None:
    """In place. Rows that need no turn keep their angles to the last digit."""
    poses = poses_on_our_axes(particles, symmetry)
    if poses is None:
        return
    if not set(ANGLES) <= set(table.columns):
        table[ANGLES] = stated_angles(poses)
    elif (turned := (np.abs(poses - particles.poses) > 0).any(axis=(1, 2))).any():
        angles = table[ANGLES].to_numpy(float, copy=True)
        angles[turned] = stated_angles(poses[turned])
        table[ANGLES] = angles

"""Particles from a RELION STAR file, versions 3.0 to 5."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.io.cistem import cistem_block, read_cistem
from napari_graphwire.io.locate import stack_for_rows
from napari_graphwire.io.other_blocks import as_text
from napari_graphwire.io.relion import Columns, particles_from_columns
from napari_graphwire.io.stack import MAX_COUNT, FileStack
from napari_graphwire.io.star import Block, read_blocks


def read_star(
    path: Path, datadir: Path | None, given_size: float | None, stacks: Sequence[Path] = ()
) -> Particles:
    """`stacks` were opened with it, which only cisTEM's files need."""
    blocks = read_blocks(path)
    if table := cistem_block(blocks):
        return read_cistem(table, path, stacks, datadir, given_size)
    columns = _columns(blocks, path)
    images, warnings = named_images(columns.table, path, datadir)
    return particles_from_columns(columns, images, warnings, given_size)


def named_images(
    table: pd.DataFrame, path: Path, datadir: Path | None
) -> tuple[FileStack, list[str]]:
    """The images in the `rlnImageName` column of a table from `path`, and warnings."""
    names, index = _split_image_names(table["rlnImageName"].tolist(), path)
    images, warnings = stack_for_rows(names, np.maximum(index, 1) - 1, path, datadir)
    for row in np.flatnonzero(index == 0):
        if (count := images.files[images.file_of[row]].shape[0]) > 1:
            raise GraphwireError(
                f"Row {row + 1} of {path} names {names[row]}, which holds {count} images, and "
                f"does not say which. Write it as 1@{names[row]}."
            )
    return images, warnings


def read_star_columns(path: Path) -> Columns:
    """The particle and optics tables, without looking for the images."""
    return _columns(read_blocks(path), path)


def _columns(blocks: list[Block], path: Path) -> Columns:
    listings = [block for block in blocks if "rlnImageName" in block.labels]
    main = next((b for b in listings if b.name == "particles"), listings[0] if listings else None)
    groups = next((b for b in blocks if b.name.lower() == "optics" and b is not main), None)
    optics = groups.table() if groups and groups.rows else pd.DataFrame()
    _refuse_tomography(blocks, optics, path)
    if main is None:
        raise GraphwireError(
            f"{path} has no rlnImageName column, so it lists no particle images. Choose the "
            "particles.star of an Extract or Select job, or the run_data.star of a refinement."
        )
    if sum(block.name == main.name for block in listings) > 1:
        raise GraphwireError(
            f"{path} has several data_{main.name} tables. Keep each in its own file, and open "
            "the files together."
        )
    if not main.rows:
        raise GraphwireError(f"{path} holds no particles: its table is empty. Choose another file.")
    if len(main.rows) > MAX_COUNT:
        raise GraphwireError(f"{path} has over {MAX_COUNT:,} particles. Choose a subset.")
    others = [block for block in blocks if block is not main and block is not groups]
    return Columns(main.table(), optics, path, star_blocks=as_text(others))


def _refuse_tomography(blocks: list[Block], optics: pd.DataFrame, path: Path) -> None:
    labels = {label for block in blocks for label in block.labels}
    tilt_series = any(
        block.table()["rlnTomoSubTomosAre2DStacks"].eq(1).any()
        for block in blocks
        if "rlnTomoSubTomosAre2DStacks" in block.labels
    )
    if (
        tilt_series
        or "rlnTomoName" in labels
        or {"rlnCoordinateZ", "rlnCtfImage"} <= labels
        or ("rlnImageDimensionality" in optics and optics["rlnImageDimensionality"].eq(3).any())
    ):
        raise GraphwireError(
            f"{path} describes tomography data (subtomograms or tilt series). "
            "Choose single-particle data, with one 2D image for each particle."
        )


def _split_image_names(values: list[str], path: Path) -> tuple[list[str], np.ndarray]:
    """Stack names and (count,) image numbers from 1; 0 for a bare file name."""
    names, numbers = [], []
    for row, value in enumerate(values, 1):
        number, at, name = value.partition("@")
        if not at or "/" in number:
            number, name = "0", value
        elif not (number.isdecimal() and len(number) < 19 and int(number) > 0 and name):
            raise GraphwireError(
                f"Row {row} of {path} has the image name '{value}'. It must be an index that "
                "counts from 1, then @, then the stack, as in 1@particles.mrcs."
            )
        names.append(name)
        numbers.append(int(number))
    return names, np.array(numbers)

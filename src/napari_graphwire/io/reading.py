"""Particles from any supported input, and a check of their pixels."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_graphwire.core.duplicates import first_copies
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.io.cryosparc import pair_passthroughs, read_cs
from napari_graphwire.io.files import absolute, format_suffix, read_lines
from napari_graphwire.io.locate import find_stacks, open_stack
from napari_graphwire.io.merge import merge_particles
from napari_graphwire.io.mrc import holds_volume
from napari_graphwire.io.npy import stack_shape
from napari_graphwire.io.relion import Columns, particles_from_columns
from napari_graphwire.io.stack import ArrayStack, FileStack, require_particle_shape
from napari_graphwire.io.star_particles import read_star

STACK_SUFFIXES = (".mrcs", ".mrc", ".map", ".st", ".npy")
TABLE_SUFFIXES = (".star", ".cs", ".txt")
_BLOCK_PIXELS = 1 << 22


def read_particles(
    source: str | os.PathLike | Sequence[str | os.PathLike] | Any,
    datadir: str | os.PathLike | None = None,
) -> Particles:
    """Open particles without reading their pixels.

    Args:
        source: A STAR, .cs, .txt, MRC or .npy file, several of them, or an array of images.
        datadir: Where to look first for the stacks that a table names.
    """
    if isinstance(source, str | os.PathLike):
        source = [source]
    if not (isinstance(source, Sequence) and all(isinstance(x, str | os.PathLike) for x in source)):
        return _from_array(source)
    paths = [absolute(path) for path in source]
    if not paths:
        raise GraphwireError("No input was given. Choose a particle stack or table.")
    folder = absolute(datadir) if datadir else None
    if folder and not folder.is_dir():
        raise GraphwireError(f"The data folder {folder} does not exist. Check the path.")
    groups = _grouped(paths)
    parts = [_read_group(group, folder) for group in groups]
    particles = merge_particles(parts, [group[0] for group in groups]) if parts[1:] else parts[0]
    require_particle_shape(particles.images.shape, "the input")
    repeats = _duplicate_warnings(_first_listed(particles))
    warnings = particles.warnings + repeats
    return replace(particles, sources=tuple(paths), datadir=folder, warnings=warnings)


def check_images(particles: Particles, progress: Progress = silent) -> tuple[str, ...]:
    """Read every image, and refuse NaN, infinite or constant ones.

    Returns a warning if there are exact duplicates beyond those in `particles.warnings`.
    """
    first = first_copies(_checked_images(particles, progress))
    return tuple(w for w in _duplicate_warnings(first) if w not in particles.warnings)


def _checked_images(particles: Particles, progress: Progress) -> Iterator[np.ndarray]:
    step = max(1, _BLOCK_PIXELS // particles.box**2)
    for start in range(0, particles.count, step):
        progress("Checking the images", start / particles.count)
        block = np.ascontiguousarray(particles.images[start : start + step])
        block = block.reshape(len(block), -1)
        low, high = block.min(axis=1), block.max(axis=1)
        for bad, fault in (
            (~(np.isfinite(low) & np.isfinite(high)), "holds NaN or infinite values"),
            (low == high, "is constant: every pixel has the same value"),
        ):
            if bad.any():
                raise GraphwireError(
                    f"{_describe(particles, start + int(bad.argmax()))} {fault}. "
                    "Remove such particles, or extract them again."
                )
        yield from block
    progress("Checking the images", 1.0)


def _grouped(paths: list[Path]) -> list[list[Path]]:
    """The files that are read together: a .cs file with its passthrough, or a run of stacks."""
    tables = pair_passthroughs([path for path in paths if format_suffix(path) == ".cs"])
    with_passthroughs = {group[0]: group for group in tables}
    groups: list[list[Path]] = []
    for path in paths:
        suffix = format_suffix(path)
        if suffix == ".cs":
            groups += [with_passthroughs[path]] if path in with_passthroughs else []
        elif suffix in STACK_SUFFIXES and groups and format_suffix(groups[-1][0]) in STACK_SUFFIXES:
            groups[-1].append(path)
        else:
            groups.append([path])
    return groups


def _read_group(paths: list[Path], datadir: Path | None) -> Particles:
    path, suffix = paths[0], format_suffix(paths[0])
    if suffix == ".star":
        return read_star(path, datadir)
    if suffix == ".cs":
        return read_cs(paths, datadir)
    if suffix == ".txt":
        return _from_stacks(*find_stacks(_listed_names(path), path, datadir))
    if suffix in STACK_SUFFIXES:
        return _from_stacks(paths, [])
    if not path.exists():
        raise GraphwireError(f"{path} does not exist. Check the path.")
    raise GraphwireError(
        f"{path} is {'a folder' if path.is_dir() else 'not a known kind of file'}. Choose a file "
        f"that ends in one of {', '.join(TABLE_SUFFIXES + STACK_SUFFIXES)}."
    )


def _listed_names(path: Path) -> list[str]:
    """The stacks in a cryoDRGN list, one on each line."""
    lines = [line.strip() for line in read_lines(path)]
    names = [line.strip("\"'") for line in lines if line and not line.startswith("#")]
    if not names:
        raise GraphwireError(f"{path} lists no stacks. Put the path of one stack on each line.")
    return names


def _from_stacks(paths: list[Path], warnings: list[str]) -> Particles:
    files = [open_stack(path) for path in paths]
    box = files[0].shape[-1]
    for file in files:
        if file.shape[-1] != box:
            raise GraphwireError(
                f"{file.path} has a box size of {file.shape[-1]} pixels and {paths[0]} has {box}. "
                "Extract all particles at one size, or run each size alone."
            )
    require_particle_shape((sum(file.shape[0] for file in files), box, box), "the input")
    if len(paths) == 1 and format_suffix(paths[0]) != ".npy" and holds_volume(paths[0]):
        warnings.append(f"{paths[0].name} looks like a 3D map; its slices are read as particles.")
    images = FileStack.whole(files)
    table = pd.DataFrame(index=range(len(images)))
    return particles_from_columns(Columns(table, pd.DataFrame(), paths[0]), images, warnings)


def _from_array(array: Any) -> Particles:
    if not isinstance(getattr(array, "dtype", None), np.dtype):
        try:
            array = np.asarray(array)
        except ValueError as error:
            raise GraphwireError("The images differ in size. Give them one box size.") from error
    shape = stack_shape(array.shape, array.dtype, "The image data")
    require_particle_shape(shape, "the image data")
    plain = isinstance(array, np.ndarray) and array.dtype == np.float32
    images = array.reshape(shape) if plain else ArrayStack(array)
    return Particles(images, table=pd.DataFrame(index=range(shape[0])))


def _first_listed(particles: Particles) -> np.ndarray:
    """(count,) the first row that names the same image as each row."""
    codes, _ = pd.factorize(particles.table["rlnImageName"])
    return np.unique(codes, return_index=True)[1][codes]


def _duplicate_warnings(first: np.ndarray) -> tuple[str, ...]:
    copies = np.flatnonzero(first != np.arange(len(first)))
    return tuple(
        f"Exact duplicates: {len(copies):,} of {len(first):,} particles repeat an earlier one "
        f"(particle {row + 1} is particle {first[row] + 1} again). They make the resolution look "
        "better than it is, so remove them."
        for row in copies[:1]
    )


def _describe(particles: Particles, row: int) -> str:
    images = particles.images
    return f"Particle {row + 1}" + (
        f" ({images.name(row)})" if isinstance(images, FileStack) else ""
    )

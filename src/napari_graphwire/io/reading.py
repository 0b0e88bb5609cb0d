"""Particles from any supported input, and a check of their pixels."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_graphwire.core.duplicates import blank_broken, blank_warnings, first_copies
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.picks import close_pick_warnings, helical_warnings
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.io.cistem import is_cistem
from napari_graphwire.io.cryodrgn import read_ctf_table
from napari_graphwire.io.cryosparc import pair_passthroughs, read_cs
from napari_graphwire.io.files import absolute, as_typed, format_suffix, read_lines
from napari_graphwire.io.foreign import refuse_foreign
from napari_graphwire.io.locate import find_stacks, open_stack
from napari_graphwire.io.merge import merge_particles
from napari_graphwire.io.mrc import holds_volume
from napari_graphwire.io.npy import stack_shape
from napari_graphwire.io.relion import Columns, particles_from_columns
from napari_graphwire.io.spider import SPIDER_SUFFIXES
from napari_graphwire.io.stack import ArrayStack, FileStack, micrograph_text, require_particle_shape
from napari_graphwire.io.star_particles import read_star

MRC_SUFFIXES = (".mrcs", ".mrc", ".map", ".st")
STACK_SUFFIXES = (*MRC_SUFFIXES, ".npy", *SPIDER_SUFFIXES)
TABLE_SUFFIXES = (".star", ".cs", ".txt")
_BLOCK_PIXELS = 1 << 22


def read_particles(
    source: str | os.PathLike | Sequence[str | os.PathLike] | Any,
    datadir: str | os.PathLike | None = None,
) -> Particles:
    """Open particles without reading their pixels.

    Args:
        source: A STAR, .cs, .txt, MRC, SPIDER or .npy file, several of them, or an array of images.
            cryoDRGN's ctf.pkl, or cisTEM's STAR file, goes together with its stack.
        datadir: Where to look first for the stacks that a table names.
    """
    return read_input(source, datadir)


def read_input(
    source: Any, datadir: str | os.PathLike | None = None, given_size: float | None = None
) -> Particles:
    """`read_particles` for a run with a pixel size in its settings.

    That settles what the shifts mean, and which of two sizes is right. The particles still carry
    the files' own size where those agree on one.
    """
    if isinstance(source, str | os.PathLike):
        source = [source]
    if not (isinstance(source, Sequence) and all(isinstance(x, str | os.PathLike) for x in source)):
        return _from_array(source)
    paths = [as_typed(path) for path in source]
    if not paths:
        raise GraphwireError("No input was given. Choose a particle stack or table.")
    folder = absolute(datadir) if datadir else None
    if folder and not folder.is_dir():
        raise GraphwireError(f"The data folder {folder} does not exist. Check the path.")
    groups = _grouped(paths)
    parts = [_read_group(group, folder, given_size) for group in groups]
    firsts = [group[0] for group in groups]
    particles = merge_particles(parts, firsts, given_size) if parts[1:] else parts[0]
    require_particle_shape(particles.images.shape, "the input")
    repeats = _duplicate_warnings(_first_listed(particles))
    warnings = particles.warnings + repeats + helical_warnings(particles.table)
    if text := micrograph_text(particles.images.shape):
        warnings += (text,)
    return replace(
        particles, sources=tuple(paths), datadir=folder, warnings=warnings, given_size=given_size
    )


def at_pixel_size(particles: Particles, size: float | None) -> Particles:
    """With their shifts read again, if they were read before that pixel size was set."""
    if size == particles.given_size or not isinstance(particles.images, FileStack):
        return particles
    try:
        old, new = (
            read_input(particles.sources, particles.datadir, s)
            for s in (particles.given_size, size)
        )
    except GraphwireError:
        return particles
    if not np.array_equal(np.asarray(old.origins), np.asarray(particles.origins)):
        return particles  # They are the caller's own.
    return replace(particles, origins=new.origins, warnings=new.warnings, given_size=size)


def check_images(particles: Particles, progress: Progress = silent) -> tuple[str, ...]:
    """Read every image. Warns of broken ones, and of duplicates beyond `particles.warnings`."""
    first = first_copies(_checked_images(particles, progress))
    repeats = _duplicate_warnings(first) or close_pick_warnings(particles.table, particles.box)
    warnings = (*blank_warnings(first), *repeats)
    return tuple(warning for warning in warnings if warning not in particles.warnings)


def _checked_images(particles: Particles, progress: Progress) -> Iterator[np.ndarray]:
    step = max(1, _BLOCK_PIXELS // particles.box**2)
    for start in range(0, particles.count, step):
        progress("Checking the images", start / particles.count)
        block = np.array(particles.images[start : start + step])
        blank_broken(block.reshape(len(block), -1))
        yield from block
    progress("Checking the images", 1.0)


def _grouped(paths: list[Path]) -> list[list[Path]]:
    """The files that are read together: a .cs file with its passthrough, or a run of stacks.

    A table that names no stacks takes all of them.
    """
    kinds = {path: format_suffix(path) for path in paths}
    stacks = [path for path in paths if kinds[path] in (*STACK_SUFFIXES, ".txt")]
    others = [path for path in paths if path not in stacks]
    if stacks and len(others) == 1:
        (table,) = others
        if kinds[table] == ".pkl" or (kinds[table] == ".star" and is_cistem(table)):
            return [[table, *stacks]]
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


def _read_group(paths: list[Path], datadir: Path | None, given_size: float | None) -> Particles:
    path, suffix = paths[0], format_suffix(paths[0])
    if suffix == ".star":
        return read_star(path, datadir, given_size, paths[1:])
    if suffix == ".cs":
        return read_cs(paths, datadir, given_size)
    if suffix in (".txt", *STACK_SUFFIXES):
        return _from_stacks(paths, datadir, given_size)
    if suffix == ".pkl" and paths[1:]:
        return _from_stacks(paths[1:], datadir, given_size, ctf=path)
    if not path.exists():
        raise GraphwireError(f"{path} does not exist. Check the path.")
    if suffix == ".pkl":
        raise GraphwireError(
            f"{path} holds no images. Open cryoDRGN's ctf.pkl together with its stack, and with no "
            f"other table: graphwire run particles.mrcs {path.name}"
        )
    refuse_foreign(path)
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


def _from_stacks(
    named: list[Path], datadir: Path | None, given_size: float | None, ctf: Path | None = None
) -> Particles:
    """From stacks and lists of them, and perhaps cryoDRGN's `ctf` file."""
    paths: list[Path] = []
    warnings: list[str] = []
    for path in named:
        is_list = format_suffix(path) == ".txt"
        found, noted = find_stacks(_listed_names(path), path, datadir) if is_list else ([path], [])
        paths += map(absolute, found)
        warnings += noted
    files = [open_stack(path) for path in paths]
    box = files[0].shape[-1]
    for file in files:
        if file.shape[-1] != box:
            raise GraphwireError(
                f"{file.path} has a box size of {file.shape[-1]} pixels and {paths[0]} has {box}. "
                "Extract all particles at one size, or run each size alone."
            )
    require_particle_shape((sum(file.shape[0] for file in files), box, box), "the input")
    if len(paths) == 1 and format_suffix(paths[0]) in MRC_SUFFIXES and holds_volume(paths[0]):
        warnings.append(f"{paths[0].name} looks like a 3D map; its slices are read as particles.")
    images = FileStack.whole(files)
    table = read_ctf_table(ctf, len(images)) if ctf else pd.DataFrame(index=range(len(images)))
    columns = Columns(table, pd.DataFrame(), ctf or paths[0])
    return particles_from_columns(columns, images, warnings, given_size)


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
    copies = np.flatnonzero((first != np.arange(len(first))) & (first >= 0))
    return tuple(
        f"Exact duplicates: {len(copies):,} of {len(first):,} particles repeat an earlier one "
        f"(particle {row + 1} is particle {first[row] + 1} again). They make the resolution look "
        "better than it is, so remove them."
        for row in copies[:1]
    )

"""A saved run's tie to its input: telling whether it has changed, and finding it again."""

import os
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.checksums import digest
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.files import format_suffix
from napari_graphwire.io.missing import MissingImages
from napari_graphwire.io.reading import read_input, read_particles
from napari_graphwire.io.stack import FileStack
from napari_graphwire.io.star_particles import named_images
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.folder import STAGING
from napari_graphwire.results.picking_folder import particles_in
from napari_graphwire.results.store import file_digest

_CHECKED_PIXELS = 500_000_000
_BLOCK_PIXELS = 500_000
_fingerprints: WeakKeyDictionary[Particles, str] = WeakKeyDictionary()


def fingerprint(particles: Particles, progress: Progress = silent) -> str:
    """A checksum of all that the steps read. Past 500 million pixels, images are sampled evenly."""
    if isinstance(particles.images, MissingImages):
        return particles.images.fingerprint
    if particles not in _fingerprints:
        ctf = particles.ctf
        values = [particles.images.shape, particles.pixel_size, particles.origins]
        values += [getattr(ctf, item.name) for item in fields(ctf)] if ctf else []
        parts = [_float_digest(np.nan if value is None else value) for value in values]
        size = max(1, _BLOCK_PIXELS // particles.box**2)
        stride = size * max(1, -(-particles.count * particles.box**2 // _CHECKED_PIXELS))
        starts = range(0, particles.count, stride)
        sums = map_threads(lambda at: _float_digest(particles.images[at : at + size]), zip(starts))
        for start, part in zip(starts, sums, strict=True):
            progress("Checking the input", start / particles.count)
            parts.append(part)
        _fingerprints[particles] = digest("".join(parts).encode())
    return _fingerprints[particles]


def table_digests(particles: Particles) -> list[str | None]:
    """The checksums of the input's files, if all of those are tables; else none."""
    if all(format_suffix(source) in (".star", ".cs") for source in particles.sources):
        with suppress(OSError):
            return list(map(file_digest, particles.sources))
    return []


def relinked(saved: Particles, digests: object, pixel_size: float | None) -> Particles | None:
    """`saved` with its original images, if its tables still have those `digests` and the images
    are intact where they were. That spares parsing the tables, which is slow for large ones.
    """
    if digests and digests == (now := table_digests(saved)) and None not in now:
        with suppress(GraphwireError, OSError, KeyError, AttributeError):
            images, moved = named_images(saved.table, saved.sources[0], None)
            found = replace(saved, images=images, given_size=pixel_size)
            if not moved and fingerprint(found) == fingerprint(saved):
                return found
    return None


def reopened(
    saved: Particles, saved_in: Path, folder: Path, pixel_size: float | None, is_older: bool
) -> Particles:
    """`saved` with its original images if they are intact, and with a warning if not.

    The input is looked for where it would be had it moved with the folder, then where it was.
    A run that `is_older` than this format keeps its own reading of the table, which may differ.
    """
    assert isinstance(saved.images, MissingImages)
    name = saved.sources[0]
    reason = f"The original images of {name} cannot be read from here."
    for place in dict.fromkeys([folder, saved_in]):
        move = partial(_moved, old=saved_in, new=place)
        try:
            datadir = saved.datadir and move(saved.datadir)
            found = read_input([move(source) for source in saved.sources], datadir, pixel_size)
            if is_older and fingerprint(found) != saved.images.fingerprint:
                found = _as_it_was_read(found, saved)
            if fingerprint(found) == saved.images.fingerprint:
                return _with_metadata(found, poses=saved.poses, warnings=saved.warnings)
            reason = f"The input {name} has changed since this run was saved."
        except (GraphwireError, OSError):
            continue
    images = replace(saved.images, reason=reason)
    return replace(saved, images=images, warnings=(*saved.warnings, reason))


def _as_it_was_read(found: Particles, saved: Particles) -> Particles:
    """Older releases read some tables otherwise, and kept cisTEM's inactive rows."""
    stack, position = found.images, saved.table.get("cisTEMPositionInStack")
    if found.count != saved.count and position is not None and isinstance(stack, FileStack):
        images = FileStack(stack.files, np.zeros(saved.count), position.to_numpy() - 1)
        return replace(saved, images=images, sources=found.sources, datadir=found.datadir)
    return replace(found, pixel_size=saved.pixel_size, ctf=saved.ctf, origins=saved.origins)


def _with_metadata(particles: Particles, **changes: Any) -> Particles:
    """`dataclasses.replace` for fields that the fingerprint does not cover, which spares reading
    the images again.
    """
    changed = replace(particles, **changes)
    if particles in _fingerprints:
        _fingerprints[changed] = _fingerprints[particles]
    return changed


def for_storage(particles: Particles) -> Particles:
    """The metadata alone, the same whether or not the images could be opened."""
    images = particles.images
    reason = images.reason if isinstance(images, MissingImages) else None
    return replace(
        particles,
        images=MissingImages(tuple(images.shape), fingerprint(particles)),
        warnings=tuple(text for text in particles.warnings if text != reason),
    )


def with_input_copy(run: Run, folder: Path, write: bool) -> Run:
    """Images in memory become their copy in `folder`, if there is one or `write` allows making it.

    The copy is named after its content, so it never replaces another run's input. Particles that
    were extracted from micrographs are copied too, so that no result depends on another folder.
    """
    particles = run.particles
    if run.picking and particles.sources and write:
        copy = particles_in(run, folder)
        if copy and fingerprint(copy) != fingerprint(particles):  # A stack has been damaged.
            copy = particles_in(run, folder, afresh=True)
        return run if copy in (None, particles) else replace(run, particles=copy)
    if run.picking or particles.sources:
        return run
    star = folder / f"input-{fingerprint(particles)[:8]}.star"
    files = (star.with_suffix(".mrcs"), star)
    if not all(path.exists() for path in files):
        if not write:
            return run
        write_particles(folder / STAGING / star.name, particles)
        for path in files:
            (folder / STAGING / path.name).replace(path)
    copy = replace(read_particles(star), poses=particles.poses, warnings=particles.warnings)
    return replace(run, particles=copy)


def with_moved_micrographs(run: Run, saved_in: Path, folder: Path) -> Run:
    """They are looked for where they would be had they moved with the folder."""

    def located(path: Path) -> Path:
        return moved if (moved := _moved(path, saved_in, folder)).exists() else path

    if (picking := run.picking) is None:
        return run
    given, flags = picking.micrographs, dict(picking.flags)
    given = replace(given, sources=tuple(map(located, given.sources)))
    if "datadir" in flags:
        flags["datadir"] = str(located(Path(str(flags["datadir"]))))
    picking = replace(
        picking,
        micrographs=given.at([*map(located, given.paths)]),
        flags=flags,
        coordinates=picking.coordinates and tuple(map(located, picking.coordinates)),
    )
    return replace(run, picking=picking)


def _moved(path: Path, old: Path, new: Path) -> Path:
    try:
        return Path(os.path.normpath(new / os.path.relpath(path, old)))
    except ValueError:  # On another Windows drive.
        return path


def _float_digest(values: Any) -> str:
    return digest(np.ascontiguousarray(values, np.float32))

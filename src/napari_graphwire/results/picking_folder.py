"""The `picking` folder of a result, with the extracted stacks, and the table of the micrographs.

A stack that a saved run has named is never deleted, since other programs' tables may name it too.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.io.atomic import link_or_copy, write_whole
from napari_graphwire.io.stack import FileStack
from napari_graphwire.micrographs.passes import PICKING
from napari_graphwire.micrographs.stacks import (
    STACKS,
    cut_stack,
    listed_particles,
    stack_name,
    table_path,
)
from napari_graphwire.micrographs.tables import micrographs_star, particles_star
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.folder import MANIFEST, readable_manifest
from napari_graphwire.results.migrations import Manifest
from napari_graphwire.results.saved_picks import remove_saved_picks

CTF_TABLE = "micrographs_ctf.star"
_SIGNATURE = b"# Written by napari-graphwire\n"
_TABLE_NAME = re.compile(r"particles-[0-9a-f]{16}")
_STACK_NAME = re.compile(r"[0-9a-f]{16}\.mrcs")


def extracted_table(folder: Path, manifest: Manifest | None) -> Path | None:
    """The input of the run that a manifest describes, if it was extracted into this folder."""
    named = manifest and _TABLE_NAME.search(str(manifest["run"]["particles"].get("sources")))
    return folder / PICKING / f"{named[0]}.star" if named else None


def stacks_named(table: Path | None) -> set[str]:
    return (
        set(_STACK_NAME.findall(table.read_text("utf-8"))) if table and table.is_file() else set()
    )


def particles_in(run: Run, folder: Path, afresh: bool = False) -> Particles | None:
    """The run's extracted particles, as the folder's own; None if some cannot be had.

    A stack that the folder lacks is copied from where the run has it, or else cut again.
    """
    picking, particles, place = run.picking, run.particles, folder / PICKING
    assert picking is not None
    source, size = particles.sources[0], particles.box
    for name in stacks_named(source):
        if (source.parent / STACKS / name).is_file() and not (place / STACKS / name).exists():
            link_or_copy(source.parent / STACKS / name, place / STACKS / name)
    if run.has_newer_picks:
        is_whole = source.is_file() and isinstance(particles.images, FileStack)
        return listed_particles(source.read_text("utf-8"), folder) if is_whole else None
    picks = {index: picking.picks(index) for index in np.unique(picking.places[:, 0]).tolist()}
    names = {i: stack_name(picking, i, each, picking.box, size) for i, each in picks.items()}
    table = particles_star(picking, names, size)
    if table_path(table, folder) == source and isinstance(particles.images, FileStack):
        return particles
    for index, name in names.items():
        if picking.micrographs.paths[index].is_file():
            cut_stack(picking, index, picks[index], picking.box, size, folder, afresh)
        elif not (place / name).is_file():
            return None
    return listed_particles(table, folder)


def settle(run: Run, folder: Path, had_picks: bool) -> list[str]:
    """Bring the folder in line with the run that it now holds. Returns notices."""
    manifest, path, picking = readable_manifest(folder, MANIFEST), folder / CTF_TABLE, run.picking
    table = extracted_table(folder, manifest)
    if manifest and (picking or had_picks):
        _remove_unused(folder, table, manifest["input"]["stacks"])
    if picking is None and table is None and had_picks and _is_ours(path):
        path.unlink()
    if picking is None or not picking.is_surveyed:
        return []
    text = _SIGNATURE + micrographs_star(picking).encode()
    is_input = any(source.resolve() == path for source in picking.micrographs.sources)
    if is_input or (os.path.lexists(path) and not _is_ours(path)):
        write_whole(folder / PICKING / CTF_TABLE, text)
        return [f"Your own {CTF_TABLE} in {folder} stays. The run's is in {folder / PICKING}."]
    if not path.exists() or path.read_bytes() != text:
        write_whole(path, text)
    return []


def _is_ours(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_SIGNATURE)


def _remove_unused(folder: Path, table: Path | None, stacks: list[str]) -> None:
    """Such as the blobs that a map has picked again."""
    remove_saved_picks(folder)
    used = {*stacks, table and table.name}
    for path in (*(folder / PICKING).glob("*"), *(folder / PICKING / STACKS).glob("*")):
        is_ours = _TABLE_NAME.match(path.name) or _STACK_NAME.fullmatch(path.name)
        if (is_ours and path.name not in used) or path.match(".*.partial.*"):
            with suppress(OSError):  # Windows keeps a file that is open.
                path.unlink()

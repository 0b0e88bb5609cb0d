"""The `picking` folder of a result: the picks, the extracted stacks, and the work towards them.

Stacks and tables are named after what they were made from, and never change. So a killed run finds
what it has finished, and a saved run's input is not replaced by a later one's.
"""

import atexit
import os
import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from napari_graphwire.core.particles import Particles
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.reading import read_particles
from napari_graphwire.io.stack import FileStack
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.picking_file import (
    SUFFIX,
    picking_file,
    picking_of,
    read_picking,
    write_picking,
)
from napari_graphwire.micrographs.tables import micrographs_star
from napari_graphwire.results.folder import CHECKPOINT, MANIFEST, readable_manifest, writing
from napari_graphwire.results.store import write_whole

PICKING = "picking"
LATEST = f"{PICKING}/latest{SUFFIX}"
STACKS = "stacks"
CACHE = f"{PICKING}/cache"
FIRST_RUN = f"{PICKING}/first-run"
EARLIER_RUN = f"{PICKING}/earlier-run"
CTF_TABLE = "micrographs_ctf.star"
_SIGNATURE = b"# Written by napari-graphwire\n"
_TABLE_NAME = re.compile(r"particles-[0-9a-f]{16}")
_STACK_NAME = re.compile(r"[0-9a-f]{16}\.mrcs")


@cache
def scratch_folder() -> Path:
    """Stands in for a result folder until this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="graphwire-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def save_picking(picking: Picking, folder: str | Path) -> None:
    """Make it the folder's latest, with or without a run. A run's own is saved by `save_run`."""
    folder = Path(folder).expanduser().resolve()
    with writing(folder):
        write_picking(folder / LATEST, picking)


def load_picking(folder: str | Path) -> Picking | None:
    """The latest picking in a result folder, which may be ahead of its run; None if it has none."""
    path = Path(folder).expanduser().resolve() / LATEST
    return read_picking(path) if path.is_file() else None


def extracted_table(folder: Path, manifest: str = MANIFEST) -> Path | None:
    """The input of the run that a manifest describes, if it was extracted into this folder."""
    saved = readable_manifest(folder, manifest)
    named = _TABLE_NAME.search(str(saved["run"]["particles"].get("sources"))) if saved else None
    path = named and folder / PICKING / f"{named[0]}.star"
    return path if path and path.is_file() else None


def adopted(particles: Particles, folder: Path) -> Particles:
    """Particles that were extracted into another folder become their copy in this one."""
    source, images = picking_file(particles), particles.images
    if source is None or source.parent == folder / PICKING or not isinstance(images, FileStack):
        return particles
    star = folder / PICKING / particles.sources[0].name
    for file in images.files:
        _link(file.path, star.parent / STACKS / file.path.name)
    write_picking(star.with_suffix(SUFFIX), read_picking(source))
    write_whole(star, particles.sources[0].read_bytes())
    copy = read_particles(star)
    return replace(particles, images=copy.images, table=copy.table, sources=copy.sources)


def settle(particles: Particles, folder: Path, previous: Path | None) -> list[str]:
    """Bring the folder in line with the run that it now holds. Returns notices.

    `previous` is the `extracted_table` of the run that it held before.
    """
    picking, table = picking_of(particles), extracted_table(folder)
    if picking is None or table is None:
        if previous:
            (folder / LATEST).unlink(missing_ok=True)
            _remove_unused(folder)
            if _is_ours(folder / CTF_TABLE):
                (folder / CTF_TABLE).unlink()
        return []
    if table != previous or not (folder / LATEST).exists():
        write_picking(folder / LATEST, picking)
    _remove_unused(folder)
    path, text = folder / CTF_TABLE, _SIGNATURE + micrographs_star(picking).encode()
    is_input = any(source.resolve() == path for source in picking.micrographs.sources)
    if is_input or (os.path.lexists(path) and not _is_ours(path)):
        write_whole(folder / PICKING / CTF_TABLE, text)
        return [f"Your own {CTF_TABLE} in {folder} stays. The run's is in {folder / PICKING}."]
    if not path.exists() or path.read_bytes() != text:
        write_whole(path, text)
    return []


def _is_ours(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_SIGNATURE)


def _remove_unused(folder: Path) -> None:
    tables = [path for name in (MANIFEST, CHECKPOINT) if (path := extracted_table(folder, name))]
    used = {name for table in tables for name in _STACK_NAME.findall(table.read_text("utf-8"))}
    used |= {path.name for table in tables for path in (table, table.with_suffix(SUFFIX))}
    shutil.rmtree(folder / FIRST_RUN, ignore_errors=True)
    for path in (*(folder / PICKING).glob("*"), *(folder / PICKING / STACKS).glob("*")):
        is_ours = _TABLE_NAME.match(path.name) or _STACK_NAME.fullmatch(path.name)
        if (is_ours and path.name not in used) or path.match(".*.partial.*"):
            with suppress(OSError):  # Windows keeps a file that is open.
                path.unlink()


def _link(source: Path, path: Path) -> None:
    """A copy, which takes no space where the file system can share it."""
    if not path.exists():
        with atomic_path(path) as partial:
            try:
                os.link(source, partial)
            except OSError:
                shutil.copyfile(source, partial)

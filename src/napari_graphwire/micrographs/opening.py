"""A picking from the user's files. A micrograph is known by a stamp of its content."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.checksums import digest, digest_of
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.coordinates import read_coordinates
from napari_graphwire.io.files import absolute
from napari_graphwire.io.micrograph_files import micrograph_header
from napari_graphwire.io.micrographs import read_micrograph, read_micrographs
from napari_graphwire.io.scale import PIXEL_SIZE_TOLERANCE
from napari_graphwire.micrographs.picking import Contrast, Picking

_STAMP_PARTS, _STAMP_BYTES = 8, 2**14


def open_micrographs(
    source: Any,
    datadir: str | Path | None = None,
    *,
    coordinates: Iterable[str | Path] = (),
    diameter: float | None = None,
    contrast: Contrast = "auto",
    refine_ctf: bool = False,
    like: Picking | None = None,
    **optics: float | None,
) -> Picking:
    """A picking with everything still to do, from what `read_micrographs` takes.

    Optics that neither the user nor the files give are those of the picking that it is `like`.
    """
    given = read_micrographs(source, datadir, like=like.micrographs if like else None, **optics)
    flags: dict[str, float | str] = {k: value for k, value in optics.items() if value is not None}
    flags |= {"refine_ctf": True} if refine_ctf else {}
    flags |= {"datadir": str(absolute(datadir))} if datadir else {}
    # RELION matches its tables by these names, so they stay unless two files share one.
    names = (
        given.names
        if len(set(given.names)) == given.count
        else tuple(path.as_posix() for path in given.paths)
    )
    given = replace(given, names=names, sources=tuple(map(absolute, given.sources)))
    picking = Picking(given, tuple(map(stamp_of, given.paths)), flags, contrast=contrast)
    if files := list(coordinates):
        picking = picking.with_coordinates(read_coordinates(files, names), map(absolute, files))
    return picking.with_diameter(diameter)


def open_more(picking: Picking, sources: Sequence[Path], datadir: Path | None = None) -> Picking:
    """Micrographs that are to join `picking`, under the optics that it has."""
    optics: dict[str, Any] = {k: value for k, value in picking.flags.items() if k != "datadir"}
    more, given = open_micrographs(sources, datadir, like=picking, **optics), picking.micrographs
    size = more.micrographs.pixel_size
    # The run's table may have corrected a wrong size that all the headers share.
    known = given.pixel_size, _header_size(given.paths[0])
    if not any(each and abs(size / each - 1) <= PIXEL_SIZE_TOLERANCE for each in known):
        raise GraphwireError(
            f"These micrographs have a pixel size of {size:g} Å, and the run's have "
            f"{given.pixel_size:g} Å. Start a new run with them."
        )
    return more


def _header_size(path: Path) -> float | None:
    with suppress(GraphwireError):
        return micrograph_header(path)[1]
    return None


def found_in(picking: Picking, datadir: str | Path) -> Picking:
    """With the micrographs that lie in or under `datadir` taken from there."""
    folder, given = absolute(datadir), picking.micrographs
    names = {path.name for path in given.paths}
    there = {stamp_of(path): path for path in sorted(folder.rglob("*")) if path.name in names}
    if there.keys().isdisjoint(picking.stamps):
        raise GraphwireError(
            f"None of this run's micrographs, such as {given.paths[0].name}, lies in {folder}. "
            "Give the folder that they were moved to (--datadir)."
        )
    paths = [there.get(*each) for each in zip(picking.stamps, given.paths, strict=True)]
    picking = replace(picking, micrographs=given.at(paths))
    if all(source.exists() for source in given.sources):
        return replace(picking, flags={**picking.flags, "datadir": str(folder)})
    # The files that the user named are gone, so no command can name them.
    moved = replace(picking.micrographs, sources=tuple(paths))
    return replace(picking, micrographs=moved, made_with=None)


def read_white(picking: Picking, index: int) -> np.ndarray:
    """(height, width) a micrograph with protein white."""
    path = picking.micrographs.paths[index]
    if not path.exists():
        raise GraphwireError(
            f"The micrograph {path} is gone. Put it back, or give the folder that it was moved to "
            "(--datadir)."
        )
    image = read_micrograph(path)
    if stamp_of(path) != picking.stamps[index]:
        raise GraphwireError(f"{path} has changed since it was opened. Open the micrographs again.")
    return image if picking.is_white else -image


def written_at(path: Path) -> float | None:
    """In seconds since 1970."""
    with suppress(OSError):
        return path.stat().st_mtime
    return None


def stamp_of(path: Path) -> str:
    """A checksum of a file's size and of evenly spaced parts, which a move or a copy keeps."""
    with suppress(OSError), path.open("rb") as file:
        size = path.stat().st_size
        parts = [str(size).encode()]
        for part in range(_STAMP_PARTS):
            file.seek(size * part // _STAMP_PARTS)
            parts.append(file.read(_STAMP_BYTES))
        return digest(*parts)
    return digest_of(("unreadable", str(path)))

"""Finding the stacks that a table names, and checking its rows against them."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import COMPRESSED_SUFFIXES, absolute, format_suffix
from napari_graphwire.io.foreign import refuse_foreign
from napari_graphwire.io.mrc import open_mrc
from napari_graphwire.io.npy import open_npy
from napari_graphwire.io.spider import SPIDER_SUFFIXES, open_spider
from napari_graphwire.io.stack import FileStack, StackFile, require_particle_shape


def open_stack(path: Path) -> StackFile:
    """An MRC, SPIDER or NumPy file of square images."""
    refuse_foreign(path)
    openers = {".npy": open_npy} | dict.fromkeys(SPIDER_SUFFIXES, open_spider)
    file = openers.get(format_suffix(path), open_mrc)(path)
    require_particle_shape(file.shape, path)
    return file


def stack_for_rows(
    names: Sequence[str], index: np.ndarray, table: Path, datadir: Path | None
) -> tuple[FileStack, list[str]]:
    """Image `index[i]` (from 0) of the stack `names[i]` for each row of `table`, and warnings."""
    name_of, distinct = pd.factorize(np.asarray(names, object))
    paths, warnings = find_stacks(list(distinct), table, datadir)
    path_of, distinct_paths = pd.factorize(np.array(paths, object))
    file_of = path_of[name_of]
    files = [open_stack(path) for path in distinct_paths]
    counts, boxes, _ = np.array([file.shape for file in files])[file_of].T
    for row in np.flatnonzero(boxes != boxes[0])[:1]:
        raise GraphwireError(
            f"Row {row + 1} of {table} has a box size of {boxes[row]} pixels ({names[row]}) and "
            f"row 1 has {boxes[0]}. Extract all particles at one size, or run each size alone."
        )
    for row in np.flatnonzero((index < 0) | (index >= counts))[:1]:
        raise GraphwireError(
            f"Row {row + 1} of {table} asks for image {index[row] + 1}, outside the stack "
            f"{files[file_of[row]].path}, which holds images 1 to {counts[row]}. "
            "Check that the table and the stack come from the same extraction."
        )
    return FileStack(files, file_of, index), warnings


def find_stacks(
    names: Sequence[str], table: Path, datadir: Path | None
) -> tuple[list[Path], list[str]]:
    """The file for each of the stack names in `table`, and warnings.

    A name is tried whole under `datadir`, the table's folder and its parents. For data that has
    moved, leading folders are then dropped, but never so many that two names become one.
    """
    near = [*([datadir] if datadir else []), table.parent, table.resolve().parent]
    roots = list(dict.fromkeys([*near, *table.parent.parents, *table.resolve().parent.parents]))
    parts = {name: _parts(name) for name in names}
    sharing = Counter(whole[i:] for whole in set(parts.values()) for i in range(len(whole)))
    found: dict[str, Path] = {}
    moved, missing, renamed = [], [], []
    for name, whole in parts.items():
        candidates = [root.joinpath(*whole) for root in roots]
        path = _first_file(candidates)
        if path is None:
            tails = [whole[i:] for i in range(1, len(whole)) if sharing[whole[i:]] == 1]
            # A project copied from another machine keeps its layout below some parent.
            wide = roots if PureWindowsPath(name.lstrip(">")).anchor else near
            path = _first_file(
                [root.joinpath(*tail) for tail in tails for root in (wide if tail[1:] else near)]
            )
            moved.append(name)
        if path is None and (path := _first_file(_other_suffix(candidates))):
            renamed.append(moved.pop())
        if path is None:
            missing.append(name)
        else:
            found[name] = path
    if missing:
        namesakes = sharing[parts[missing[0]][-1:]] > 1
        raise _not_found(missing, table, datadir, namesakes)
    warnings = [
        f"{len(moved):,} of the stacks are not at the paths in {table.name}, and were found by "
        f"the end of their path: {name} as {found[name]}."
        for name in moved[:1]
    ]
    warnings += [
        f"{len(renamed):,} of the stacks have another suffix than {table.name} says: {name} is "
        f"read from {found[name]}."
        for name in renamed[:1]
    ]
    return [found[name] for name in names], warnings


def _other_suffix(paths: list[Path]) -> list[Path]:
    """Users change .mrc to .mrcs for RELION, in the table or on the disk but not both."""
    other = {".mrc": ".mrcs", ".mrcs": ".mrc"}
    return [path.with_suffix(other[path.suffix]) for path in paths if path.suffix in other]


def _parts(name: str) -> tuple[str, ...]:
    """Path components, without RELION's `:mrcs` format hint or cryoSPARC's leading `>`."""
    name = re.sub(r"^>|:mrcs?$", "", name).replace("\\", "/")
    return Path(name).parts


def _first_file(candidates: list[Path]) -> Path | None:
    for candidate in candidates:
        # macOS spells accents in file names differently from other systems.
        forms = [unicodedata.normalize(form, str(candidate)) for form in ("NFC", "NFD")]
        for text in dict.fromkeys([str(candidate), *forms]):
            spelling = os.fsdecode(text.encode("utf-8", "surrogateescape"))  # In any locale.
            for suffix in ("", *COMPRESSED_SUFFIXES):
                if os.path.isfile(spelling + suffix):  # noqa: PTH113 (never raises)
                    return absolute(spelling + suffix)
    return None


def _not_found(
    missing: list[str], table: Path, datadir: Path | None, namesakes: bool
) -> GraphwireError:
    others = f" (and {len(missing) - 1:,} more)" if missing[1:] else ""
    places = f"{datadir}, in " if datadir else ""
    caution = " Several stacks share this base name, so their folders must be kept." * namesakes
    return GraphwireError(
        f"Cannot find the stack {missing[0].lstrip('>')}{others}, named in {table.name}. Looked "
        f"in {places}{table.parent} and its parents. Give the folder that the path starts from "
        f"as the data folder (--datadir).{caution}"
    )

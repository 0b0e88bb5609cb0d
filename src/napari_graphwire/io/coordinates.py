"""The user's own picks, from STAR or EMAN's .box files."""

import math
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.exposures import FILE_TYPE, exposure_name
from napari_graphwire.io.files import as_typed, format_suffix, read_lines
from napari_graphwire.io.locate import find_stacks
from napari_graphwire.io.micrograph_tables import NAME
from napari_graphwire.io.relion import Columns
from napari_graphwire.io.star import read_blocks

_XY = ["rlnCoordinateX", "rlnCoordinateY"]
_LISTED = "rlnMicrographCoordinates"
_SUFFIXES = (".star", ".box")
_PICKER = re.compile(r"_(autopick|manualpick|pick|automatch|extract)$")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error, such as #REF!

_SCORE = "rlnAutopickFigureOfMerit"
_UNSCORED = -999  # RELION's score for a pick by hand
_SAME_PX = 1.5  # two formats round a box's centre differently

_Key = tuple[str, ...]
_Picks = Iterator[tuple[str, np.ndarray]]
"""Names, each with its (n, 3) x, y and score. The score is NaN where there is none."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """For some micrographs' indices, (n, 2) centres (x, y) and any (n,) scores that they have."""

    picks: dict[int, np.ndarray]
    scores: dict[int, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def read_coordinates(
    paths: str | os.PathLike | Sequence[str | os.PathLike], names: Sequence[str]
) -> Coordinates:
    """The picks on some micrographs. Those on any others are counted in a warning.

    Args:
        paths: STAR files with rlnMicrographName, RELION's list of coordinate files, STAR or .box
            files that are named after their micrographs, or folders of these.
        names: The micrographs' paths.
    """
    sources = [as_typed(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    keys = [_key(name) for name in names]
    by_stem, by_exposure = defaultdict(list), defaultdict(list)
    for index, key in enumerate(keys):
        by_stem[key[0]].append(index)
        by_exposure[exposure_name(key[0])[0]].append(index)
    found, others, renamed = defaultdict(list), Counter[str](), Counter[str]()
    for source in sources:
        for name, rows in _folder_picks(source) if source.is_dir() else _file_picks(source):
            stem, *folders = _key(name)
            stem = stem if stem in by_stem else _PICKER.sub("", stem)
            if indices := by_stem.get(stem) or by_exposure.get(exposure_name(stem)[0]):
                found[_closest(name, folders, indices, keys)].append(rows)
                renamed[Path(name).name] += len(rows) * (stem not in by_stem)
            else:
                others[Path(name).name] += len(rows)
    listed = {index: np.concatenate(found[index]) for index in sorted(found)}
    picks = {index: _distinct(rows) for index, rows in listed.items() if len(rows)}
    where = ", ".join(map(str, sources[:2])) + " and others" * bool(sources[2:])
    if not found and others and names:
        raise GraphwireError(
            f"None of the picks in {where} belongs to these micrographs: they are for "
            f"{next(iter(others))}, and the first micrograph is {Path(names[0]).name}. Name each "
            f"file after its micrograph, or give one STAR file with {NAME}."
        )
    if not picks:
        raise GraphwireError(
            f"There are no picks in {where or 'the input'}. Choose STAR files with "
            "rlnCoordinateX and rlnCoordinateY, or .box files."
        )
    again = Counter({Path(names[i]).name: len(listed[i]) - len(own) for i, own in picks.items()})
    texts = (
        (others, "are for micrographs that the input lacks, such as {}, and are left out."),
        (renamed, "name another sum of their exposure, such as {}. They are used on this run's."),
        (again, "are listed again, such as on {}. Each is used once."),
    )
    return Coordinates(
        {index: rows[:, :2] for index, rows in picks.items()},
        {
            i: rows[:, 2].astype(np.float32)
            for i, rows in picks.items()
            if np.any(rows[:, 2] > _UNSCORED)
        },
        tuple(
            f"{counts.total():,} of the picks {text.format(next(iter(+counts)))}"
            for counts, text in texts
            if counts.total()
        ),
    )


def _key(name: str) -> _Key:
    """The file's name without its type, and then its folders from the inside out."""
    path = PurePosixPath(unicodedata.normalize("NFC", name).replace("\\", "/"))
    return (FILE_TYPE.sub("", path.name), *path.parts[-2::-1])


def _closest(name: str, folders: list[str], indices: list[int], keys: list[_Key]) -> int:
    """Among micrographs of one name, that which shares the most folders with the picks."""
    shared = [sum(takewhile(bool, map(eq, folders, keys[i][1:]))) for i in indices]
    if shared.count(max(shared)) > 1:
        raise GraphwireError(
            f"The picks for {name} fit {shared.count(max(shared))} micrographs of that name. Keep "
            f"them in folders named as the micrographs' are, or give the paths in {NAME}."
        )
    return indices[int(np.argmax(shared))]


def _distinct(rows: np.ndarray) -> np.ndarray:
    """A picker may write each pick in several formats, and a symmetry expansion repeats it."""
    rows = rows[np.sort(np.unique(rows[:, :2], axis=0, return_index=True)[1])]
    distance, nearest = KDTree(rows[:, :2]).query(rows[:, :2], 2, distance_upper_bound=_SAME_PX)
    is_repeat = np.isfinite(distance[:, 1]) & (nearest[:, 1] < np.arange(len(rows)))
    np.fmax.at(rows[:, 2], nearest[is_repeat, 1], rows[is_repeat, 2])
    return rows[~is_repeat]


def _folder_picks(folder: Path) -> _Picks:
    for path in sorted(folder.rglob("*")):
        if format_suffix(path) in _SUFFIXES and path.name[0] != "." and path.is_file():
            # A job's folder has other STAR files too, some of them in no STAR syntax.
            text = "".join(read_lines(path)) if format_suffix(path) == ".star" else _XY[0]
            if _XY[0] in text:
                yield from _file_picks(path)


def _file_picks(path: Path, may_list: bool = True) -> _Picks:
    """Each micrograph's name, or else the file's own, with its picks."""
    if format_suffix(path) == ".box":
        yield str(path), _box_centres(path)
        return
    if format_suffix(path) != ".star" and path.exists():
        raise GraphwireError(f"{path} is no file of picks. Choose STAR or .box files.")
    blocks = read_blocks(path)
    tables = [block.table() for block in blocks if set(_XY) <= set(block.labels)]
    lists = [block.table() for block in blocks if {NAME, _LISTED} <= set(block.labels) and may_list]
    if not tables and not lists and any(block.labels for block in blocks):
        raise GraphwireError(
            f"{path} lacks rlnCoordinateX or rlnCoordinateY, so it holds no picks. Choose the "
            "STAR files of a picking job, or a particles.star."
        )
    for table in tables:
        xy = np.stack([Columns(table, pd.DataFrame(), path).numbers(x) for x in _XY], axis=1)
        scores = pd.to_numeric(table.get(_SCORE, np.full(len(xy), np.nan)), errors="coerce")
        xy = np.column_stack([xy, np.where(scores > _UNSCORED, scores, np.nan)])
        groups = table.groupby(NAME).indices if NAME in table else {str(path): slice(None)}
        yield from ((name, xy[rows]) for name, rows in groups.items())
    for table in lists:
        try:
            files, _ = find_stacks(table[_LISTED].tolist(), path, None)
        except GraphwireError as error:
            cause = str(error).replace("the stack ", "the picks ", 1).partition(" Give the ")[0]
            raise GraphwireError(f"{cause} Choose the folder that holds the picks.") from None
        for name, file in zip(table[NAME], files, strict=True):
            yield from ((name, xy) for _, xy in _file_picks(file, may_list=False))


def _box_centres(path: Path) -> np.ndarray:
    """Each line has a box's lowest x and y, its width and its height, and perhaps more."""
    boxes = []
    for number, line in enumerate(read_lines(path), 1):
        if not (words := _COMMENT.sub("", line).split()):
            continue
        box: list[float] = []
        with suppress(ValueError):
            box = list(map(float, words[:4]))
        if len(box) < 4 or not math.isfinite(sum(box)) or min(box[2:]) < 0:
            raise GraphwireError(
                f"Line {number} of {path} is {line.strip()[:60]!r}. A .box file has four numbers "
                "on each line, between spaces: the corner's x and y, the width and the height."
            )
        boxes.append(box)
    corners, sizes = np.hsplit(np.reshape(boxes, (-1, 4)), 2)
    return np.column_stack([corners + sizes // 2, np.full(len(boxes), np.nan)])

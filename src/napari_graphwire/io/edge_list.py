"""Edge lists as CSV files, in the forms that people and spreadsheets save."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.files import read_lines

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 50
_ROWS_NAMED = 5
# Three zeros after the point could be a thousands separator.
_WHOLE_NUMBER = re.compile(r"\+?0*([0-9]+)(?:[.,]0{1,2})?")
_MISSING = re.compile(r"#[A-Z/0]+[!?]?|NA|N/A|NULL|NaN|nan")
_FORMULA_START = tuple("=+-@")


@dataclass(frozen=True, eq=False)
class EdgeList:
    """A file's rows.

    Attributes:
        names: Each node as the file first spells it.
        pairs: (rows, 2) indices into `names`, in the file's order.
    """

    names: list[str]
    pairs: np.ndarray


def read_edge_list(path: Path) -> EdgeList:
    """Read the `source` and `target` columns: nodes that are all whole numbers, or names."""
    rows = list(_edge_rows(path))
    if not rows:
        raise GraphwireError(f"{path} holds no edges. Give one source,target pair on each line.")
    spellings = dict.fromkeys(cell for _, ends, _ in rows for cell in ends)
    numbers = {cell: match[1] for cell in spellings if (match := _WHOLE_NUMBER.fullmatch(cell))}
    in_numbers = sum(cell in numbers for _, ends, _ in rows for cell in ends) >= len(rows)
    problems = [
        f"line {line}: {problem}"
        for line, ends, flaw in rows
        if (problem := flaw or _flaw_of_ends(ends, numbers if in_numbers else None))
    ]
    if problems:
        more = len(problems) - _ROWS_NAMED
        named = "; ".join(problems[:_ROWS_NAMED]) + (f"; and {more:,} more" if more > 0 else "")
        raise GraphwireError(f"Bad rows in {path}: {named}. Correct or delete them.")
    # macOS spells an accent as a character of its own.
    keys = {cell: numbers.get(cell) or unicodedata.normalize("NFC", cell) for cell in spellings}
    names: dict[str, str] = {}
    for cell, key in keys.items():
        names.setdefault(key, cell)
    index = {key: position for position, key in enumerate(names)}
    pairs = [[index[keys[cell]] for cell in ends] for _, ends, _ in rows]
    return EdgeList(list(names.values()), np.array(pairs))


def as_cell(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would run it as a formula."""
    return "'" * text.startswith(_FORMULA_START) + text


def write_scored_edges(
    path: Path, names: Sequence[str], pairs: np.ndarray, scores: np.ndarray, kept: np.ndarray
) -> None:
    """Write `source,target,score,status` for (rows, 2) indices into `names`."""
    safe = list(map(as_cell, names))
    encoding = "utf-8" if all(map(str.isascii, names)) else "utf-8-sig"  # Excel needs the mark.
    with atomic_path(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["source", "target", "score", "status"])
        writer.writerows(
            (safe[first], safe[second], f"{score:.6f}", "kept" if stays else "removed")
            for (first, second), score, stays in zip(pairs, scores, kept, strict=True)
        )


def _edge_rows(path: Path) -> Iterator[tuple[int, list[str], str]]:
    """Each row's line number, its two ends, and what is wrong with its shape, if anything."""
    lines = read_lines(path)
    start, delimiter, header = _layout(path, lines)
    columns = [header.index("source"), header.index("target")]
    for line, cells in _records(path, lines[start:], delimiter, start):
        is_comment = not any(cells[1:]) and cells[0].startswith("#")
        if is_comment or [cell.casefold() for cell in cells] == header:
            continue
        ends = [cells[column] if column < len(cells) else "" for column in columns]
        extra = any(cells[len(header) :])
        yield line, ends, f"it has {len(cells)} cells for {len(header)} columns" if extra else ""


def _layout(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The index of the first line of edges, the delimiter, and the columns' names."""
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in _DELIMITERS:
            cells = next(_records(path, [line], delimiter, index), (0, []))[1]
            header = [cell.casefold() for cell in cells]
            is_title = delimiter == " " and header[:2] != ["source", "target"]
            if header.count("source") == header.count("target") == 1 and not is_title:
                return index + 1, delimiter, header
            starts_file = all(not text.strip() or text[0] == "#" for text in lines[:index])
            two_cells = len(cells) >= 2 and not any(cells[2:])
            if starts_file and two_cells and all(map(_WHOLE_NUMBER.fullmatch, cells[:2])):
                return index, delimiter, ["source", "target"]
    first = next((line.strip() for line in lines if line.strip()), None)
    found = "is empty" if first is None else f"starts with {first[:60]!r}"
    raise GraphwireError(
        f"{path} {found}. It needs a header with one column named source and one named target."
    )


def _records(
    path: Path, lines: Iterable[str], delimiter: str, lines_before: int
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, trimmed, each with the number of its first line."""
    trimmed = (f"{line.rstrip(' ')}\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
    line = lines_before + 1
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b").removeprefix("'") for cell in row]
            if any(cells):
                yield line, cells
            line = lines_before + reader.line_num + 1
    except csv.Error as error:
        raise GraphwireError(
            f"Cannot read line {line} of {path}: {error}. Check its quotation marks."
        ) from None


def _flaw_of_ends(ends: list[str], numbers: dict[str, str] | None) -> str:
    for column, cell in zip(("source", "target"), ends, strict=True):
        if "\n" in cell:
            return "a quotation mark is not closed on this line"
        if not cell or _MISSING.fullmatch(cell):
            return f"the {column} is missing" + (f" ({cell})" if cell else "")
        if numbers is not None and cell not in numbers:
            return f"the {column} {cell[:40]!r} is not a plain whole number like the other nodes"
    return ""

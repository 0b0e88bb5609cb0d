"""The STAR syntax: blocks of labelled values, read and written without changing any.

The starfile package rewrites apostrophes, drops leading zeros and cannot name a bad row, so it
serves as the independent reader in the tests instead.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import read_lines

# A quote closes a value only before white space, and # opens a comment only after it.
_TOKEN = re.compile(r"""(\d+@)?(?:"(.*?)"|'(.*?)')(?=\s|$)|(#.*)|(\S+)""")
_NEEDS_QUOTES = re.compile(r"""^$|^[_"';$]|^(?:data|loop)_|[\s#]""", re.IGNORECASE)
_RELION_TEXT = re.compile(r"Name|Image$|File|Metadata|Zernike|Spectrum$")
_SEPARATOR = "\x1f"
_ROWS_AT_ONCE = 20_000
# Later versions of pandas parse exactly by default, and deprecate the option.
_EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}


@dataclass
class Block:
    """One `data_` block. Labels without a loop make a table of one row.

    Attributes:
        rows: Each row's values, joined by `_SEPARATOR`.
        lines: The block as it stands in the file.
    """

    name: str
    labels: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    def table(self) -> pd.DataFrame:
        """The values: numbers where they are numbers, and all else as the text it was."""
        if not self.rows:
            return pd.DataFrame(columns=self.labels)
        foreign = [label for label in self.labels if not label.startswith("rln")]
        text = foreign + [label for label in self.labels if _RELION_TEXT.search(label)]
        table = pd.read_csv(
            BytesIO("\n".join([*self.rows, ""]).encode()),
            sep=_SEPARATOR,
            names=self.labels,
            dtype=dict.fromkeys(text, str),
            quoting=csv.QUOTE_NONE,
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT_FLOATS,
        )
        for label in foreign:
            table[label] = _numbers_if_lossless(table[label])
        return table


def read_blocks(path: Path) -> list[Block]:
    """Every block of a STAR file, in order."""
    return parse_blocks(read_lines(path), path)


def parse_blocks(lines: list[str], path: str | Path) -> list[Block]:
    """`path` is for the messages."""
    blocks: list[Block] = []
    state = "outside"
    for number, line in enumerate(lines, 1):
        tokens = _split(line)
        if not tokens:
            continue
        if state == "rows" and len(tokens) == len(blocks[-1].labels) > 1:
            blocks[-1].rows.append(_SEPARATOR.join(tokens))  # nearly every line, so it comes first
            blocks[-1].lines.append(line)
            continue
        start = line.lstrip()[:5].lower()
        if start == "data_" and len(tokens) == 1:
            blocks.append(Block(tokens[0][5:]))
            state = "pairs"
        elif state == "outside":
            continue
        elif start == "loop_" and len(tokens) == 1:
            if blocks[-1].labels:
                blocks.append(Block(blocks[-1].name))
            state = "labels"
        elif start[0] == "_" and state != "rows":
            _add_label(blocks[-1], tokens, state == "pairs", f"Line {number} of {path}")
        elif state == "pairs":
            raise GraphwireError(
                f"Line {number} of {path} has values outside any table: {line.strip()[:60]!r}. "
                "Add the loop_ line and its labels, or remove the line."
            )
        else:
            state, block = "rows", blocks[-1]
            if len(tokens) != len(block.labels):
                raise _wrong_length(block, len(tokens), number, path)
            block.rows.append(_SEPARATOR.join(tokens))
        blocks[-1].lines.append(line)
    if not blocks:
        raise GraphwireError(
            f"{path} has no data_ line, so it is not a STAR file. Choose a particles file, or put "
            "the lines data_particles and loop_ before its labels."
        )
    return blocks


def format_block(name: str, table: pd.DataFrame) -> Iterator[str]:
    """Pieces of text that together are `table` as a block in RELION 3.1's layout."""
    yield f"\n# version 30001\n\ndata_{name}\n\nloop_\n"
    for number, label in enumerate(table.columns, 1):
        if not re.fullmatch(r"\S+", str(label)):
            raise GraphwireError(f"A STAR label cannot hold spaces. Rename the column {label!r}.")
        yield f"_{label} #{number}\n"
    fixed = {label: _fits_six_decimals(table[label]) for label in table}
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = table.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_format(part[label], fixed[label]) for label in part]
        yield "".join(" ".join(row) + "\n" for row in zip(*columns, strict=True))
    yield "\n"


def _split(line: str) -> list[str]:
    if '"' not in line and "'" not in line and "#" not in line:
        return line.split()
    return [
        index + double + single + bare
        for index, double, single, comment, bare in _TOKEN.findall(line.replace(_SEPARATOR, " "))
        if not comment
    ]


def _add_label(block: Block, tokens: list[str], with_value: bool, where: str) -> None:
    label = tokens[0][1:].partition("#")[0]
    if label in block.labels:
        raise GraphwireError(f"{where} repeats the label _{label}. Remove or rename one of them.")
    block.labels.append(label)
    if with_value:
        block.rows = [_SEPARATOR.join([*block.rows, " ".join(tokens[1:])])]


def _wrong_length(block: Block, count: int, line: int, path: str | Path) -> GraphwireError:
    remedy = (
        "Remove the stray value, or put quotes round a name with spaces."
        if count > len(block.labels)
        else "Fill in the missing values, or copy the file again if it was cut short."
    )
    return GraphwireError(
        f"Row {len(block.rows) + 1} of data_{block.name} in {path} (line {line}) has {count} "
        f"values for {len(block.labels)} columns. {remedy}"
    )


def _numbers_if_lossless(column: pd.Series) -> pd.Series:
    """A column of unknown meaning as numbers, unless spelling matters, as in 007 or 1.10."""
    tokens = column.tolist()
    for kind, spell in ((int, str), (float, "{:.6f}".format), (float, repr)):
        try:
            if all(spell(kind(token)) == token for token in tokens):
                return pd.Series(np.array([kind(token) for token in tokens], kind))
        except (ValueError, OverflowError):
            continue
    return column


def _fits_six_decimals(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    values = column.to_numpy()
    with np.errstate(over="ignore"):
        rounded = values.astype(float).round(6).astype(values.dtype)
    return np.array_equal(rounded, values, equal_nan=True)


def _format(column: pd.Series, six_decimals: bool) -> list[str]:
    if six_decimals:
        return [f"{value:.6f}" for value in column.tolist()]
    if column.dtype.kind == "b":
        column = column.astype(int)
    if column.dtype.kind in "iuf":
        return column.to_numpy().astype(str).tolist()
    return [_quoted(str(value)) for value in column.tolist()]


def _quoted(text: str) -> str:
    if not _NEEDS_QUOTES.search(text):
        return text
    if "\n" not in text and "\r" not in text:
        for quote in sorted("\"'", key=text.count):
            if not re.search(quote + r"\s", text):
                return quote + text + quote
    raise GraphwireError(
        f"A STAR file cannot hold the value {text!r}. Remove its line breaks or quotes."
    )

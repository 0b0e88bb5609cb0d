"""A STAR file's blocks besides its optics and particles, which are carried along as text.

A table with one row for each particle is matched to them by position, so it follows a selection.
"""

from collections.abc import Iterable

import numpy as np

from napari_graphwire.io.star import Block, parse_blocks


def as_text(blocks: Iterable[Block]) -> str:
    return "".join(_text(block, block.lines) for block in blocks if block.labels)


def with_rows(text: str, count: int, rows: np.ndarray) -> str:
    """`text`, with only the `rows` of each table that has `count`."""
    parts = []
    for block in _blocks(text):
        lines = block.lines
        if _is_per_particle(block, count):
            lines = lines[:-count] + [lines[row - count] for row in rows.tolist()]
        parts.append(_text(block, lines))
    return "".join(parts)


def without_particle_blocks(text: str, count: int) -> str:
    return as_text(block for block in _blocks(text) if not _is_per_particle(block, count))


def _blocks(text: str) -> list[Block]:
    return parse_blocks(text.split("\n"), "the input") if text else []


def _is_per_particle(block: Block, count: int) -> bool:
    return len(block.rows) == count > 1


def _text(block: Block, lines: list[str]) -> str:
    body = [line for line in lines if line.strip().lower() != f"data_{block.name}".lower()]
    return "\n".join(["", f"data_{block.name}", "", *body, ""])

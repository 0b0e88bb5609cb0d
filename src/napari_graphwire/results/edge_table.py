"""edges.csv, written a block at a time.

Each column becomes a table of characters, with zero bytes as padding. That is many times quicker
than formatting millions of rows one by one.
"""

from pathlib import Path

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.structures import Rewiring, Status
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.pipeline.reasons import Reason

_ROWS_AT_ONCE = 50_000
_SCORE_DECIMALS = 9


def write_edges(path: Path, edges: Rewiring, reasons: np.ndarray) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.write(b"source,target,mirrored,angle_deg,score,status,reason\n")
        parts = zip(blocks(edges.graph.edge_count, _ROWS_AT_ONCE))
        file.writelines(map_threads(_lines, parts, (edges, reasons)))


def _lines(rows: slice, edges: Rewiring, reasons: np.ndarray) -> bytes:
    graph = edges.graph.select(rows)
    columns = [
        _digits(graph.source),
        _digits(graph.target),
        _digits(graph.mirrored),
        _decimals((np.degrees(graph.angle) + 180) % 360 - 180, 2),
        _decimals(edges.score[rows], _SCORE_DECIMALS),
        _names([status.name.lower() for status in Status], edges.status[rows]),
        _names([reason.name.lower() for reason in Reason], reasons[rows]),
    ]
    comma = np.full((1, graph.edge_count), ord(","), np.uint8)
    table = np.concatenate([part for column in columns for part in (column, comma)])
    table[-1] = ord("\n")
    characters = table.T.ravel()
    return characters[characters != 0].tobytes()


def _digits(values: np.ndarray, least: int = 1) -> np.ndarray:
    """(places, rows) for whole numbers from 0 up, with at least so many digits."""
    values = values.astype(np.uint32)
    digits = np.empty((max(len(str(values.max())), least), len(values)), np.uint8)
    for place in range(len(digits)):
        higher = values // 10
        digits[-1 - place] = (values - 10 * higher + ord("0")) * ((values > 0) | (place < least))
        values = higher
    return digits


def _decimals(values: np.ndarray, count: int) -> np.ndarray:
    """Likewise, with so many decimals; blank for NaN."""
    scaled = np.rint(np.nan_to_num(values).astype(float) * 10**count)
    digits = _digits(np.abs(scaled), count + 1)
    sign, point = (scaled < 0) * np.uint8(ord("-")), np.full(len(values), ord("."), np.uint8)
    return np.vstack([sign, digits[:-count], point, digits[-count:]]) * ~np.isnan(values)


def _names(names: list[str], codes: np.ndarray) -> np.ndarray:
    return np.array(names, "S")[codes].view(np.uint8).reshape(len(codes), -1).T

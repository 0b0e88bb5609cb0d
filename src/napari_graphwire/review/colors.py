"""Colour-blind-safe colours for edges and points, with their legends."""

from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd

from napari_graphwire.pipeline.reasons import REASON_TEXTS
from napari_graphwire.review.filters import FilteredEdges
from napari_graphwire.review.placed_graph import INPUT_SUPPORT, STATUS_NAMES, PlacedGraph

COLORS = {
    "kept": "#3d9be0",
    "removed": "#f0721f",
    "added": "#12b886",
    "neutral": "#8f96a1",
}
"""Okabe and Ito's blue, vermilion and green, brightened to read on black and on white."""
STATUS_COLORS = tuple(COLORS[name] for name in STATUS_NAMES)
VIRIDIS = ("#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
TRUST = ("#d926d9", "#ee9be0", "#f4f4ee")
"""From 0 to 1, wherever it is shown: magenta, which means nothing else, to a neutral."""
_TRUST_ON_LIGHT = (TRUST[0], "#8f2690", "#23222e")
_GREYS = ("#5c6068", "#f4f4ee"), ("#b4b8bf", "#23222e")  # on a dark canvas, and on a light one
PICKED = "#ffd23f"
"""A circle round a pick of which nothing more is known."""
_CATEGORIES = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7")
_DOUBT_RAMP = (COLORS["removed"], "#b9b3a4", COLORS["kept"])
_LONG_DEG = 40
# Blues for the kept, warm colours for the removed and greens for the added, in `Reason`'s order.
REASON_COLORS = (
    COLORS["kept"], "#74b3c9", "#7a6cf0", COLORS["neutral"],
    COLORS["removed"], "#cfa500", "#e8384f", "#a9744a", "#f5a58c",
    COLORS["added"], "#7ab317", "#00c8d6",
    "#7a6cf0", "#e8384f",
)  # fmt: skip
STATUS_MARKS = ("", "cut ", "new ")

EdgeColoring = Literal["status", "reason", "score", "length"]
Legend = list[tuple[str, str]]
"""Colours with what each stands for. An empty colour is that of plain text."""


def rgba(colors: tuple[str, ...]) -> np.ndarray:
    """(n, 4) from 0 to 1 for colours written as #rrggbb."""
    return np.array([list(bytes.fromhex(color[1:] + "ff")) for color in colors], np.float32) / 255


def ramp(shares: np.ndarray, stops: tuple[str, ...]) -> np.ndarray:
    """(n, 4) colours along `stops` for shares from 0 to 1; grey for NaN."""
    places = np.linspace(0, 1, len(stops))
    colors = np.stack([np.interp(shares, places, channel) for channel in rgba(stops).T], axis=-1)
    colors[np.isnan(shares)] = rgba((COLORS["neutral"],))
    return colors.astype(np.float32)


def coloring_of(placed: PlacedGraph, shown: FilteredEdges, by: EdgeColoring) -> EdgeColoring:
    """Until edges are cut their scores tell more, and lengths need poses."""
    by = "status" if by == "length" and not placed.has_lengths else by
    return "score" if by == "status" and placed.scored and not shown.counts[1:].any() else by


def edge_colors(
    placed: PlacedGraph, rows: np.ndarray, shown: FilteredEdges, by: EdgeColoring
) -> tuple[np.ndarray, Legend]:
    """(rows, 4) colours."""
    by = coloring_of(placed, shown, by)
    if by == "status":
        return rgba(STATUS_COLORS)[shown.status[rows]], list(
            zip(STATUS_COLORS, STATUS_NAMES, strict=True)
        )
    if by == "reason":
        legend = [(REASON_COLORS[k], REASON_TEXTS[k]) for k in np.unique(shown.reasons[rows])]
        return rgba(REASON_COLORS)[shown.reasons[rows]], legend
    if by == "score":
        shares, labels = placed.edges.score[rows], ["score 0", "score 0.5", "score 1"]
    else:
        long = _LONG_DEG if placed.on_sphere else 4 * float(np.median(placed.lengths)) or 1
        unit = "° apart" if placed.on_sphere else " long"
        shares = 1 - placed.lengths[rows] / long
        labels = [f"{long:.3g}{unit} or more", f"{long / 2:.3g}{unit}", f"0{unit}"]
    return ramp(shares, _DOUBT_RAMP), list(zip(_DOUBT_RAMP, labels, strict=True))[::-1]


def point_colors(column: pd.Series, dark: bool = True) -> tuple[np.ndarray, Legend]:
    """(n, 4) colours: a ramp for numbers, and a cycle for anything else."""
    with suppress(ValueError, TypeError):
        column = pd.to_numeric(column)
    if pd.api.types.is_bool_dtype(column) or not pd.api.types.is_numeric_dtype(column):
        codes, names = pd.factorize(column.astype(str), sort=True)
        legend = [(c, f"{column.name} {n}") for c, n in zip(_CATEGORIES, names, strict=False)]
        if len(names) > len(_CATEGORIES):
            legend = [(COLORS["neutral"], f"{column.name}: {len(names):,} values")]
        return rgba(_CATEGORIES)[codes % len(_CATEGORIES)], legend
    values = column.to_numpy(float, na_value=np.nan)
    known = values[np.isfinite(values)]
    is_trust = column.name in ("trust", INPUT_SUPPORT)
    stops: tuple[str, ...] = _GREYS[not dark] if column.name == "degree" else VIRIDIS
    stops = (TRUST if dark else _TRUST_ON_LIGHT) if is_trust else stops
    bounded = is_trust or not len(known)
    low, high = (0, 1) if bounded else np.percentile(known, [1, 99], method="nearest")
    legend = [
        (stops[-1], f"{column.name} {high:.5g}"),
        (stops[0], f"{column.name} {low:.5g}"),
    ]
    if high == low:
        return ramp(values - low + 1, stops), legend[:1]
    return ramp((values - low) / (high - low), stops), legend

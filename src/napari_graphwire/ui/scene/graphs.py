"""Layer data for a graph: the globe, its points, the edges, and what is selected."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.graph.structures import Status
from napari_graphwire.review import sphere
from napari_graphwire.review.colors import STATUS_COLORS, ramp, rgba
from napari_graphwire.review.placed_graph import PlacedGraph
from napari_graphwire.ui.scene.camera import FRONT
from napari_graphwire.ui.scene.stacks import Frame, LayerData
from napari_graphwire.ui.theme import Palette

# Radii, so that nothing sinks into the globe and what matters lies on top. Points are at 1.
_GLOBE, _GUIDES, _EDGES, _REMOVED, _SELECTION = 0.98, 0.984, 0.992, 0.997, 1.008
_QUIET = 0.5
_LIT_SIZE = 2.2
_FEW_LINES = 1000  # fewer are drawn bolder
# For each status, the parts of a segment that are drawn.
_PATTERNS: tuple[list, ...] = (
    [(0, 1)],
    [(0, 0.36), (0.5, 0.86)],
    [(0, 0.12), (0.44, 0.56), (0.88, 1)],
)
PATTERN_MARKS = "——", "- - -", "· · · ·"
RADIUS = 100
"""Of the sphere in its layers' data. napari's width controls and thumbnails suit no smaller one."""


class Space:
    """Where a placed graph lies in the viewer: on a globe in a frame, or else as it is.

    Attributes:
        unit: The size of the part worth framing, in the graph's coordinates. Widths scale with it.
        facing: The direction from which the globe is best seen: the asymmetric unit's centre, or
            without symmetry the `preferred` view, if there is one.
    """

    def __init__(
        self, placed: PlacedGraph, frame: Frame | None, preferred: np.ndarray | None = None
    ) -> None:
        self.frame = frame
        self.border = np.empty((0, 2, 3))
        self.facing = FRONT if preferred is None else preferred
        self.unit = 1.0
        if placed.group is None:
            self.unit = float(np.ptp(placed.positions, axis=0).max()) / 2 or 1.0
        elif len(placed.group) > 1:
            self.border, self.facing = (
                sphere.unit_border(placed.group),
                sphere.unit_centre(placed.group),
            )
            reach = np.arccos(np.min(self.border @ self.facing)) + np.radians(8)
            self.unit = float(np.sin(min(reach, np.pi / 2)))

    @property
    def transform(self) -> dict:
        if self.frame is None:
            return {}
        return {
            "scale": (self.frame.width / 2 / RADIUS,) * 3,
            "translate": tuple(self.frame.centre),
        }

    def to_data(self, positions: np.ndarray) -> np.ndarray:
        """Directions are (x, y, z), and napari's axes (z, y, x)."""
        return RADIUS * positions[..., ::-1] if self.frame else positions

    def segments(
        self, placed: PlacedGraph, rows: np.ndarray, node: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lines that draw some edges, and the row that each line belongs to."""
        rows = rows[np.isfinite(placed.lengths[rows])]
        start, stop = placed.ends(rows, node)
        if self.frame is None:
            return np.stack([start, stop], axis=1), rows
        lines, owner = sphere.arcs(start.astype(float), stop.astype(float))
        return lines, rows[owner]

    def vectors(self, lines: np.ndarray, name: str, colors: np.ndarray, width: float) -> LayerData:
        lines = self.to_data(lines)
        options = {
            "name": name,
            "ndim": lines.shape[-1],
            "edge_color": colors if len(lines) else "grey",
            "edge_width": width * self.unit * (RADIUS if self.frame else 1),
            "vector_style": "line",
            "opacity": 1.0,
            **self.transform,
        }
        return np.stack([lines[:, 0], lines[:, 1] - lines[:, 0]], axis=1), options, "vectors"


def globe_layer(space: Space, density: np.ndarray | None, palette: Palette) -> LayerData:
    """An opaque ball that hides the far side, with its graticule and the asymmetric unit's border.

    `density` is that of the views at `globe_corners`, or None for a plain ball.
    """
    ball, faces = _globe()
    shades = np.zeros(len(ball)) if density is None else density / max(density.max(), 2)
    colors = [ramp(shades, density_stops(palette))]
    corners, triangles = [_GLOBE * ball], [faces]
    lines = (sphere.graticule(), palette.muted, 0.0012), (space.border, palette.text, 0.004)
    for segments, color, width in lines:
        side = np.cross(segments[:, 0], segments[:, 1])
        side *= width * space.unit / np.linalg.norm(side, axis=1, keepdims=True)
        ribbons = _GUIDES * segments[:, [0, 0, 1, 1]] + side[:, None] * [[1], [-1], [1], [-1]]
        first = sum(map(len, corners)) + 4 * np.arange(len(segments))[:, None, None]
        triangles.append(np.add(first, [[0, 1, 2], [1, 3, 2]]).reshape(-1, 3))
        corners.append(ribbons.reshape(-1, 3))
        colors.append(np.repeat(rgba((color,)), 4 * len(segments), axis=0))
    options = {
        "name": "View density",
        "vertex_colors": np.concatenate(colors),
        "shading": "none",
        "blending": "opaque",
        **space.transform,
    }
    return (space.to_data(np.concatenate(corners)), np.concatenate(triangles)), options, "surface"


def density_stops(palette: Palette) -> tuple[str, ...]:
    """From no views to many: the lightness tells, in either theme."""
    return palette.globe, *(("#27456e", "#6fa3c7") if palette.dark else ("#a9c4e0", "#3b6596"))


def globe_corners() -> np.ndarray:
    return _globe()[0]


@cache
def _globe() -> tuple[np.ndarray, np.ndarray]:
    corners = spread_directions(2500)
    return corners, ConvexHull(corners).simplices


def patterned(lines: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kept lines whole, removed ones dashed and added ones dotted; and the line of each piece."""
    pieces, owners = [], []
    for code, pattern in enumerate(_PATTERNS):
        own = np.flatnonzero(status == code)
        start, step = lines[own, None, :1], np.diff(lines[own], axis=1)[:, None]
        pieces.append((start + np.array(pattern)[..., None] * step).reshape(-1, *lines.shape[1:]))
        owners.append(np.repeat(own, len(pattern)))
    return np.concatenate(pieces), np.concatenate(owners)


def live_map_layer(frame: Frame, views: np.ndarray, colors: np.ndarray) -> LayerData:
    """The views in the middle of a step, in the place of the `point_layer`."""
    options = {
        "name": "Viewing directions",
        "features": pd.DataFrame(index=range(len(views))),
        "face_color": colors,
        "border_color": colors,
        "size": RADIUS * float(np.clip(0.5 / np.sqrt(len(views)), 0.008, 0.022)),
        "border_width": 0,
        "canvas_size_limits": (2, 9),
        "antialiasing": 0.6,
        "opacity": 1.0,
        "scale": (frame.width / 2 / RADIUS,) * 3,
        "translate": tuple(frame.centre),
    }
    return RADIUS * views[:, ::-1], options, "points"


def point_layer(
    space: Space, placed: PlacedGraph, table: pd.DataFrame, colors: np.ndarray, lit: np.ndarray
) -> LayerData:
    """`table` and `colors` are for the drawn nodes. Those at the rows `lit` are drawn larger."""
    nodes = placed.drawn_nodes
    order = len(placed.group) if placed.group is not None else 1
    size = np.clip(0.6 / np.sqrt(max(len(nodes), 1) * order), 0.005 * space.unit, 0.03 * space.unit)
    fill = colors if len(nodes) else "grey"
    options = {
        "name": "Viewing directions",
        "features": table,
        "face_color": fill,
        "border_color": fill,
        "size": RADIUS * float(size) * np.where(np.isin(nodes, lit), _LIT_SIZE, 1)
        if len(nodes)
        else 1,
        "border_width": 0,
        "canvas_size_limits": (2, 9),
        "antialiasing": 0.6,
        **space.transform,
    }
    return space.to_data(placed.positions[nodes]), options, "points"


def edge_layer(
    space: Space,
    placed: PlacedGraph,
    lines: np.ndarray,
    rows: np.ndarray,
    status: np.ndarray,
    colors: np.ndarray,
) -> LayerData:
    """`lines` and `rows` as `Space.segments` gives them, with one colour each."""
    if space.frame:
        removed = status[rows] == Status.REMOVED
        lines = lines * np.where(removed, _REMOVED, _EDGES)[:, None, None]
        colors[~removed, 3] = _QUIET
    width = 0.005 if not space.frame else 0.007 if len(lines) < _FEW_LINES else 0.004
    lines, owner = patterned(lines, status[rows])
    data, options, kind = space.vectors(lines, "Edges", colors[owner], width)
    return data, options | {"features": placed.table(rows[owner], status)}, kind


def selection_layer(
    space: Space,
    placed: PlacedGraph,
    status: np.ndarray,
    rows: np.ndarray,
    node: int | None,
    row: int | None,
    region: np.ndarray | None,
    palette: Palette,
) -> LayerData:
    """The edges `rows` of a node, rings round it and the far end of edge `row`, and a region."""
    lines, owners = space.segments(placed, rows, node)
    lines, owner = patterned(lines, status[owners])
    colors = rgba(STATUS_COLORS)[status[owners[owner]]]
    marked = [] if node is None else [placed.positions[node]]
    if row is not None:
        marked.append(placed.ends(np.array([row]), node)[1][0])
    rings = [_ring(space, centre) for centre in marked if np.isfinite(centre).all()]
    outlines = np.concatenate([lines[:0], *rings, *([] if region is None else [region])])
    colors = np.concatenate([colors, np.repeat(rgba((palette.text,)), len(outlines), axis=0)])
    if space.frame:
        lines, outlines = lines * _SELECTION, outlines * (_SELECTION + 0.004)
    width = 0.009 if row is None else 0.015
    return space.vectors(np.concatenate([lines, outlines]), "Selection", colors, width)


def _ring(space: Space, centre: np.ndarray) -> np.ndarray:
    if space.frame:
        return sphere.ring(centre.astype(float), 2.2 * space.unit, 24)
    turn = np.linspace(0, 2 * np.pi, 25)
    corners = np.tile(centre.astype(float), (len(turn), 1))
    corners[:, -2:] += 0.035 * space.unit * np.stack([np.cos(turn), np.sin(turn)], axis=1)
    return np.stack([corners[:-1], corners[1:]], axis=1)

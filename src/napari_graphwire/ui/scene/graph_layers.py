"""Keeps the graph's layers and legend in step with the inspection."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.review import sphere
from napari_graphwire.review.colors import (
    COLORS,
    STATUS_COLORS,
    Legend,
    coloring_of,
    edge_colors,
    point_colors,
    rgba,
)
from napari_graphwire.review.filters import shows_worst
from napari_graphwire.review.placed_graph import (
    GRAPH_NAMES,
    INPUT_SUPPORT,
    LAYOUT_NAMES,
    STATUS_NAMES,
    counted_views,
    particle_table,
    preferred_view,
)
from napari_graphwire.review.view_map import view_density
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene import graphs
from napari_graphwire.ui.scene.layers import ResultLayers, Role
from napari_graphwire.ui.scene.stacks import Frame
from napari_graphwire.ui.theme import palette_of

GRAPH_ROLES: tuple[Role, ...] = ("globe", "edges", "directions", "selection")
# Opacity without a selection, and with one.
_EDGE_OPACITY, _POINT_OPACITY = (1.0, 0.33), (1.0, 0.4)


class GraphLayers:
    """Attributes are what the mouse picks from.

    Attributes:
        lines, line_rows: The drawn segments, and the edge that each belongs to.
    """

    def __init__(
        self,
        viewer: Any,
        layers: ResultLayers,
        inspection: Inspection,
        shows: Callable[[Role], bool],
        relabel: Callable[[], None],
    ) -> None:
        self._viewer, self._layers, self._inspection = viewer, layers, inspection
        self._shows, self._relabel = shows, relabel
        self.space: graphs.Space | None = None
        self.lines, self.line_rows = np.empty((0, 2, 3)), np.empty(0, int)
        self._positions: np.ndarray | None = None
        self._drawn: np.ndarray | None = None
        self._edge_legend: Legend = []
        self._point_legend: Legend = []
        self._opacity: dict[str, float] = {}
        self._globe: object = None
        self._densest = 2.0
        later = inspection.session.scheduler.later
        inspection.graph.changed.connect(self.redraw)
        inspection.display.filter_changed.connect(
            lambda: later(self._draw_globe, self._draw_edges, self._draw_selection, self._relabel)
        )
        inspection.display.colors_changed.connect(
            lambda: later(self._draw_edges, self._draw_points, self._draw_selection, self._relabel)
        )
        inspection.selection.selected.connect(lambda: later(self._draw_selection))
        inspection.selection.region_changed.connect(lambda: later(self._draw_selection))

    def redraw(self) -> None:
        placed, run = self._inspection.graph.placed, self._inspection.graph.run
        if placed is None:
            self.space = self._positions = None
            for role in GRAPH_ROLES:
                self._layers.remove(role)
        elif placed.positions is not self._positions:
            is_posed = run and placed.has_lengths
            preferred = preferred_view(placed, self._inspection.graph.posed) if is_posed else None
            self.space = graphs.Space(placed, Frame.of(run) if run else None, preferred)
            self._positions = placed.positions
        self._drawn = None
        self._inspection.session.scheduler.later(
            self._draw_globe,
            self._draw_edges,
            self._draw_points,
            self._draw_selection,
            self._relabel,
        )

    @property
    def _shows_density(self) -> bool:
        """Many edges read better on a plain globe."""
        placed, wanted = self._inspection.graph.placed, self._inspection.display.filter
        return placed is not None and placed.has_lengths and shows_worst(placed, wanted)

    def _draw_globe(self) -> None:
        state = self._inspection
        if self.space is None or self.space.frame is None or state.graph.placed is None:
            return
        wanted = self.space, self._shows_density, self._viewer.theme
        if wanted != self._globe or self._layers.get("globe") is None:
            self._globe, density = wanted, None
            if self._shows_density and state.graph.placed.group is not None:
                views = counted_views(state.graph.placed, state.graph.posed)
                density = view_density(views, state.graph.placed.group, graphs.globe_corners())
                self._densest = max(float(density.max()), 2)
            spec = graphs.globe_layer(self.space, density, palette_of(self._viewer.theme))
            self._layers.put("globe", spec, self._shows("globe"))

    def draw_live_map(self) -> None:
        session = self._inspection.session
        if session.run is not None and session.jobs.live_map is not None:
            trust = pd.Series(session.jobs.live_map.trust, name="trust")
            colors, self._point_legend = point_colors(trust, palette_of(self._viewer.theme).dark)
            spec = graphs.live_map_layer(Frame.of(session.run), session.jobs.live_map.views, colors)
            self._layers.put("directions", spec, True)

    def _draw_edges(self) -> None:
        state = self._inspection
        placed, filtered = state.graph.placed, state.display.filtered
        if placed is None or filtered is None or self.space is None:
            return
        if self._drawn is None or not np.array_equal(filtered.drawn, self._drawn):
            self.lines, self.line_rows = self.space.segments(placed, filtered.drawn)
            self._drawn = filtered.drawn
        colors, self._edge_legend = edge_colors(
            placed, self.line_rows, filtered, state.display.edge_coloring
        )
        spec = graphs.edge_layer(
            self.space, placed, self.lines, self.line_rows, filtered.status, colors
        )
        spec[1]["opacity"] = self._opacities()[0]
        self._layers.put("edges", spec, self._shows("edges"))

    def _draw_points(self) -> None:
        state = self._inspection
        self._point_legend = []
        if state.graph.placed is None or state.graph.run is None or self.space is None:
            return
        if state.session.jobs.live_map is not None and not self._shows("edges"):
            return  # The layer shows the running step's views.
        table = particle_table(state.graph.run, state.graph.placed)
        column = state.display.point_coloring if state.display.point_coloring in table else "degree"
        colors, self._point_legend = point_colors(
            table[column], palette_of(self._viewer.theme).dark
        )
        colors[table["excluded"].to_numpy()] = rgba((COLORS["neutral"],))
        if len(state.selection.lit):
            lit, bright = state.selection.lit, palette_of(self._viewer.theme).text
            colors[:] = rgba((COLORS["neutral"],))
            colors[np.isin(state.graph.placed.drawn_nodes, lit)] = rgba((bright,))
            self._point_legend = [(bright, f"{len(lit):,} selected")]
        large = state.selection.lit
        if column == INPUT_SUPPORT and not len(large):
            large = state.graph.placed.drawn_nodes[table[column] < TRUSTED]
        spec = graphs.point_layer(self.space, state.graph.placed, table, colors, large)
        spec[1]["opacity"] = self._opacities()[1]
        self._layers.put("directions", spec, self._shows("directions"))

    def selected_rows(self) -> np.ndarray:
        """The edges that are lit: the selected one, or those of the selected node that pass."""
        state = self._inspection
        if (
            state.graph.placed is None
            or state.display.filtered is None
            or state.selection.node is None
        ):
            return np.empty(0, int)
        if state.selection.row is not None:
            return np.array([state.selection.row])
        rows = state.graph.placed.rows_at(state.selection.node)
        return rows[state.display.filtered.passing[rows]]

    def _draw_selection(self) -> None:
        state = self._inspection
        edges, points = self._layers.get("edges"), self._layers.get("directions")
        if state.graph.placed is None or state.display.filtered is None or self.space is None:
            return
        if edges is None and points is None:
            return
        region = (
            None
            if state.selection.region is None
            else sphere.ring(state.selection.region, state.selection.radius_deg)
        )
        spec = graphs.selection_layer(
            self.space,
            state.graph.placed,
            state.display.filtered.status,
            self.selected_rows(),
            state.selection.node,
            state.selection.row,
            region,
            palette_of(self._viewer.theme),
        )
        self._layers.put("selection", spec, self._shows("selection"))
        for layer, opacity in zip((edges, points), self._opacities(), strict=True):
            if layer is not None and self._opacity.get(layer.name) != opacity:
                layer.opacity = self._opacity[layer.name] = opacity

    def _opacities(self) -> tuple[float, float]:
        """Of the edges and of the points, which step back for a selection and for the density."""
        state = self._inspection
        lit, chosen = bool(len(state.selection.lit)), state.selection.node is not None
        return _EDGE_OPACITY[chosen or lit], _POINT_OPACITY[
            chosen or (self._shows_density and not lit)
        ]

    def legend(self) -> Legend:
        """The key to the colours and the line patterns, and a note on what is drawn."""
        state, palette = self._inspection, palette_of(self._viewer.theme)
        placed, shown, source = state.graph.placed, state.display.filtered, state.graph.source
        if placed is None or shown is None:
            return []
        by_status = coloring_of(placed, shown, state.display.edge_coloring) == "status"
        names = STATUS_NAMES if shown.counts[1:].any() else ("edges",) * len(STATUS_NAMES)
        kinds = zip(STATUS_COLORS, graphs.PATTERN_MARKS, names, shown.counts, strict=True)
        key = [
            (c if by_status else palette.muted, f"{mark} {name} {n:,}")
            for c, mark, name, n in kinds
            if n
        ]
        key += [(color, f"■ {text}") for color, text in self._edge_legend if not by_status]
        if worst := self._shows_density and placed.on_sphere:
            text = f"■ views, up to {self._densest:.1f} times uniform"
            key.append((graphs.density_stops(palette)[-1], text))
        note = f"{'The worst ' * worst}{len(shown.drawn):,} of {shown.passing.sum():,} edges drawn"
        if source is not None:
            note += f" ({GRAPH_NAMES[source.kind]}), placed by {LAYOUT_NAMES[source.layout]}"
            is_of_class = source.layout == "estimated" and source.run.class_count > 1
            note += f" of class {source.class_number}" * is_of_class
            if self.space and len(self.space.border):
                note += f", in the asymmetric unit of {source.posed.symmetry}"
        if (threshold := state.display.filter.threshold) is not None:
            note = f"Preview of threshold {threshold:.2f}. {note}"
        return [*key, *self.point_legend, ("", f"{note}.")]

    @property
    def point_legend(self) -> Legend:
        return [(color, f"• {text}") for color, text in self._point_legend]

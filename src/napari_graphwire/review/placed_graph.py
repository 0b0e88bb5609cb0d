"""A rewired graph laid out in space: on the sphere of views, or among any points."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np
import pandas as pd

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.compute.worker import Caller, in_process
from napari_graphwire.core.symmetry import (
    into_asymmetric_unit,
    nearest_mates,
    symmetry_group,
    view_angles_deg,
)
from napari_graphwire.graph.structures import Graph, Rewiring, Status, final_degree, is_among
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.input_poses import input_poses
from napari_graphwire.pipeline.reasons import (
    REASON_TEXTS,
    Reason,
    automatic_edges,
    automatic_reasons,
    decided_reasons,
    reasons_by_score,
)
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.audit import agreeing_edges

Layout = Literal["estimated", "reference", "embedding"]
LAYOUT_NAMES: dict[Layout, str] = {
    "estimated": "estimated poses",
    "reference": "the input's poses",
    "embedding": "the graph alone, as a sketch",
}
GraphKind = Literal["images", "poses", "disputed", "input"]
GRAPH_NAMES: dict[GraphKind, str] = {
    "images": "the images' graph",
    "poses": "the poses' graph",
    "disputed": "where the poses disagree with the images' graph",
    "input": "edges that contradict the input's poses",
}
STATUS_NAMES = tuple(status.name.lower() for status in Status)
INPUT_SUPPORT = "input support"  # a column of `particle_table`
MOST_POINTS = 50_000  # more would cover the sphere, and take napari seconds to draw
LEAST_WEIGHT = 0.1  # for a particle's view to count
_SHORT_DEG = 5
_COMPARED, _NEAR_COSINE = 500, 0.95
_PREFERRED = 3  # times the density of an even spread
_EDGES_AT_ONCE = 50_000  # their temporary arrays stay in the cache
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class PlacedGraph:
    """Edges with positions for their nodes. A row is an edge's index in `automatic.graph`.

    Attributes:
        automatic: The edges before manual decisions.
        first_count: How many of them were in the first graph.
        positions: (nodes, dimensions); NaN for a node without a place.
        group: The symmetry, where positions are (x, y, z) viewing directions; else None.
        lengths: (edges,) degrees between the views, or the distance between the points.
        shuffled: Every row, in a random order that a rerun preserves. Only the first ones are
            drawn. On the sphere an edge twice as long is half as likely to be among them, so that
            long, wrong edges do not look more common than they are.
        suspects: Every row, by rising score and then by falling length.
        automatic_reasons: (edges,) the `Reason` of each, before manual decisions.
        layout: What placed the particles, on the sphere.
        kind: Which graph of a run this is. The last two are parts of the images' graph.
        shown: (edges,) bool, if only some are to be looked at.
    """

    automatic: Rewiring
    first_count: int
    positions: np.ndarray
    group: np.ndarray | None
    lengths: np.ndarray
    shuffled: np.ndarray
    suspects: np.ndarray
    decisions: Decisions
    automatic_reasons: np.ndarray
    layout: Layout | None = None
    kind: GraphKind = "images"
    shown: np.ndarray | None = None

    @property
    def graph(self) -> Graph:
        return self.automatic.graph

    @property
    def on_sphere(self) -> bool:
        return self.group is not None

    @property
    def has_lengths(self) -> bool:
        """A layout from the graph alone is a sketch. Its angles and densities are no facts."""
        return self.layout != "embedding"

    @cached_property
    def edges(self) -> Rewiring:
        """The edges after manual decisions."""
        return self.decisions.applied_to(self.automatic, self.first_count)

    @cached_property
    def reasons(self) -> np.ndarray:
        return decided_reasons(self.automatic_reasons, self.automatic, self.decisions)

    @cached_property
    def round_count(self) -> int:
        return int(self.edges.round.max(initial=0))

    @cached_property
    def scored(self) -> bool:
        return bool(np.isfinite(self.automatic.score).any())

    @cached_property
    def drawn_nodes(self) -> np.ndarray:
        """Those that have a place; on the sphere, an even sample if there are very many."""
        nodes = np.flatnonzero(np.isfinite(self.positions).all(axis=1))
        return nodes[:: len(nodes) // (MOST_POINTS + 1) + 1] if self.on_sphere else nodes

    @cached_property
    def _rows_at(self) -> Callable[[int], np.ndarray]:
        """Several panels ask after each click, and each answer takes a pass over all edges."""
        graph, lengths, score = self.graph, self.lengths, self.automatic.score

        @lru_cache(maxsize=8)
        def rows_at(node: int) -> np.ndarray:
            rows = np.flatnonzero((graph.source == node) | (graph.target == node))
            return rows[np.lexsort((-lengths[rows], score[rows]))]

        return rows_at

    def with_decisions(self, decisions: Decisions) -> Self:
        return self if decisions == self.decisions else replace(self, decisions=decisions)

    def pair(self, row: int) -> tuple[int, int]:
        return int(self.graph.source[row]), int(self.graph.target[row])

    def row_of(self, pair: tuple[int, int]) -> int | None:
        rows = np.flatnonzero((self.graph.source == min(pair)) & (self.graph.target == max(pair)))
        return int(rows[0]) if len(rows) else None

    def rows_at(self, node: int) -> np.ndarray:
        """The edges of a node, the lowest score first."""
        return self._rows_at(int(node))

    def other_ends(self, rows: np.ndarray, node: int) -> np.ndarray:
        return self.graph.source[rows] + self.graph.target[rows] - node

    def ends(self, rows: np.ndarray, node: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Where edges start and stop; they start at `node`, or else at their sources.

        On the sphere a mirrored edge stops at the antipode of its other node, and any edge at
        the nearest symmetry mate, so that a correct edge is short.
        """
        first = self.graph.source[rows] if node is None else np.full(len(rows), node)
        start = self.positions[first]
        stop = self.positions[self.graph.source[rows] + self.graph.target[rows] - first]
        if self.group is not None:
            stop = np.where(self.graph.mirrored[rows, None], -stop, stop)
            stop = np.einsum("ni,nij->nj", stop, self.group[nearest_mates(start, stop, self.group)])
        return start, stop

    def table(self, rows: np.ndarray, status: np.ndarray | None = None) -> pd.DataFrame:
        """One line for each of `rows`; `status` (edges,) stands in for the final one."""
        status = self.edges.status if status is None else status
        lengths = self.lengths[rows] if self.has_lengths else np.nan
        return pd.DataFrame(
            {
                "source": self.graph.source[rows],
                "target": self.graph.target[rows],
                "mirrored": self.graph.mirrored[rows],
                "score": self.automatic.score[rows],
                "view_angle_deg" if self.on_sphere else "length": lengths,
                "status": np.array(STATUS_NAMES, object)[status[rows]],
                "reason": np.array(REASON_TEXTS, object)[self.reasons[rows]],
                "round": self.edges.round[rows],
            }
        )


def place(
    edges: Rewiring, first_count: int, positions: np.ndarray, group: np.ndarray | None = None
) -> PlacedGraph:
    """Lay edges out between `positions`, which are viewing directions if `group` is given."""
    graph = edges.graph
    lengths = edge_lengths(graph, positions, group)

    def lots(rows: slice) -> np.ndarray:
        scrambled = graph.select(rows).keys.view(np.uint64) * _SCRAMBLE
        drawn = ((scrambled ^ (scrambled >> np.uint64(31))) * _SCRAMBLE).astype(np.float32)
        return drawn if group is None else drawn * np.maximum(lengths[rows], _SHORT_DEG)

    def suspects() -> np.ndarray:
        order = _rising(lambda rows: -lengths[rows], graph.edge_count)
        unscored = np.isnan(edges.score)[order]
        first = order[~unscored]
        order[len(first) :] = order[unscored]
        order[: len(first)] = first[np.argsort(edges.score[first], kind="stable")]
        return order

    first, second = map_threads(operator.call, [(_rising, lots, graph.edge_count), (suspects,)])
    return PlacedGraph(
        edges,
        first_count,
        positions,
        group,
        lengths,
        first,
        second,
        Decisions(),
        reasons_by_score(edges),
    )


def _rising(values_at: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
    """A stable argsort in single precision, NaN last, of values that are made a block at a time.

    Each value is packed into one integer with its row, which sorts several times as fast.
    """
    packed = np.empty(count, np.int64)
    for rows in blocks(count, _EDGES_AT_ONCE):
        values = values_at(rows)
        bits = np.where(np.isnan(values), np.inf, values).astype(np.float32).view(np.int32)
        ordered = (bits ^ ((bits >> 31) & np.int32(2**31 - 1))).astype(np.int64)
        packed[rows] = ordered << 32 | np.arange(rows.start, rows.stop)
    packed.sort()
    packed &= 2**32 - 1
    return packed


def edge_lengths(graph: Graph, positions: np.ndarray, group: np.ndarray | None) -> np.ndarray:
    """(edges,) degrees between viewing directions, or distances if `group` is None."""
    if group is None:
        return np.linalg.norm(positions[graph.source] - positions[graph.target], axis=1)
    directions, lengths = positions.astype(np.float32), np.empty(graph.edge_count)

    def fill(rows: slice) -> None:
        ends = (directions.take(end[rows], axis=0) for end in (graph.source, graph.target))
        lengths[rows] = view_angles_deg(next(ends), next(ends), graph.mirrored[rows], group)

    list(map_threads(fill, zip(blocks(graph.edge_count, _EDGES_AT_ONCE))))
    return lengths


def reference_poses(run: Run) -> np.ndarray | None:
    """The true or imported poses, if any particle has one."""
    return input_poses(run)


def layouts(run: Run) -> list[Layout]:
    """The ways to place a run's particles on the sphere, the most telling first.

    Poses that only a few particles have, as from common lines, come after the embedding.
    """
    known: dict[Layout, np.ndarray | None] = {
        "estimated": run.poses,
        "reference": reference_poses(run),
    }
    shares = {name: np.isfinite(poses).mean() for name, poses in known.items() if poses is not None}
    if run.orientation is not None and (run.settings.classes != 1 or run.focus):
        shares["estimated"] = 1.0  # one class's, however small
    if run.graph is not None:
        shares["embedding"] = 1.0
    return sorted(shares, key=lambda name: bool(shares[name] < 0.5))


def layout_poses(run: Run, layout: Layout) -> np.ndarray | None:
    """(count, 3, 3) poses in the asymmetric unit; None where the layout has none."""
    poses = {"estimated": run.poses, "reference": reference_poses(run), "embedding": None}[layout]
    if poses is None:
        return None
    return into_asymmetric_unit(poses, symmetry_group(run.symmetry))


def graph_kinds(run: Run) -> list[GraphKind]:
    """Only refined poses have a graph of their own."""
    has_own = run.orientation and run.settings.method == "default" and run.settings.refine
    if not has_own:
        return ["images"]
    return [kind for kind in GRAPH_NAMES if kind != "input" or run.settings.poses == "input"]


def place_run(
    run: Run,
    layout: Layout | None = None,
    posed: Run | None = None,
    call: Caller = in_process,
    kind: GraphKind = "images",
) -> PlacedGraph:
    """One of the `graph_kinds` of a run that has a graph, on the sphere.

    `posed` is another run of the same particles to take the poses from. `call` does the heavy part.
    """
    posed = posed or run
    assert run.graph is not None
    source = run if kind == "poses" else replace(run, orientation=None)
    edges = automatic_edges(source)
    layout = layout or layouts(posed)[0]
    poses = layout_poses(posed, layout)
    if poses is None:
        rows = np.arange(run.particles.count) if run.subset is None else run.subset
        directions, symmetry = np.full((run.particles.count, 3), np.nan, np.float32), "C1"
        directions[rows] = call("graph.diffusion:spectral_directions", edges.final.among(rows)[0])
    else:
        directions, symmetry = poses[:, 2], posed.symmetry
    placed = place(edges, run.graph.edge_count, directions, symmetry_group(symmetry))
    reasons, shown = automatic_reasons(source), None
    if kind == "disputed":
        confirmed = is_among(edges.graph.keys, automatic_edges(run).final.keys)
        shown = confirmed == (edges.status == Status.REMOVED)
        why = np.where(confirmed, Reason.WRONGLY_CUT, Reason.WRONGLY_KEPT)
        reasons[shown] = why[shown]
    if kind == "input" and (given := reference_poses(run)) is not None:
        known, graph = np.isfinite(given[:, 0, 0]), edges.graph
        shown = (edges.status != Status.REMOVED) & known[graph.source] & known[graph.target]
        shown &= ~agreeing_edges(graph, given, symmetry_group(run.symmetry))
    return replace(
        placed,
        decisions=run.decisions,
        automatic_reasons=reasons,
        layout=layout,
        kind=kind,
        shown=shown,
    )


def particle_table(run: Run, placed: PlacedGraph) -> pd.DataFrame:
    """One line for each drawn particle: index, trust, degree, exclusion, then its STAR columns."""
    index = placed.drawn_nodes
    own = {"particle": index, "degree": final_degree(placed.edges)[index]}
    if run.orientation is not None:
        own["trust"] = run.orientation.trust[index]
        if run.orientation.input_support is not None:
            own[INPUT_SUPPORT] = run.orientation.input_support[index]
        if run.orientation.class_number is not None:
            own["class"] = run.orientation.class_number[index]
    if run.classes_2d is not None:
        own["class_2d"] = run.classes_2d.number[index]
    own["excluded"] = np.isin(index, list(placed.decisions.excluded))
    columns = run.particles.table.drop(columns=list(own), errors="ignore")
    columns = columns.iloc[index] if len(columns) else columns
    return pd.concat([pd.DataFrame(own), columns.reset_index(drop=True)], axis=1)


def counted_views(placed: PlacedGraph, posed: Run | None) -> np.ndarray:
    """(n, 3) the directions that make the density of views. Junk has none."""
    if placed.layout != "estimated" or posed is None or posed.orientation is None:
        return placed.positions
    return placed.positions[posed.orientation.weight > LEAST_WEIGHT]


def densest_direction(directions: np.ndarray, least_density: float = 0) -> np.ndarray | None:
    """That of (n, 3) directions with most others near it, if it has so many times an even share."""
    spots = directions[np.isfinite(directions[:, 0])]
    spots = spots[:: len(spots) // (_COMPARED + 1) + 1]
    near = np.sum(spots @ spots.T > _NEAR_COSINE, axis=1)
    enough = near.max(initial=0) > least_density * len(spots) * (1 - _NEAR_COSINE) / 2
    return spots[near.argmax()] if enough else None


def preferred_view(placed: PlacedGraph, posed: Run | None) -> np.ndarray | None:
    """The direction that the particles clearly favour, if there is one."""
    return densest_direction(counted_views(placed, posed), _PREFERRED)

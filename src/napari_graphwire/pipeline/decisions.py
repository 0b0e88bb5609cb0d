"""What the user decided by hand about edges and particles."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from napari_graphwire.graph.structures import Graph, Rewiring, Status
from napari_graphwire.micrographs.decisions import Place

Pair = tuple[int, int]


@dataclass(frozen=True)
class ByPlace:
    """Decisions that name each particle by its micrograph and its place there."""

    keep: frozenset[tuple[Place, Place]] = frozenset()
    cut: frozenset[tuple[Place, Place]] = frozenset()
    excluded: frozenset[Place] = frozenset()

    @property
    def count(self) -> int:
        return len(self.keep) + len(self.cut) + len(self.excluded)


@dataclass(frozen=True)
class Decisions:
    """What the user decided by hand. Edges are (source, target) with source < target.

    Attributes:
        waiting: Those on particles of micrographs that the present picks lack.
    """

    keep: frozenset[tuple[int, int]] = frozenset()
    cut: frozenset[tuple[int, int]] = frozenset()
    excluded: frozenset[int] = frozenset()
    waiting: ByPlace = field(default_factory=ByPlace)

    @property
    def count(self) -> int:
        return len(self.keep) + len(self.cut) + len(self.excluded) + self.waiting.count

    def __or__(self, later: "Decisions") -> "Decisions":
        """Both. The `later` ones override those on the same edge."""
        old, new = self.waiting, later.waiting
        keep, cut = (old.keep - new.cut) | new.keep, (old.cut - new.keep) | new.cut
        both = replace(self, waiting=ByPlace(keep, cut, old.excluded | new.excluded))
        return decide(both, keep=later.keep, cut=later.cut, exclude=later.excluded)

    def touches(self, graph: Graph) -> np.ndarray:
        """(edges,) whether an edge was kept or cut by hand."""
        return _among(graph, self.keep | self.cut)

    def kept_and_cut(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """(edges,) each. An excluded particle's edges count as cut."""
        excluded = np.zeros(graph.node_count, bool)
        excluded[list(self.excluded)] = True
        cut = _among(graph, self.cut) | excluded[graph.source] | excluded[graph.target]
        return _among(graph, self.keep), cut

    def applied_to(self, rewiring: Rewiring, first_edge_count: int) -> Rewiring:
        """`rewiring` with these decisions overriding it, in one more round; rows stay in place."""
        if not (self.keep or self.cut or self.excluded):
            return rewiring
        graph = rewiring.graph
        kept, cut = self.kept_and_cut(graph)
        present = np.where(
            np.arange(graph.edge_count) < first_edge_count, Status.KEPT, Status.ADDED
        )
        status = np.where(kept, present, rewiring.status)
        status = np.where(cut, Status.REMOVED, status).astype(np.int8)
        rounds = np.where(status != rewiring.status, rewiring.round.max() + 1, rewiring.round)
        rounds[status == Status.KEPT] = 0
        return replace(rewiring, status=status, round=rounds.astype(np.int32))


def _among(graph: Graph, pairs: frozenset[tuple[int, int]]) -> np.ndarray:
    return np.isin(graph.keys, [source * graph.node_count + target for source, target in pairs])


def decide(
    decisions: Decisions,
    *,
    keep: Iterable[Pair] = (),
    cut: Iterable[Pair] = (),
    exclude: Iterable[int] = (),
    include: Iterable[int] = (),
) -> Decisions:
    """`decisions` and these, which override earlier ones on the same edge or particle."""
    kept, dropped = _ordered(keep), _ordered(cut)
    return replace(
        decisions,
        keep=(decisions.keep | kept) - dropped,
        cut=(decisions.cut - kept) | dropped,
        excluded=decisions.excluded.union(map(int, exclude)).difference(map(int, include)),
    )


def _ordered(pairs: Iterable[Pair]) -> frozenset[Pair]:
    return frozenset((int(min(pair)), int(max(pair))) for pair in pairs)

"""Rewire any neighbourhood graph: in memory, from a CSV file, or as ASPIRE's neighbour lists."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.exchange import (
    graph_from_neighbors,
    neighbor_lists,
    simple_graph,
    unpack,
)
from napari_graphwire.graph.structures import Graph, Rewiring, Status
from napari_graphwire.io.edge_list import read_edge_list, write_scored_edges
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.scorer.priors import rewire_with_prior
from napari_graphwire.simulate.manifolds import MANIFOLDS

_MOSTLY_REMOVED = "Most edges were removed: the graph is too noisy, or the prior does not suit it."


@dataclass(frozen=True, eq=False)
class Rewired:
    """A rewired graph, and the verdict on every edge of the input.

    Attributes:
        graph: The input without the removed edges, of the same type and with the same nodes,
            weights and attributes. A `Data` also gains `edge_score`.
        edges: (edges, 2) the input's edges, repeats and self-loops included.
        scores: (edges,) from 0 (wrong) to 1 (belongs); NaN for a self-loop.
        kept: (edges,) bool; false for a self-loop.
    """

    graph: Any
    edges: np.ndarray
    scores: np.ndarray
    kept: np.ndarray


def rewire_graph(
    graph: Any, prior: Any, *, threshold: float = 0.5, seed: int = 0, progress: Progress = silent
) -> Rewired:
    """Remove the edges that do not fit the manifold that a graph was sampled from.

    Args:
        graph: (source, target) pairs, a scipy sparse matrix or a torch-geometric `Data`.
            Directions and weights play no part in the scores.
        prior: "circle", "sphere", "projective-plane", "torus", "triangle-grid", "square-grid",
            "moebius", or a clean example graph of any of those three kinds.
        threshold: Edges that score lower are removed.
    """
    result = _rewired(graph, prior, threshold, seed, progress)
    if result.kept[~np.isnan(result.scores)].mean() < 0.5:
        warnings.warn(_MOSTLY_REMOVED, stacklevel=2)
    return result


def rewire_neighbors(
    classes: np.ndarray,
    reflections: np.ndarray,
    *,
    prior: Any = "projective-plane",
    threshold: float = 0.5,
    seed: int = 0,
    progress: Progress = silent,
) -> tuple[np.ndarray, np.ndarray]:
    """Rewire the neighbour lists of an ASPIRE classifier, for an ASPIRE averager.

    Both arrays keep their shape, (images, neighbours), with each image first in its own list.
    Removed neighbours give way to images that list this one, then to neighbours of neighbours.
    """
    classes = np.asarray(classes)
    graph = graph_from_neighbors(classes, np.asarray(reflections, bool))
    rewiring = _rewiring(graph, prior, threshold, seed, progress)
    if np.mean(rewiring.status == Status.KEPT) < 0.5:
        warnings.warn(_MOSTLY_REMOVED, stacklevel=2)
    return neighbor_lists(rewiring.final, classes.shape[1])


def rewire_csv(
    source: Path,
    output: Path,
    prior: str,
    threshold: float = 0.5,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress = silent,
) -> str:
    """Rewire an edge list file into one with a row for each edge, and say what happened.

    `prior` is a manifold's name, or the path of a clean example's edge list.
    """
    example = None if prior in MANIFOLDS else Path(prior)
    if example and not example.exists():
        raise GraphwireError(
            f"Unknown prior {prior!r}. Choose from {', '.join(MANIFOLDS)}, or give the CSV file "
            "of a clean example."
        )
    edges = read_edge_list(source)
    if output.exists():
        if any(path and output.samefile(path) for path in (source, example)):
            raise GraphwireError(f"{output} is an input. Write the result to another file.")
        if output.is_dir():
            raise GraphwireError(f"{output} is a folder. Name the CSV file to write.")
        if not overwrite:
            raise GraphwireError(f"{output} exists. Choose another name, or add --overwrite.")
    known = read_edge_list(example).pairs if example else prior
    result = _rewired(edges.pairs, known, threshold, seed, progress)
    loops = edges.pairs[:, 0] == edges.pairs[:, 1]
    rows = np.sort(np.unique(np.sort(edges.pairs), axis=0, return_index=True)[1])
    rows = rows[~loops[rows]]
    kept = result.kept[rows]
    write_scored_edges(output, edges.names, edges.pairs[rows], result.scores[rows], kept)
    notes = {
        "Self-loops left out": loops.sum(),
        "Repeated edges merged": (~loops).sum() - len(rows),
        "Nodes with no kept edge": len(edges.names) - len(np.unique(result.graph)),
    }
    lines = [f"Kept {kept.sum():,} of {len(rows):,} edges and removed {(~kept).sum():,}."]
    lines += [f"{label}: {count:,}." for label, count in notes.items() if count]
    if kept.mean() < 0.5:
        lines.append(_MOSTLY_REMOVED)
    return "\n".join([*lines, f"Wrote {output}"])


def _rewired(graph: Any, prior: Any, threshold: float, seed: int, progress: Progress) -> Rewired:
    pairs, rebuild = unpack(graph)
    simple, rows = simple_graph(pairs)
    rewiring = _rewiring(simple, prior, threshold, seed, progress)
    scores = np.where(rows >= 0, rewiring.score[rows], np.float32("nan"))
    kept = (rows >= 0) & (rewiring.status[rows] == Status.KEPT)
    return Rewired(rebuild(kept, scores), pairs, scores, kept)


def _rewiring(
    graph: Graph, prior: Any, threshold: float, seed: int, progress: Progress
) -> Rewiring:
    example = prior if isinstance(prior, str) else simple_graph(unpack(prior)[0])[0]
    checked = Settings(threshold=threshold, seed=seed)
    return rewire_with_prior(graph, example, checked.threshold, checked.seed, progress)

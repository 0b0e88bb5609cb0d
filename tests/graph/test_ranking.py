import numpy as np

from napari_graphwire.graph.ranking import places_at_ends
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.graph.transport import arcs_of


def test_places_equal_a_count_of_the_better_edges():
    rng = np.random.default_rng(0)
    graph = graph_from_pairs(40, *rng.integers(40, size=(2, 300)))
    merit, ends = rng.standard_normal(graph.edge_count), np.c_[graph.source, graph.target]
    better = [
        [np.sum((ends == node).any(axis=1) & (merit > own)) for node in pair]
        for pair, own in zip(ends, merit, strict=True)
    ]
    assert np.array_equal(places_at_ends(arcs_of(graph), merit) - 1, better)
    assert places_at_ends(arcs_of(graph.select(merit > 99)), merit[:0]).shape == (0, 2)

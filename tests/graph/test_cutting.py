import numpy as np
import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.graph.cutting import cut_below, rewire
from napari_graphwire.graph.structures import Status, graph_from_pairs
from napari_graphwire.graph.walks import walk_features
from napari_graphwire.simulate.manifolds import paper_toy

TOY = paper_toy("triangle-grid")


def in_a_triangle(graph):
    return np.minimum(walk_features(graph, graph.source, graph.target, 1)[:, 0, 0], 1)


def test_history_accounts_for_every_cut():
    result = rewire(TOY.graph, in_a_triangle)

    removed = result.status == Status.REMOVED
    assert not removed[~TOY.spurious].any()
    assert removed[TOY.spurious].mean() > 0.8
    np.testing.assert_array_equal(result.score, in_a_triangle(TOY.graph))
    per_round = result.per_round(Status.REMOVED)
    assert per_round.sum() == removed.sum()
    assert per_round.min() > 0
    assert per_round[0] > 3 * per_round[-1]


def test_edges_are_scored_again_after_each_round():
    tail = graph_from_pairs(8, [0, 1, 2, 2, 3, 4, 5, 6], [1, 2, 0, 3, 4, 5, 6, 7])

    def not_a_leaf(graph):
        degree = graph.degree()
        return np.minimum(degree[graph.source], degree[graph.target]) - 1.0

    assert rewire(tail, not_a_leaf).round.tolist() == [0, 0, 0, 5, 4, 3, 2, 1]


@pytest.mark.parametrize("hops", [1, 2, 3])
def test_rescoring_only_near_the_cuts_gives_the_same_result(hops):
    class Erratic:
        """Any change in an edge's longest walks changes its score."""

        def __init__(self):
            self.hops, self.scored = hops, 0

        def __call__(self, graph):
            return self.score_rows(graph, np.arange(graph.edge_count))

        def score_rows(self, graph, rows):
            self.scored += len(rows)
            walks = walk_features(graph, graph.source[rows], graph.target[rows], hops)
            return (walks[:, 0, -1] + graph.keys[rows]) % 31

    local, whole = Erratic(), Erratic()
    rounds = rewire(TOY.graph, local, seed=3).round
    assert rounds.max() > 2
    np.testing.assert_array_equal(rounds, rewire(TOY.graph, whole.__call__, seed=3).round)
    assert local.scored < whole.scored / 2
    assert (rounds != rewire(TOY.graph, local, seed=4).round).any()


def test_an_emptied_graph_is_an_error():
    with pytest.raises(GraphwireError, match=r"cut all .* Lower the threshold"):
        rewire(TOY.graph, lambda graph: np.zeros(graph.edge_count))
    with pytest.raises(GraphwireError, match="cut all"):
        cut_below(TOY.graph, np.zeros(TOY.graph.edge_count))


def test_it_can_be_cancelled_between_rounds():
    def cancel(message, done):
        if "round 2" in message:
            raise Cancelled

    with pytest.raises(Cancelled):
        rewire(TOY.graph, in_a_triangle, progress=cancel)

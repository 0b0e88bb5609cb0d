import numpy as np
import pytest

from napari_graphwire.errors import Cancelled, GraphwireError
from napari_graphwire.graph.graph import Status, graph_from_pairs
from napari_graphwire.graph.rewire import cut_below, rewire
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


def test_scoring_only_the_picked_rows_gives_the_same_result():
    class ByRows:
        whole_graphs = 0

        def __call__(self, graph):
            self.whole_graphs += 1
            return in_a_triangle(graph)

        def score_rows(self, graph, rows):
            assert len(rows) <= graph.node_count
            return in_a_triangle(graph)[rows]

    scorer = ByRows()
    rounds = rewire(TOY.graph, scorer, seed=3).round
    assert scorer.whole_graphs == 1
    np.testing.assert_array_equal(rounds, rewire(TOY.graph, in_a_triangle, seed=3).round)
    assert (rounds != rewire(TOY.graph, in_a_triangle, seed=4).round).any()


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

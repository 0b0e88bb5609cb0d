from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from napari_graphwire.core.geometry import arccos_deg, poses_along
from napari_graphwire.core.symmetry import into_asymmetric_unit, symmetry_group
from napari_graphwire.graph.structures import Status, graph_from_pairs, unchanged
from napari_graphwire.pipeline.decisions import Decisions, decide
from napari_graphwire.review import sphere
from napari_graphwire.review.colors import point_colors
from napari_graphwire.review.filters import EdgeFilter, filter_edges
from napari_graphwire.review.history import History
from napari_graphwire.review.picking import Ray, pick
from napari_graphwire.review.placed_graph import layouts, place, place_run


def test_correct_mirrored_edges_are_short(ideal):
    placed = place_run(ideal)
    rows = np.flatnonzero(placed.graph.mirrored & (placed.edges.status == Status.KEPT))
    start, stop = placed.ends(rows)
    assert np.allclose(stop, -ideal.poses[placed.graph.target[rows], 2])
    assert np.allclose(arccos_deg(np.sum(start * stop, axis=1)), placed.lengths[rows], atol=0.1)
    assert len(rows) > 1000 and placed.lengths[rows].max() < 21


def test_an_edge_ends_at_the_nearest_symmetry_mate():
    views = np.array([[0.6, 0.0, 0.8], [0.0, 0.6, 0.8]])
    edges = unchanged(graph_from_pairs(2, np.array([0]), np.array([1])))
    placed = place(edges, 1, views, symmetry_group("C4"))
    assert placed.lengths[0] < 0.1
    assert np.allclose(*placed.ends(np.array([0])))
    assert np.allclose(placed.ends(np.array([0]), node=1)[1], views[1])


def test_the_embedding_places_points_before_any_pose_exists(ideal):
    run = replace(ideal.without("orient"), particles=replace(ideal.particles, poses=None))
    assert layouts(ideal) == ["estimated", "reference", "embedding"]
    assert layouts(run) == ["embedding"]
    few = np.where(np.arange(1500)[:, None, None] < 200, ideal.poses, np.nan)
    assert layouts(replace(run, particles=replace(run.particles, poses=few)))[0] == "embedding"
    placed = place_run(run)
    cut = placed.edges.status == Status.REMOVED
    assert np.median(placed.lengths[~cut]) < 12 and np.median(placed.lengths[cut]) > 45


def test_filters_cover_the_whole_graph_and_a_subset_is_drawn(ideal):
    placed = place_run(ideal)
    found = filter_edges(placed, EdgeFilter(scores=(0.1, 0.9), lengths=(10, 180), limit=50))
    wanted = (ideal.scores >= 0.1) & (ideal.scores <= 0.9) & (placed.lengths >= 10)
    assert np.array_equal(found.passing, wanted)
    assert len(found.drawn) == 50 < wanted.sum() and wanted[found.drawn].all()


def test_each_kind_of_edge_gets_its_share_of_the_drawn_line(ideal):
    placed = place_run(ideal)
    drawn = filter_edges(placed, EdgeFilter(limit=4000)).drawn
    cut = placed.edges.status == Status.REMOVED
    line = placed.lengths[drawn][cut[drawn]].sum() / placed.lengths[drawn].sum()
    assert line == pytest.approx(cut.mean(), abs=0.04)


def test_rounds_and_previews(ideal):
    placed = place_run(ideal)
    cuts = [filter_edges(placed, EdgeFilter(round=n)).counts[Status.REMOVED] for n in range(4)]
    assert cuts == [0, *np.cumsum(ideal.rewiring.per_round(Status.REMOVED))]
    worst = int(placed.suspects[0])
    placed = placed.with_decisions(decide(Decisions(), keep=[placed.pair(worst)]))
    preview = filter_edges(placed, EdgeFilter(stage="after", threshold=0.9))
    assert preview.counts[Status.REMOVED] == np.sum(ideal.scores < 0.9) - 1
    assert preview.passing[worst] and preview.passing.sum() == preview.counts[Status.KEPT]


def test_history_undoes_redoes_and_forks():
    history = History()
    history.record(decide(history.current, cut=[(5, 2)], exclude=[7]))
    history.record(decide(history.current, keep=[(2, 5)], include=[7]))
    assert history.current == Decisions(keep=frozenset({(2, 5)}))
    history.undo()
    assert history.current == Decisions(cut=frozenset({(2, 5)}), excluded=frozenset({7}))
    for move in (history.undo, history.undo, history.redo):
        move()
    assert history.current.cut and history.can_redo
    history.record(decide(history.current, exclude=[1]))
    assert not history.can_redo


def test_arcs_stay_on_the_surface_even_between_antipodes():
    start = np.array([[1.0, 0, 0], [0, 0, 1], [0, 1, 0]])
    stop = np.array([[0.0, 1, 0], [0, 0, -1], [0, 1, 0]])
    lines, owner = sphere.arcs(start, stop)
    assert np.linalg.norm(lines.mean(axis=1), axis=1).min() > 0.996
    for index in range(3):
        assert np.allclose(lines[owner == index][[0, -1], [0, 1]], [start[index], stop[index]])


@pytest.mark.parametrize("name", ["C2", "C7", "D2", "O", "I"])
def test_the_border_encloses_one_asymmetric_unit(name):
    group = symmetry_group(name)
    centre, border = sphere.unit_centre(group), sphere.unit_border(group)
    area = np.mean(1 - border[:, 0] @ centre) / 2
    assert area == pytest.approx(1 / len(group), rel=0.02)
    assert np.allclose(into_asymmetric_unit(poses_along(centre[None]), group)[0, 2], centre)


def test_only_the_near_side_is_picked():
    points = np.array([[0.0, 0, -1], [0.02, 0, 1], [np.nan] * 3])[:, None]
    ray = Ray(np.array([0.0, 0, 5]), np.array([0.0, 0, -1]))
    assert pick(points, ray, 0.05, near_side=True) == 1
    assert pick(points, ray, 0.01, near_side=True) is None
    assert pick(points, ray, 0.05, near_side=False) == 0
    assert np.allclose(ray.on_sphere(), [0, 0, 1])


@pytest.mark.parametrize(
    "values", [["a", "b", "a"], ["007", "1.10", "007"], [1.0, np.nan, 1.0], [True, False, True]]
)
def test_any_column_colours_points(values):
    colors, legend = point_colors(pd.Series(values, name="rlnColumn"))
    assert np.array_equal(colors[0], colors[2]) and not np.array_equal(colors[0], colors[1])
    assert all("rlnColumn" in text for _, text in legend)

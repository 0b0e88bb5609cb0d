"""Steering the rewiring, judging the 2D classes and comparing runs, through real widgets."""

import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt

from napari_graphwire.graph.structures import Status
from napari_graphwire.review.class_gallery import TILE

CTRL = Qt.KeyboardModifier.ControlModifier


@pytest.fixture
def review(user, small_result):
    user.open(small_result)
    return user.panel("Edges")


def present(edges):
    return set(edges.final.keys.tolist())


def test_the_switch_shows_either_graph_or_where_they_disagree(user, review):
    run, state = user.session.run, user.state
    user.click(user.bar.stage.buttons["both"])
    assert present(state.graph.placed.edges) == present(run.image_edges) != present(run.edges)
    assert "the images' graph" in user.legend
    user.choose(review.graphs, "The poses' graph")
    assert present(state.graph.placed.edges) == present(run.edges)
    assert not user.open_tab("Rewiring").threshold.value.isEnabled()
    user.open_tab("Edges")

    user.choose(review.graphs, "Disputed by the poses")
    graph = state.graph.placed.graph
    disputed = (present(run.image_edges) ^ present(run.edges)) & set(graph.keys.tolist())
    assert set(graph.keys[state.display.filtered.passing].tolist()) == disputed
    reasons = set(user.layer("edges").features["reason"])
    assert reasons == {"but the poses find it right", "but the poses find it wrong"}


def test_a_threshold_changes_the_images_graph_and_the_classes_and_outlasts_the_poses(user, review):
    before = user.session.run
    review = user.open_tab("Rewiring")
    user.type(review.threshold.value, "0.95")
    user.click(review.threshold.apply)
    user.click(user.header.run_all)
    user.show("sphere")
    run = user.session.run
    assert run.has("reconstruct") and user.state.graph.placed.edges is run.rewiring
    assert len(present(run.image_edges)) < 0.7 * len(present(before.image_edges))
    assert not np.array_equal(run.classes_2d.number, before.classes_2d.number)


def test_the_averages_and_the_cut_neighbours_follow_a_dragged_threshold(user, review):
    user.state.selection.select_node(5)
    panel = user.panel("Rewiring")
    first, gain = panel.shown, panel.gain.text()
    chart = panel.threshold.chart

    def at(score):
        return chart.mapFromScene(chart.item.vb.mapViewToScene(QPointF(score, 1)))

    user.drag(chart.viewport(), at(0.5), at(0.99))
    threshold, run = user.state.display.filter.threshold, user.session.run
    assert f"Particle 5, at threshold {threshold:.2f}" == panel.title.text()
    assert np.array_equal(panel.shown.images[:2], first.images[:2])
    assert not np.allclose(panel.shown.images[2], first.images[2])
    own = (run.graph.source == 5) | (run.graph.target == 5)
    marked = sum("✗" in panel.tiles.item(i).text() for i in range(panel.tiles.count()))
    assert marked == np.sum(run.scores[own] < threshold) > first.is_cut.sum()
    assert "more error" in panel.gain.text() != gain


def test_a_manual_cut_changes_the_rewired_average(user, review):
    state, panel = user.state, user.panel("Rewiring")
    state.selection.select_node(5)
    user.wait()
    first, rows = panel.shown, state.graph.placed.rows_at(5)
    state.selection.select_edge(rows[state.graph.placed.edges.status[rows] == Status.KEPT][-1])
    user.wait()
    user.open_tab("Edges")
    user.click(review.cut)
    user.open_tab("Rewiring")
    assert panel.shown.is_cut.sum() == first.is_cut.sum() + 1
    assert not np.allclose(panel.shown.images[2], first.images[2])


def test_classes_on_the_canvas_are_sorted_selected_and_excluded(user, review):
    user.show("classes")
    view, classes = user.scene.view, user.session.run.classes_2d
    assert [layer.name for layer in user.viewer.layers if layer.visible] == ["2D classes"]
    panel = user.panel("Classes")
    user.choose(panel.order, "by size")
    numbers = view.gallery.numbers
    assert list(classes.sizes[numbers - 1]) == sorted(classes.sizes, reverse=True)

    def click(number, *modifier):
        middle = (view.gallery.corner(number) + TILE / 2) * view.step
        user.click(user.canvas.native, user.pixel(middle), *modifier)

    plain = user.layer("gallery").data
    click(numbers[0])
    click(numbers[3], CTRL)
    assert user.state.selection.classes == tuple(sorted(numbers[[0, 3]]))
    assert panel.table.selected == [0, 3]
    user.click(panel.exclude)
    assert user.state.edits.history.current.excluded == set(classes.members(numbers[[0, 3]]))
    top, left = view.gallery.corner(numbers[0])
    tile = slice(top, top + TILE), slice(left, left + TILE)
    assert user.layer("gallery").data[tile].mean() < 0.5 * plain[tile].mean()
    assert user.view == "classes" and not user.errors


def test_two_runs_are_compared_and_the_first_comes_back(user, review):
    first = user.session.run
    user.state.edits.record(exclude=range(100))
    user.wait()
    user.click(user.header.run_all)
    panel = user.panel("History")
    table = panel.table
    assert [table.item(1, column).text() for column in (0, 1, 3)] == [
        "2",
        "100 particles excluded",
        f"reliable\n{user.session.run.runs[1].resolution:.1f} Å",
    ]
    assert [name.text() for name in panel.names] == ["Run 1", "Run 2"]
    assert float(panel.correlation.text().rstrip(".").split()[-1]) > 0.95

    user.click(table.viewport(), table.visualItemRect(table.item(0, 1)).center())
    user.click(panel.back)
    run = user.session.run
    assert not run.decisions.excluded and [past.number for past in run.runs] == [2, 1]
    assert np.array_equal(run.reconstruction.volume, first.reconstruction.volume)
    assert not user.errors

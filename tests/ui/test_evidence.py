"""What each step shows of its edges, and why they were cut, through real widgets."""

import shutil

import numpy as np

from napari_graphwire.graph.structures import Status
from napari_graphwire.review.causes import Cause
from napari_graphwire.scorer.scoring import load_scorer


def test_each_step_draws_what_it_made_and_no_angle_is_given_before_the_poses(
    user, small_star, tmp_path
):
    shutil.copy(small_star.with_suffix(".mrcs"), tmp_path)  # without the true poses
    user.open(tmp_path / "small.mrcs")

    def inspected():
        user.state.selection.select_edge(int(user.state.display.filtered.drawn[0]))
        return user.panel("Inspector").facts.text()

    user.click(user.card("Graph").run)
    assert len(user.layer("edges").data) > 100 and user.layer("edges").visible
    assert "Not rewired yet" in (text := inspected()) and "°" not in text
    user.click(user.card("Scorer").run)
    assert len(np.unique(user.layer("edges").edge_color, axis=0)) > 10
    assert "score" in (text := inspected()) and "°" not in text
    user.click(user.card("Rewire").run)
    assert "removed" in set(user.layer("edges").features["status"])
    assert "°" not in inspected() and not user.errors


def test_the_inspector_shows_both_averages_and_what_told_against_a_cut_edge(user, small_result):
    user.open(small_result)
    placed = user.state.graph.placed
    worst = int(placed.suspects[0])
    user.state.selection.select_edge(worst)
    facts = user.panel("Inspector").facts.text()
    assert placed.edges.status[worst] == Status.REMOVED and "Against it: " in facts

    def residual(row):
        user.state.selection.select_edge(row)
        user.wait()
        first, _, difference = user.state.evidence.on_edge(row, user.state.selection.node).images
        return difference.std() / first.std()

    assert residual(int(np.nanargmax(placed.edges.score))) < 0.6 * residual(worst)


def test_a_group_of_the_worst_edges_is_cut_at_once_and_the_change_is_told(user, small_result):
    user.open(small_result)
    causes, groups = user.panel("Inspector").causes, user.state.evidence.groups()
    index = next(
        i for i, each in enumerate(groups) if each.cause in (Cause.NOISE, Cause.LOOK_ALIKE)
    )
    text, _, act = causes.lines[index]
    count = len(groups[index].rows)
    assert f"{count:,} edges" in text.text()
    user.click(act)
    assert len(user.state.edits.history.current.cut) == count
    assert f"Cut {count:,} edges for good" in causes.change.text()
    user.click(user.bar.undo)
    assert not user.state.edits.history.current.cut and not causes.change.text()


def test_the_classes_show_their_trusted_share_and_the_poses_give_others(user, small_result):
    user.open(small_result)
    panel, run = user.panel("Classes"), user.session.run
    assert panel.table.lines[0][-1].endswith("%")
    user.click(panel.source.buttons["poses"])
    assert panel.table.rowCount() == len(run.pose_classes.quality)
    panel.table.selectRow(0)
    user.wait()
    (number,) = user.state.selection.classes
    user.click(panel.exclude)
    assert user.state.edits.history.current.excluded == set(run.pose_classes.members([number]))


def test_one_button_teaches_the_scorer_this_sample(user, small_result, answer_dialogs, tmp_path):
    card = user.card("Scorer")
    assert not card.teach.isEnabled()
    user.open(small_result)
    answer_dialogs(tmp_path / "own.safetensors")
    user.click(card.teach)
    assert "precision" in card.taught.text() and not user.errors
    assert load_scorer(tmp_path / "own.safetensors").layers

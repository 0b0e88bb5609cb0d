"""The gallery of 2D classes, through its widgets."""

import numpy as np
import pytest
import starfile
from qtpy.QtCore import Qt


@pytest.fixture
def panel(user, small_result):
    user.open(small_result)
    return user.panel("Classes")


def click_line(user, table, line, modifier=Qt.KeyboardModifier.NoModifier):
    user.click(table.viewport(), table.visualItemRect(table.item(line, 1)).center(), modifier)


def test_a_class_is_brought_to_the_front_of_the_sphere(user, panel):
    for line in (1, 2):
        user.show("classes")
        click_line(user, panel.table, line)
        user.click(panel.sphere)
        facing = user.state.graph.placed.positions[user.state.selection.lit] @ user.facing
        assert user.view == "sphere" and facing.max() > 0.999
    user.state.selection.clear()


def test_a_class_lights_its_particles_and_shows_its_members(user, panel):
    number = user.session.run.classes_2d.number
    assert panel.table.rowCount() == number.max() and not panel.keep.isEnabled()
    click_line(user, panel.table, 1)
    points = user.layer("directions")
    lit = points.features["particle"][points.size > points.size.min()]
    assert np.array_equal(lit, np.flatnonzero(number == 2))
    assert len(np.unique(points.face_color, axis=0)) == 2 and user.layer("edges").opacity < 0.5
    user.click(panel.sphere)
    assert (user.state.graph.placed.positions[lit] @ user.facing).max() > 0.999
    user.panel("Classes")
    tiles = panel.members
    user.click(tiles.viewport(), tiles.visualItemRect(tiles.item(3)).center())
    assert number[user.state.selection.node] == 2 and user.scene.panel == "Inspector"
    user.state.selection.clear()
    assert not user.panel("Classes").table.selected and np.ptp(points.size) == 0


def test_keeping_excluding_undoing_exporting_and_running_again(
    user, panel, answer_dialogs, tmp_path
):
    number = user.session.run.classes_2d.number

    def excluded():
        return set(number[list(user.state.edits.history.current.excluded)])

    click_line(user, panel.table, 0)
    click_line(user, panel.table, 2, Qt.KeyboardModifier.ControlModifier)
    user.click(panel.keep)
    assert excluded() == set(number) - {1, 3} and panel.table.lines[1][0] == "2 ✗"
    assert "take in your changes" in user.header.verdict.text()
    user.click(panel.undo)
    assert excluded() == set() and "Reliable" in user.header.verdict.text()
    user.click(panel.exclude)
    click_line(user, panel.table, 0)
    user.click(panel.include)
    assert excluded() == {3} and f"{np.sum(number == 3)} are excluded" in panel.caption.text()

    answer_dialogs(tmp_path / "kept.star")
    user.export("included")
    written = starfile.read(tmp_path / "kept.star")["particles"]["graphwireClass2D"]
    assert np.array_equal(written, number[number != 3])
    user.click(user.header.run_all)
    run = user.session.run
    assert run.has("reconstruct") and not run.orientation.weight[number == 3].any()
    assert not user.errors

"""The gallery of 2D classes, through its widgets."""

import numpy as np
import pytest
import starfile
from qtpy.QtCore import Qt


@pytest.fixture
def panel(user, small_result):
    user.open(small_result)
    return user.panel("Classes")


def click_tile(user, tiles, row, modifier=Qt.KeyboardModifier.NoModifier):
    user.click(tiles.viewport(), tiles.visualItemRect(tiles.item(row)).center(), modifier)


def test_a_class_clicked_in_another_view_is_in_front_on_the_sphere(user, panel):
    for row in (1, 2):
        user.click(user.panel("Review").views.buttons["images"])
        click_tile(user, panel.tiles, row)
        assert (
            user.state.graph.placed.positions[user.state.selection.lit] @ user.facing
        ).max() > 0.999
    user.state.selection.clear()


def test_a_class_lights_its_particles_and_shows_its_members(user, panel):
    number = user.session.run.classes_2d.number
    assert panel.tiles.count() == number.max() and not panel.keep.isEnabled()
    click_tile(user, panel.tiles, 1)
    points = user.layer("directions")
    lit = points.features["particle"][points.size > points.size.min()]
    assert np.array_equal(lit, np.flatnonzero(number == 2))
    assert len(np.unique(points.face_color, axis=0)) == 2 and user.layer("edges").opacity < 0.5
    assert (user.state.graph.placed.positions[lit] @ user.facing).max() > 0.999
    click_tile(user, panel.members, 3)
    assert number[user.state.selection.node] == 2 and user.panel("Inspector").in_view
    user.state.selection.clear()
    assert not user.panel("Classes").tiles.selectedItems() and np.ptp(points.size) == 0


def test_keeping_excluding_undoing_exporting_and_running_again(
    user, panel, answer_dialogs, tmp_path
):
    number = user.session.run.classes_2d.number

    def excluded():
        return set(number[list(user.state.edits.history.current.excluded)])

    click_tile(user, panel.tiles, 0)
    click_tile(user, panel.tiles, 2, Qt.KeyboardModifier.ControlModifier)
    user.click(panel.keep)
    assert excluded() == set(number) - {1, 3} and "excluded" in panel.tiles.item(1).text()
    user.click(panel.undo)
    assert excluded() == set() and not panel.rerun.isEnabled()
    user.click(panel.exclude)
    click_tile(user, panel.tiles, 0)
    user.click(panel.include)
    assert excluded() == {3}

    answer_dialogs(tmp_path / "kept.star")
    user.click(panel.export)
    written = starfile.read(tmp_path / "kept.star")["particles"]["graphwireClass2D"]
    assert np.array_equal(written, number[number != 3])
    user.click(panel.rerun)
    run = user.session.run
    assert run.has("reconstruct") and not run.orientation.weight[number == 3].any()
    assert not user.errors

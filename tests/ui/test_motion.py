"""The motion explorer, through its widgets."""

import mrcfile
import numpy as np
import pytest
import starfile
from PIL import Image
from qtpy.QtCore import QPointF, Qt

from napari_graphwire.graph.structures import Status


@pytest.fixture
def panel(user, moving_result):
    user.open(moving_result)
    yield user.panel("Motion")
    assert not user.errors


def spot(panel, x, y):
    return panel.chart.mapFromScene(panel.chart.item.vb.mapViewToScene(QPointF(x, y)))


def corners(user):
    return np.array(user.layer("surface").data[0])


def test_a_click_shows_that_state_and_saves_its_map(user, panel, answer_dialogs, tmp_path):
    landscape, explorer = user.session.run.motion.landscape, user.state.explorer
    surfaces = []
    for frame in (0, 11):
        user.click(panel.chart.viewport(), spot(panel, *landscape.stops[frame, :2]))
        alike = [np.corrcoef(explorer.volume.ravel(), f.ravel())[0, 1] for f in landscape.frames]
        assert np.argmax(alike) == frame and "The state at" in user.canvas_text
        surfaces.append(corners(user))
    assert user.layer("surface").visible and not np.array_equal(*surfaces)
    answer_dialogs(tmp_path / "state.mrc")
    user.click(panel.save_map)
    assert (
        np.corrcoef(mrcfile.read(tmp_path / "state.mrc").ravel(), explorer.volume.ravel())[0, 1]
        > 0.999
    )


def test_the_slider_and_play_go_through_the_frames(user, panel, qtbot):
    explorer = user.state.explorer
    user.press(Qt.Key.Key_End, on=panel.slider)
    assert explorer.frame == 11
    last = corners(user)
    user.click(panel.play, wait=False)
    qtbot.waitUntil(lambda: explorer.frame <= 8, timeout=60_000)
    user.click(panel.play)
    assert not explorer.is_playing and panel.slider.value() == explorer.frame
    assert not np.array_equal(last, corners(user))
    user.click(user.panel("Review").views.buttons["sphere"])
    assert explorer.volume is None


def test_a_drawn_path_makes_the_movie(user, panel, answer_dialogs, tmp_path):
    explorer = user.state.explorer
    main = explorer.movie.stops
    user.drag(panel.chart.viewport(), spot(panel, *main[8]), spot(panel, *main[3]))
    step = np.linalg.norm(main[1] - main[0])
    assert np.allclose(explorer.movie.stops[[0, -1]], main[[8, 3]], atol=step / 2)
    answer_dialogs(tmp_path / "own.gif")
    user.click(panel.save_movie)
    assert Image.open(tmp_path / "own.gif").n_frames > 10
    user.click(panel.main_path)
    assert np.array_equal(explorer.movie.stops, main)


def test_a_lasso_lights_its_particles_and_exports_them(user, panel, answer_dialogs, tmp_path):
    x, y = user.session.run.motion.landscape.coordinates[:, :2].T
    reach = 0.9 * np.abs(x).max()
    user.click(panel.tool.buttons["lasso"])
    via = [spot(panel, reach, -reach), spot(panel, reach, reach)]
    user.drag(panel.chart.viewport(), spot(panel, 0, -reach), spot(panel, 0, reach), via)
    depth = np.min([x, reach - x, reach - np.abs(y)], axis=0) / reach
    chosen = np.isin(np.arange(len(x)), user.state.selection.lit)
    assert chosen[depth > 0.03].mean() > 0.99 and not chosen[depth < -0.03].any()
    user.click(panel.sphere)
    sizes = user.layer("directions").size
    assert user.layer("directions").visible and np.sum(sizes > sizes.min()) == chosen.sum()
    answer_dialogs(tmp_path / "open.star")
    user.click(panel.export)
    assert len(starfile.read(tmp_path / "open.star")["particles"]) == chosen.sum()
    user.click(panel.tool.buttons["path"])


def test_the_surface_is_coloured_by_motion(user, panel):
    user.click(panel.color)
    colors = user.layer("surface").vertex_colors
    assert (
        0.02 < np.mean(colors[:, 0] > 1.2 * colors[:, 2]) < 0.6 and "moves most" in user.canvas_text
    )
    user.click(panel.color)
    assert "moves most" not in user.canvas_text


def test_the_inspector_shows_a_cut_edge_of_the_graph_of_states(user, panel):
    edges = user.session.run.motion.landscape.edges
    user.click(panel.graph)
    assert user.state.graph.placed.graph.edge_count == edges.graph.edge_count
    user.click(user.panel("Review").worst)
    assert edges.status[user.state.selection.row] == Status.REMOVED
    assert user.panel("Inspector").title.text().startswith("Edge")


def test_the_card_finds_the_motion_and_a_rigid_molecule_gets_no_movie(user, small_result):
    user.open(small_result)
    user.click(user.pipeline.cards["Motion"].run)
    panel = user.panel("Motion")
    assert panel.headline.text() == user.session.run.motion.reason
    assert not panel.play.isEnabled() and user.session.run.reconstruction is not None

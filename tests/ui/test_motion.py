"""The motion explorer, through its widgets."""

import re

import mrcfile
import numpy as np
import pytest
import starfile
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt

from napari_graphwire.graph.structures import Status
from napari_graphwire.review.landscape import landscape_density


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
        assert np.argmax(alike) == frame and "The state at" in user.legend
        surfaces.append(corners(user))
    assert user.layer("surface").visible and not np.array_equal(*surfaces)
    answer_dialogs(tmp_path / "state.mrc")
    user.export("map")
    assert (
        np.corrcoef(mrcfile.read(tmp_path / "state.mrc").ravel(), explorer.volume.ravel())[0, 1]
        > 0.999
    )


def test_an_empty_place_has_no_map_and_any_other_says_how_many_particles_it_has(user, panel):
    run, explorer = user.session.run, user.state.explorer
    points = run.motion.landscape.coordinates[:, :2]
    user.click(panel.chart.viewport(), spot(panel, *run.motion.landscape.stops[5, :2]))
    here, behind = map(
        int, re.findall(r"(\d+) particles lie.* nearest (\d+)", panel.note.text())[0]
    )
    near = np.linalg.norm(points - explorer.point, axis=1) < 0.08 * np.ptp(points, axis=0).max()
    assert here == pytest.approx(near.sum(), rel=0.25) and 150 <= behind < len(points) / 2
    _, low, high = landscape_density(run)
    user.click(panel.chart.viewport(), spot(panel, *(0.95 * high + 0.05 * low)))
    assert "has no map" in panel.note.text() and explorer.volume is None
    assert np.ptp(corners(user)) == 0
    user.header.menu.aboutToShow.emit()
    assert not user.header.menu.entries["map"].isVisible()
    user.show("map")
    assert np.ptp(corners(user)) > 0


def test_the_movie_has_the_colours_that_are_on_screen(user, panel, answer_dialogs, tmp_path):
    def warm_share(name):
        answer_dialogs(tmp_path / name)
        user.export("movie")
        red, _, blue = np.asarray(Image.open(tmp_path / name).convert("RGB"), int)[:700].T
        return np.mean(red > blue + 30)

    assert warm_share("plain.gif") == 0
    user.click(panel.color, QPoint(8, panel.color.height() // 2))
    assert warm_share("coloured.gif") > 0.005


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
    user.show("sphere")
    assert explorer.volume is None


def test_a_drawn_path_makes_the_movie(user, panel, answer_dialogs, tmp_path):
    explorer = user.state.explorer
    main = explorer.movie.stops
    user.drag(panel.chart.viewport(), spot(panel, *main[8]), spot(panel, *main[3]))
    step = np.linalg.norm(main[1] - main[0])
    assert np.allclose(explorer.movie.stops[[0, -1]], main[[8, 3]], atol=step / 2)
    answer_dialogs(tmp_path / "own.gif")
    user.export("movie")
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
    user.export("selected")
    user.show("motion")
    assert len(starfile.read(tmp_path / "open.star")["particles"]) == chosen.sum()
    user.click(panel.tool.buttons["path"])


def test_the_surface_is_coloured_by_motion(user, panel):
    user.click(panel.color, QPoint(8, panel.color.height() // 2))
    colors = user.layer("surface").vertex_colors
    assert 0.02 < np.mean(colors[:, 0] > 1.2 * colors[:, 2]) < 0.6 and "moves most" in user.legend
    user.click(panel.color, QPoint(8, panel.color.height() // 2))
    assert "moves most" not in user.legend


def test_the_inspector_shows_a_cut_edge_of_the_graph_of_states(user, panel):
    edges = user.session.run.motion.landscape.edges
    user.click(panel.graph)
    assert user.state.graph.placed.graph.edge_count == edges.graph.edge_count
    user.click(user.panel("Inspector").worst)
    assert edges.status[user.state.selection.row] == Status.REMOVED
    assert user.panel("Inspector").title.text().startswith("Edge")


def test_the_card_finds_the_motion_and_a_rigid_molecule_gets_no_movie(user, small_result):
    user.open(small_result)
    user.click(user.card("Motion").run)
    caption = user.pipeline.panels["Steps"].cards["Motion"].caption
    assert caption.isVisible() and caption.text() == user.session.run.motion.reason
    assert not user.pipeline.switch.buttons["Motion"].isVisible() and user.view == "map"

"""Every gesture of the review, with real mouse and key events on one restored run."""

import numpy as np
import pandas as pd
import pytest
import starfile
from PIL import Image
from qtpy.QtCore import QEvent, QObject, QPoint, QPointF, Qt
from qtpy.QtGui import QWindow
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QApplication,
    QScrollBar,
)

from napari_graphwire.graph.structures import Status
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.reasons import Reason
from napari_graphwire.review.colors import STATUS_COLORS, STATUS_MARKS, rgba
from napari_graphwire.review.filters import EdgeFilter

Key, Modifier = Qt.Key, Qt.KeyboardModifier


@pytest.fixture(scope="module")
def opened(shared_user, small_result):
    shared_user.open(small_result)
    assert shared_user.state.display.filter.stage == "worst"
    return shared_user


@pytest.fixture
def user(opened):
    state = opened.state
    while state.edits.history.can_undo:
        state.edits.undo()
    state.selection.clear()
    state.graph.set_kind("images")
    state.display.set_filter(**vars(EdgeFilter()))
    state.display.set_colors("status", "trust")
    opened.scene.show("sphere")
    opened.panel("Inspector")
    return opened


def click_front_particle(user):
    positions = user.state.graph.placed.positions
    node = int(np.nanargmin(np.abs(positions @ user.facing - 0.8)))
    user.click(user.canvas.native, user.sphere_pixel(positions[node]))
    return node


def unfolded_display(user):
    panel = user.open_tab("Edges")
    if not panel.more.isChecked():
        user.click(panel.more)
    return panel.display


def drawn(user):
    return user.layer("edges").features.drop_duplicates(["source", "target"])


def test_a_dropped_folder_restores_layers_with_features(user):
    run = user.session.run
    assert np.array_equal(user.layer("map").data, run.reconstruction.volume)
    assert np.array_equal(user.layer("denoised").data[4, 0], run.denoised[4])
    assert user.layer("projections").name == "Map projections"
    points = user.layer("directions")
    assert {"particle", "trust", "degree", "rlnImageName"} <= set(points.features)
    assert np.allclose(
        points.data[:, ::-1] / 100, run.poses[points.features["particle"], 2], atol=1e-4
    )
    assert {"source", "target", "score", "status", "view_angle_deg"} <= set(drawn(user))
    assert len([layer for layer in user.viewer.layers if layer.name.startswith("Denoised")]) == 1


def test_the_scene_is_right_handed(user):
    """Otherwise the map would look like its mirror image."""
    centre = user.sphere_pixel(np.zeros(3))
    x, y = (user.sphere_pixel(axis) - centre for axis in np.eye(3)[:2])
    anticlockwise = x.x() * -y.y() + x.y() * y.x() > 0
    assert anticlockwise == (user.facing[2] > 0)


def test_the_globe_hides_the_far_side(user):
    def lit_pixels(side):
        user.state.selection.select_node(
            int(np.nanargmax(side * user.state.graph.placed.positions @ user.facing))
        )
        user.wait()
        picture = user.viewer.screenshot(flash=False)[..., :3]
        y, x = np.array(picture.shape[:2]) // 2
        return np.sum(picture[y - 60 : y + 60, x - 60 : x + 60].min(axis=-1) > 230)

    assert lit_pixels(1) > 40 and lit_pixels(-1) == 0


def test_clicking_a_particle_lights_its_edges_and_fills_the_inspector(user):
    node = click_front_particle(user)
    placed, inspector = user.state.graph.placed, user.panel("Inspector")
    assert user.state.selection.node == node and user.viewer.dims.current_step[0] == node
    assert inspector.title.text() == f"Particle {node}"
    tiles, rows = inspector.sheet.page.tiles, placed.rows_at(node)
    assert [tile.caption for tile in tiles[:2]] == ["raw", "denoised"]
    assert [tile.row for tile in tiles[2:]] == list(rows[: len(tiles) - 2])
    for tile in tiles[2:]:
        assert tile.frame == STATUS_COLORS[placed.edges.status[tile.row]]
    assert (
        tiles[2].caption
        == f"{STATUS_MARKS[placed.edges.status[rows[0]]]}{placed.edges.score[rows[0]]:.2f}"
    )
    starts = user.layer("selection").data[:, 0, ::-1]
    at_node = starts @ placed.positions[node] / np.linalg.norm(starts, axis=1) > 1 - 1e-6
    assert at_node.sum() == len(rows)


def test_the_inspector_draws_when_docked_and_when_floating(user):
    click_front_particle(user)
    inspector = user.panel("Inspector")
    for floating in (True, False):
        user.pipeline.parentWidget().setFloating(floating)
        QTest.qWait(100)
        user.wait()
        picture, tile = inspector.sheet.grab().toImage(), inspector.sheet.page.tiles[2]
        assert picture.pixelColor(tile.left + 1, tile.top + 9).name() == tile.frame


def test_a_far_particle_is_never_picked(user):
    positions = user.state.graph.placed.positions
    for far in np.flatnonzero(positions @ user.facing < -0.5)[:6]:
        user.click(user.canvas.native, user.sphere_pixel(positions[far]))
        assert user.state.selection.node != far or user.state.selection.row is not None
        if user.state.selection.row is None and user.state.selection.node is not None:
            assert positions[user.state.selection.node] @ user.facing > 0


def test_dragging_rotates_and_selects_nothing(user):
    before = user.facing
    start = user.sphere_pixel(
        user.state.graph.placed.positions[np.nanargmax(user.state.graph.placed.positions @ before)]
    )
    user.drag(user.canvas.native, start, start + QPoint(90, 20))
    user.viewer.screenshot(flash=False)  # napari reads the camera back when it draws.
    assert user.facing @ before < 0.99 and user.state.selection.node is None


def test_the_stack_slider_moves_the_selection(user):
    click_front_particle(user)
    slider = user.viewer.window._qt_viewer.dims.slider_widgets[0].findChild(QScrollBar)
    before = user.state.selection.node
    user.click(
        slider, QPoint(slider.width() * (1 if before > 250 else 7) // 8, slider.height() // 2)
    )
    assert user.state.selection.node == user.viewer.dims.current_step[0] != before
    assert user.panel("Inspector").title.text() == f"Particle {user.state.selection.node}"


def test_clicking_an_edge_on_the_sphere_shows_its_evidence(user):
    user.state.display.set_filter(limit=40)
    user.wait()
    layer = user.layer("edges")
    middles = (layer.data[:, 0] + layer.data[:, 1] / 2)[:, ::-1] / 100
    segment = int(np.argmax(middles @ user.facing))
    user.click(user.canvas.native, user.sphere_pixel(middles[segment]), Modifier.ShiftModifier)
    line = layer.features.iloc[segment]
    assert user.state.graph.placed.pair(user.state.selection.row) == (line.source, line.target)
    inspector = user.panel("Inspector")
    for words in (f"{line.view_angle_deg:.0f}° apart", "score", "gainst it"):
        assert words in inspector.facts.text()
    assert f"{line.target} raw" in [tile.caption for tile in inspector.sheet.page.tiles]
    assert len(inspector.sheet.page.dots) > 2
    table = user.open_tab("Edges").table
    assert table.edges.rows[table.currentIndex().row()] == user.state.selection.row


def test_clicking_a_neighbour_selects_its_edge_and_twice_goes_to_it(user):
    node, inspector = click_front_particle(user), user.panel("Inspector")
    tile = inspector.sheet.page.tiles[4]
    spot = QPoint(tile.left + 20, tile.top + 20)
    user.click(inspector.sheet, spot)
    assert (user.state.selection.node, user.state.selection.row) == (node, tile.row)
    user.click(inspector.back)
    assert user.state.selection.row is None
    user.click(inspector.sheet, spot)
    QTest.mouseDClick(inspector.sheet, Qt.MouseButton.LeftButton, Modifier.NoModifier, spot)
    assert {node, user.state.selection.node} == set(user.state.graph.placed.pair(tile.row))


def test_before_and_after(user):
    user.click(user.bar.stage.buttons["before"])
    assert set(drawn(user).status) == {"kept", "removed"}
    removed = (user.layer("edges").features.status == "removed").to_numpy()
    assert np.allclose(user.layer("edges").edge_color[removed], rgba(STATUS_COLORS)[Status.REMOVED])
    user.click(user.bar.stage.buttons["after"])
    assert "removed" not in set(drawn(user).status)
    total = user.session.run.image_edges.final.edge_count
    assert f"{len(drawn(user)):,} of {total:,} edges" in user.legend


def test_filters_colours_and_positions(user):
    display, edges = unfolded_display(user), user.layer("edges")
    for status in (Status.KEPT, Status.ADDED):
        user.click(display.statuses[status], QPoint(8, display.statuses[status].height() // 2))
    slider = display.lengths.slider
    handle = QPoint(6, slider.height() // 2)
    user.drag(slider, handle, handle + QPoint(slider.width() // 8, 0))
    assert 15 < user.state.display.filter.lengths[0] < 35
    assert set(drawn(user).status) == {"removed"} and drawn(user).view_angle_deg.min() >= 15
    user.choose(display.edge_colors, "angular length")
    assert len(np.unique(edges.edge_color, axis=0)) > 3
    before = user.layer("directions").face_color.copy()
    user.choose(display.point_colors, "rlnAngleTilt")
    assert not np.allclose(user.layer("directions").face_color, before)
    user.choose(display.positions, "the input's poses")
    assert np.allclose(
        user.layer("directions").data[:, ::-1] / 100, user.session.run.particles.poses[:, 2]
    )
    user.choose(display.positions, "estimated poses")


def test_keys_walk_the_table_and_the_camera_follows(user):
    placed = user.state.graph.placed
    for key, line in ((Key.Key_N, 0), (Key.Key_N, 1), (Key.Key_P, 0)):
        user.press(key)
        assert user.state.selection.row == placed.suspects[line]
        middle = np.mean(
            placed.ends(np.array([user.state.selection.row]), user.state.selection.node),
            axis=(0, 1),
        )
        assert user.facing @ middle / np.linalg.norm(middle) > 0.999
    assert placed.edges.score[user.state.selection.row] == np.nanmin(placed.edges.score)
    user.press(Key.Key_Down, on=user.open_tab("Edges").table)
    assert user.state.selection.row == placed.suspects[1]
    user.press(Key.Key_Escape)
    assert user.state.selection.node is None


def test_the_table_sorts_by_a_clicked_heading(user):
    table, placed = user.open_tab("Edges").table, user.state.graph.placed
    header = table.horizontalHeader()
    user.click(header.viewport(), QPoint(header.sectionPosition(2) + 20, 8))
    assert (np.diff(placed.lengths[table.edges.rows]) >= 0).all()
    user.click(table.viewport(), table.visualRect(table.edges.index(2, 1)).center())
    assert user.state.selection.row == table.edges.rows[2]
    table.sortByColumn(1, Qt.SortOrder.AscendingOrder)


def test_keep_cut_and_exclude_with_undo_and_redo(user):
    state = user.state
    user.press(Key.Key_N)
    row, node = state.selection.row, state.selection.node
    for key, modifier, status in (
        (Key.Key_K, Modifier.NoModifier, Status.KEPT),
        (Key.Key_X, Modifier.NoModifier, Status.REMOVED),
        (Key.Key_Z, Modifier.ControlModifier, Status.KEPT),
        (Key.Key_Z, Modifier.ControlModifier | Modifier.ShiftModifier, Status.REMOVED),
    ):
        user.press(key, modifier)
        assert state.graph.placed.edges.status[row] == status
    user.press(Key.Key_E)
    assert state.graph.placed.edges.final.degree()[node] == 0
    assert user.layer("map").name == "Map (stale)" and "changes" in user.header.verdict.text()
    for _ in range(3):
        user.click(user.bar.undo)
    assert state.edits.history.current == Decisions() and user.layer("map").name == "Map"


def test_dragging_the_threshold_previews_the_cut(user):
    control, run = user.open_tab("Rewiring").threshold, user.session.run

    def spot(score):
        return control.chart.mapFromScene(control.chart.item.vb.mapViewToScene(QPointF(score, 1)))

    user.drag(control.chart.viewport(), spot(0.5), spot(0.9))
    threshold = user.state.display.filter.threshold
    assert threshold == pytest.approx(0.9, abs=0.02)
    assert control.counts.text().startswith(f"Would cut {np.sum(run.scores < threshold):,} of")
    assert ((drawn(user).status == "removed") == (drawn(user).score < threshold)).all()
    assert user.session.run is run and not user.session.particles.stale
    user.click(control.reset)
    assert control.value.value() == 0.5 and control.counts.text().startswith("Cut")


def test_scrubbing_through_the_rounds(user):
    edges, slider = user.session.run.image_edges, user.open_tab("Edges").round
    user.press(Key.Key_Home, on=slider)
    assert set(drawn(user).status) == {"kept"}
    user.press(Key.Key_Right, on=slider)
    assert (
        user.state.display.filtered.counts[Status.REMOVED] == edges.per_round(Status.REMOVED)[0] > 0
    )


def test_a_region_is_averaged_and_exported(user, answer_dialogs, tmp_path):
    run, centre = user.session.run, user.facing
    region = user.open_tab("Views")
    user.type(region.radius, "25")
    user.click(user.canvas.native, user.sphere_pixel(centre))
    assert user.state.selection.region @ centre > 0.999
    inside = np.flatnonzero(run.poses[:, 2] @ user.state.selection.region >= np.cos(np.radians(25)))
    assert np.array_equal(user.state.selection.chosen, inside)
    assert region.average.std() < 0.7 * run.prepared.images[inside].astype(float).std()
    user.header.menu.trust.setValue(0.9)
    trusted = np.flatnonzero(run.orientation.trust >= 0.9)
    for entry, rows in (("selected", inside), ("trusted", trusted)):
        answer_dialogs(tmp_path / "chosen")
        user.export(entry)
        names = starfile.read(tmp_path / "chosen.star")["particles"]["rlnImageName"]
        assert [int(name.split("@")[0]) - 1 for name in names] == list(rows)
        assert all(name.endswith("small.mrcs") for name in names)


def test_plots_are_exported(user, answer_dialogs, tmp_path):
    def shown():
        figures = user.open_tab("Plots").figures
        return {name: figure for name, figure in figures.items() if figure.isVisible()}

    user.show("map")
    assert {"fsc", "coverage"} <= set(shown()) and "Å" in shown()["fsc"].note.text()
    user.show("sphere")
    figures = shown()
    assert {"angles", "scores", "rounds", "degrees"} <= set(figures) and "fsc" not in figures
    answer_dialogs(tmp_path / "plot")
    user.click(figures["angles"].csv)
    user.click(figures["angles"].png)
    totals = pd.read_csv(tmp_path / "plot.csv").groupby("series")["edges"].sum()
    assert totals["before"] == user.session.run.graph.edge_count
    assert np.asarray(Image.open(tmp_path / "plot.png"))[..., :3].std() > 5


def test_a_gallery_tile_selects_its_particle(user):
    gallery = user.widget("Gallery")
    user.click(
        gallery.tiles.viewport(), gallery.tiles.visualItemRect(gallery.tiles.item(5)).center()
    )
    assert user.state.selection.node == gallery.particles[5]
    assert user.facing @ user.state.graph.placed.positions[user.state.selection.node] > 0.999
    gallery.parentWidget().destroyOnClose()


def test_each_view_shows_its_layers_within_the_canvas(user):
    for view, shown, ndisplay in (
        ("images", "denoised", 2),
        ("map", "surface", 3),
        ("sphere", "edges", 3),
    ):
        user.show(view)
        assert user.viewer.dims.ndisplay == ndisplay
        assert [role for role in ("denoised", "surface", "edges") if user.layer(role).visible] == [
            shown
        ]
        lit = user.viewer.screenshot(flash=False)[..., :3].max(axis=-1) > 12
        assert lit.mean() > 0.08
        assert not lit[[0, -1]].any() and not lit[:, [0, -1]].any()


def test_the_sphere_opens_on_the_density_with_only_the_worst_edges(user):
    plain = user.layer("globe").vertex_colors.copy()
    user.click(user.bar.stage.buttons["worst"])
    edges, placed = drawn(user), user.state.graph.placed
    assert 0 < len(edges) <= 40 and set(edges.status) == {"removed"}
    corners = user.layer("globe").data[0][:2500, ::-1] / 100
    near = np.sum(corners @ placed.positions.T > 0.98 * np.cos(np.radians(10)), axis=1)
    lightness = np.abs(user.layer("globe").vertex_colors - plain)[:2500].sum(axis=1)
    assert np.corrcoef(near, lightness)[0, 1] > 0.9
    user.click(user.bar.stage.buttons["both"])
    assert len(drawn(user)) > 400 and np.array_equal(user.layer("globe").vertex_colors, plain)


def test_one_button_walks_through_the_worst_edges_side_by_side(user):
    placed, seen = user.state.graph.placed, []
    for _ in range(3):
        user.click(user.panel("Inspector").worst)
        inspector, row = user.panel("Inspector"), user.state.selection.row
        first, second = inspector.sheet.page.tiles[:2]
        ends = {int(tile.caption.split()[0]) for tile in (first, second)}
        assert ends == set(placed.pair(row)) and first.top == second.top
        assert inspector.facts.text().startswith("Removed: ") and placed.lengths[row] > 30
        seen.append(row)
    assert len(set(seen)) == 3 and (np.diff(placed.edges.score[seen]) >= 0).all()


def test_edges_are_listed_filtered_and_coloured_by_their_reason(user):
    display, panel = unfolded_display(user), user.panel("Edges")
    model = panel.table.edges
    user.choose(panel.graphs, "The poses' graph")
    user.choose(display.edge_colors, "reason")
    features, colors = user.layer("edges").features, user.layer("edges").edge_color
    assert len(np.unique(colors[:, :3], axis=0)) == features.reason.nunique() > 2
    assert all(text in user.legend for text in features.reason.unique())
    count = np.count_nonzero(user.state.graph.placed.reasons == Reason.ADDED_BY_POSES)
    user.choose(display.reason, f"added by poses ({count:,})")
    assert set(drawn(user).reason) == {"added by poses"} and model.rowCount() == count
    assert model.index(0, 3).data() == "added, added by poses"
    user.choose(display.reason, "any")
    user.press(Key.Key_N)
    user.press(Key.Key_K)
    assert model.index(0, 3).data() == "kept, your decision"
    assert user.panel("Inspector").facts.text().startswith("Kept: your decision")


def test_every_panel_counts_the_same_cuts(user):
    user.state.edits.record(exclude=[7], cut=[user.state.graph.placed.pair(-1)])
    user.wait()
    status = user.state.graph.placed.edges.status
    cut, kept = np.sum(status == Status.REMOVED), np.sum(status == Status.KEPT)
    figures = user.panel("Plots").figures
    labels = [user.panel("Rewiring").threshold.counts, user.card("Rewire").caption]
    for text in [
        label.text() for label in (*labels, figures["scores"].note, figures["rounds"].note)
    ]:
        assert text.startswith(f"Cut {cut:,} of {cut + kept:,} edges ({cut / (cut + kept):.1%})")
    assert f"removed {cut:,}" in user.legend


def test_an_edges_status_shows_in_its_line_and_not_only_its_colour(user):
    layer = user.layer("edges")
    short = layer.features[layer.features.view_angle_deg < 10]
    pieces = short.groupby(["status", "source", "target"]).size().groupby("status").median()
    assert pieces.to_dict() == {"kept": 1, "removed": 2, "added": 3}


def test_the_flat_map_and_the_sphere_select_for_each_other(user, answer_dialogs, tmp_path):
    flat, positions = user.open_tab("Views"), user.state.graph.placed.positions
    rot = np.degrees(np.arctan2(positions[:, 1], positions[:, 0]))
    tilt = np.degrees(np.arccos(positions[:, 2]))

    def spot(x, y):
        return flat.chart.mapFromScene(flat.chart.item.vb.mapViewToScene(QPointF(x, y)))

    user.open_tab("Inspector")
    node = click_front_particle(user)
    user.open_tab("Views")
    assert np.allclose(np.ravel(flat.cursor_mark.getData()), [rot[node], tilt[node]], atol=0.01)
    user.click(flat.chart.viewport(), spot(-90, 90))
    assert positions[user.state.selection.node, 1] < -0.95 and user.facing[1] < -0.95
    user.open_tab("Views")
    user.drag(flat.chart.viewport(), spot(0, 60), spot(0, 120), [spot(90, 60), spot(90, 120)])
    depth = np.min([rot, 90 - rot, tilt - 60, 120 - tilt], axis=0)
    chosen = np.isin(np.arange(len(rot)), user.state.selection.lasso)
    assert chosen[depth > 3].all() and not chosen[depth < -3].any() and chosen.sum() > 20
    sizes = user.layer("directions").size
    assert np.array_equal(sizes > sizes.min(), chosen)
    answer_dialogs(tmp_path / "views.star")
    user.export("selected")
    assert len(starfile.read(tmp_path / "views.star")["particles"]) == chosen.sum()
    user.click(flat.exclude)
    assert user.state.edits.history.current.excluded == set(np.flatnonzero(chosen))


def test_a_view_has_only_the_sliders_that_it_uses(user):
    def sliders():
        return [s.axis for s in user.viewer.window._qt_viewer.dims.slider_widgets if s.isVisible()]

    user.show("map")
    assert sliders() == []
    user.show("images")
    assert user.viewer.dims.nsteps[0] == user.session.run.particles.count
    assert sliders() == [0] and "denoised" in user.legend
    user.layer("map").visible = True
    user.wait()
    assert sliders() == [0, 1]
    user.show("sphere")
    table = user.open_tab("Edges").table
    assert table.isVisible() and table.height() > 100
    assert not {"Globe", "Graticule", "Captions"} & {layer.name for layer in user.viewer.layers}


def test_no_other_window_shows_while_the_sphere_is_made(user):
    class Windows(QObject):
        shown = 0

        def eventFilter(self, watched, event):
            self.shown += event.type() == QEvent.Type.Show and isinstance(watched, QWindow)
            return False

    user.show("images")
    user.viewer.layers.remove(user.layer("edges"))
    QApplication.instance().installEventFilter(windows := Windows())
    user.show("sphere")
    QApplication.instance().removeEventFilter(windows)
    assert user.layer("edges").visible and not windows.shown


def test_renamed_layers_are_updated_and_deleted_ones_come_back(user):
    layers, edges = user.viewer.layers, user.layer("edges")
    edges.name = "<b>mine</b>"
    for role in ("directions", "selection", "denoised", "map"):
        layers.remove(user.layer(role))
    node = click_front_particle(user)
    user.click(user.bar.stage.buttons["after"])
    assert user.state.selection.node == node and layers["<b>mine</b>"] == edges
    assert "removed" not in set(edges.features.status)
    layers.clear()
    user.wait()
    assert not len(layers)
    user.show("images")
    assert [layer.name for layer in layers if layer.visible][:2] == ["Particles", "Denoised"]
    user.show("sphere")
    assert user.layer("directions").visible and not user.errors

"""From dropped micrographs to a saved map, and the user's changes to the picks."""

import shutil

import mrcfile
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_graphwire as gw
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.passes import scratch_folder
from napari_graphwire.results.loading import load_run
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.ui import launch

PLUGIN, PIXEL = "napari-graphwire", 5.0
CONTROL = Qt.KeyboardModifier.ControlModifier


@pytest.fixture(scope="module")
def star(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "data"
    return simulate_micrographs(molecule, PIXEL, folder, count=4, size=520, snr=0.6)


def drop(user, *paths):
    data, target = QMimeData(), user.viewer.window._qt_viewer
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    how = Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(target, QDragEnterEvent(QPoint(9, 9), *how))
    QApplication.sendEvent(target, QDropEvent(QPointF(9, 9), *how))
    user.wait()


def pixel_of(user, pick):
    return user.pixel(PIXEL * np.asarray(pick)[::-1])


def circles(user):
    """(n, 2) x and y in the micrograph's pixels, as they are drawn."""
    return np.rint(user.layer("picks").data[:, ::-1] / PIXEL).astype(int).tolist()


def test_a_folder_of_tiffs_is_asked_for_its_optics_by_name(user, star, tmp_path):
    image = mrcfile.read(star.with_name("micrograph_001.mrc")).squeeze()
    tifffile.imwrite(tmp_path / "<b>one.tif", image[::-1])
    tifffile.imwrite(tmp_path / "blank.tif", 0 * image)
    drop(user, tmp_path)
    form = user.pipeline.panels["Optics"]
    asked = [name for name, field in form.fields.items() if field.isVisible()]
    assert asked == ["pixel_size", "voltage", "cs"] and not len(user.viewer.layers)
    for name, text in (("pixel_size", "5"), ("voltage", "3"), ("cs", "2,7")):
        user.type(form.fields[name], text)
    assert ["Voltage" in user.errors[0], "from 10 to" in user.errors[-1]] == [True, True]
    user.type(form.fields["voltage"], "300")
    assert not form.isVisible() and "<b>one.tif" in user.bar.names.currentText()
    panel = user.open_tab("CTF")
    assert len(circles(user)) > 50 and "Defocus" in panel.ctf.text()
    assert not panel.spectrum.pixmap().isNull()
    user.click(user.bar.next)
    assert "blank" in panel.ctf.text() and "set aside" in user.legend and not circles(user)

    user.click(user.bar.exclude)
    user.click(panel.correct)
    user.type(form.fields["voltage"], "200")
    picking = user.session.picks.current
    assert picking.micrographs.voltage_kv[0] == 200 and picking.excluded == [1]


def test_files_that_napari_hands_over_singly_make_one_set(user, star, tmp_path):
    for name in "ab":
        with mrcfile.new(tmp_path / f"{name}.mrc", np.ones((300, 400), np.float32)) as file:
            file.voxel_size = 2
    user.viewer.open(sorted(map(str, tmp_path.iterdir())), plugin=PLUGIN)
    user.wait()
    request = user.bench.opener.asking
    assert len(request.sources) == 2 and request.wanted == ("voltage", "cs")
    user.click(user.pipeline.panels["Optics"].cancel)
    assert user.session.particles is None


def test_picks_are_changed_and_changed_back(user, star, answer_dialogs):
    answer_dialogs(star)
    user.click(user.header.open)
    panel, canvas = user.panel("Picks"), user.canvas.native
    user.press(Qt.Key.Key_N)
    first = user.session.picks.current
    found = circles(user)
    assert found == first.picks(1).tolist() and not panel.undo.isEnabled()

    user.click(panel.tools.buttons["delete"])
    user.click(canvas, pixel_of(user, found[3]))
    assert circles(user) == found[:3] + found[4:]
    user.click(panel.tools.buttons["add"])
    user.click(canvas, pixel_of(user, (5, 300)))
    assert np.allclose(circles(user)[-1], (5, 300), atol=1)
    user.click(user.bar.exclude)
    assert "3 of 4 micrographs" in panel.summary.text() and "excluded" in user.legend

    user.click(panel.tools.buttons["diameter"])
    (x, y), camera = found[20], user.viewer.scene.camera.center
    user.drag(canvas, pixel_of(user, (x + 4, y)), pixel_of(user, (x + 16, y)))
    picking = user.session.picks.current
    assert picking.given_diameter == pytest.approx(32 * PIXEL, abs=2 * PIXEL)
    assert picking.is_picked and set(user.layer("picks").size) == {picking.given_diameter}
    assert user.viewer.scene.camera.center == camera

    for _ in range(4):
        user.press(Qt.Key.Key_Z, CONTROL)
    assert circles(user) == found and user.session.picks.current is first
    user.click(panel.redo)
    assert len(circles(user)) == len(found) - 1

    user.viewer.layers.clear()
    user.open(star)
    deleted = user.session.picks.current.decisions.deleted
    assert deleted == {(first.stamps[1], *found[3])} and not user.errors


def test_one_click_takes_a_size_that_lost(user, star):
    user.open(star)
    panel, first = user.panel("Picks"), user.session.picks.current
    winner, rival = panel.sizes.buttons[:2]
    assert winner.isChecked() and winner.text() == f"{first.diameter:g} Å"
    assert not rival.isChecked() and not rival.icon().isNull()
    user.click(rival)
    picking, blob = user.session.picks.current, first.sizes[1].blob
    assert (picking.diameter, picking.is_white) == (blob.diameter, blob.is_white)
    assert rival.isChecked() and not winner.isChecked()
    assert picking.is_picked and set(user.layer("picks").size) == {blob.diameter}
    user.click(panel.automatic)
    assert winner.isChecked() and circles(user) == first.picks(0).tolist() and not user.errors


def test_the_users_own_picks_take_the_pickers_place(user, star, answer_dialogs):
    user.open(star)
    panel = user.panel("Picks")
    answer_dialogs(star.parent / "truth/picks.star")
    user.click(panel.files)
    assert "your coordinates" in panel.picker.text()
    others = user.session.picks.current.picks(1).tolist()

    drawn = user.viewer.add_points([[100, 200], [300, 400]], scale=(PIXEL, PIXEL))
    user.wait()
    user.click(panel.use_points)
    assert circles(user) == [[200, 100], [400, 300]]
    assert user.session.picks.current.picks(1).tolist() == others

    user.viewer.layers.remove(drawn)
    user.viewer.add_points([[2, 50, 60]])
    user.wait()
    user.click(panel.use_points)
    assert not circles(user) and user.session.picks.current.picks(2).tolist() == [[60, 50]]
    user.click(panel.pick)
    assert "as blobs" in panel.picker.text() and len(circles(user)) > 50 and not user.errors


def test_run_all_picks_twice_and_its_decisions_are_saved(user, star, tmp_path, monkeypatch, qtbot):
    user.open(star)
    panel, session = user.panel("Picks"), user.session
    session.edit("working_box", 24)
    session.edit("neighbors", 15)
    user.choose(user.bar.names, "3: micrograph_004.mrc")
    user.click(user.bar.exclude)
    user.click(user.bar.previous)
    user.click(panel.tools.buttons["delete"])
    gone = circles(user)[10]
    user.click(user.canvas.native, pixel_of(user, gone))
    user.click(panel.tools.buttons["select"])

    user.click(user.header.run_all, wait=False)
    qtbot.waitUntil(lambda: session.run is not None, timeout=300_000)
    user.click(user.header.progress.cancel)
    assert not session.run.has("reconstruct")
    user.click(user.header.run_all)
    run = session.run
    assert run.orientation.reliable and run.picking.picker == "map"
    assert user.view == "map" and not session.particles.stale and not user.errors
    assert user.panel("Surface").full_size.isVisible()

    user.show("micrographs")
    assert "trust 1" in user.legend
    assert len(np.unique(user.layer("picks").border_color, axis=0)) > 1
    pick = circles(user)[7]
    user.click(user.canvas.native, pixel_of(user, pick))
    row = run.particles.table.iloc[user.state.selection.node]
    assert row.rlnMicrographName.endswith("003.mrc")
    assert [float(row.rlnCoordinateX), float(row.rlnCoordinateY)] == pick
    user.choose(panel.coloring, "2D class")
    assert "2D class" in user.legend
    assert 2 < len(np.unique(user.layer("picks").border_color, axis=0)) <= 8
    user.click(panel.sphere)
    assert user.view == "sphere"
    user.state.selection.select_node(0)
    user.wait()
    user.show("micrographs")
    assert user.bar.names.currentIndex() == 0 and user.layer("picks").face_color[0, 3] > 0

    user.click(user.bar.exclude)
    assert "reconstruct" in session.particles.stale
    user.click(panel.undo)
    assert not session.particles.stale

    proposed = []
    monkeypatch.setattr(
        QFileDialog,
        "getSaveFileName",
        lambda *given: proposed.append(given[2]) or (str(tmp_path / "result"), ""),
    )
    user.export("save")
    assert proposed == [str(star.with_name("graphwire-result"))]
    saved = load_run(tmp_path / "result").particles
    assert not saved.sources[0].is_relative_to(scratch_folder())

    user.viewer.layers.clear()
    shutil.move(star.with_name("micrograph_002.mrc"), tmp_path)
    try:
        user.open(tmp_path / "result")
        user.show("micrographs")
        picking = session.picks.current
        assert picking.excluded == [3] and picking.decisions.deleted == {(picking.stamps[2], *gone)}
        assert "(excluded)" in user.bar.names.itemText(3) and not session.particles.stale
        assert user.layer("micrograph").data.shape == (520, 520)
        user.click(user.bar.next)
        assert "micrograph_002.mrc" in user.legend and circles(user)
    finally:
        shutil.move(tmp_path / "micrograph_002.mrc", star.parent)
    assert not user.errors


def test_dropped_micrographs_are_added_after_a_question(user, star, tmp_path, questions):
    files, optics = sorted(star.parent.glob("*.mrc")), {"voltage": 300, "cs": 2.7}
    first = gw.run_job(files[:3], tmp_path, working_box=24, neighbors=15, **optics)
    user.open(tmp_path)
    session, data = user.session, user.session.particles
    user.state.edits.record(exclude=[5], cut=[(0, 1)])
    questions.answers = ["Cancel"]
    drop(user, *files[2:])
    assert "Add these micrographs to the 3" in questions[0] and session.picks.current.count == 3

    questions.answers = ["Yes"]
    drop(user, *files[2:])
    run = session.run
    assert session.particles is data and user.bench.opener.asking is None and not data.stale
    assert run.particles.count > first.particles.count and run.orientation.reliable
    assert run.decisions == data.history.current == gw.Decisions(cut={(0, 1)}, excluded={5})
    assert (
        np.corrcoef(user.layer("map").data.ravel(), first.reconstruction.volume.ravel())[0, 1]
        > 0.95
    )
    user.state.edits.undo()
    assert not data.history.current.count

    questions.answers = ["Yes"]
    drop(user, *files[2:])
    assert "all of these" in user.messages[-1][1]
    questions.answers = ["No", "No"]
    user.open(star)
    assert f"“{tmp_path.name}” is not saved" in questions[-1]
    assert session.particles is not data and session.run is None and not user.errors


def test_picks_are_saved_before_any_run(user, star, tmp_path, answer_dialogs):
    user.open(star)
    user.click(user.bar.exclude)
    answer_dialogs(tmp_path / "result")
    user.export("save")
    user.viewer.layers.clear()
    user.open(tmp_path / "result")
    picking = user.session.picks.current
    assert picking.is_picked and picking.excluded == [0] and not user.session.unsaved
    assert user.view == "micrographs" and not user.errors


def test_the_view_command_opens_micrographs(user, star, monkeypatch):
    monkeypatch.setattr(launch.napari, "Viewer", lambda title: user.viewer)
    launch.open_viewer(star)
    user.wait()
    assert user.view == "micrographs" and circles(user)
    with pytest.raises(GraphwireError, match="never overwritten"):
        user.session.particles.layer.save(str(star.with_name("micrograph_001.mrc")), plugin=PLUGIN)


def test_the_sample_is_picked_as_it_opens(user, tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHWIRE_CACHE", str(tmp_path))
    user.viewer.open_sample(PLUGIN, "micrographs")
    user.wait()
    assert "on 6 micrographs" in user.panel("Picks").summary.text()
    assert len(user.layer("picks").data) > 100 and not user.errors

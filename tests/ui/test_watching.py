"""What a new user sees on loading and during a run, and that none of their work is lost."""

import shutil
import threading

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog, QMessageBox

import napari_graphwire as gw
from napari_graphwire.core.errors import Cancelled
from napari_graphwire.io.reading import read_particles
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.review.milestones import LiveMap
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.ui.panels.controls import ask_save_path

YES, NO = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No


def test_loading_shows_a_montage_whose_circles_set_the_diameter(user, small_star):
    user.open(small_star)
    montage, circles = user.layer("montage"), user.layer("diameter")
    assert montage.visible and circles.visible and montage.data.shape == (4 * 33 - 1,) * 2
    for words in ("500 particles of 32 pixels, 8 Å per pixel", "No CTF", "estimated"):
        assert words in user.pipeline.panels["Overview"].facts.text() + user.legend
    assert not any(s.isVisible() for s in user.viewer.window._qt_viewer.dims.slider_widgets)
    estimate = np.ptp(circles.data[:48, 0, 1]) * 8
    user.click(user.card("Load").run)
    assert abs(user.session.run.diameter - estimate) < 1

    def pixel(radius):
        return user.pixel(montage.data_to_world((16, 16 + radius)))

    centre = user.viewer.scene.camera.center
    user.drag(user.canvas.native, pixel(estimate / 16), pixel(8))
    assert abs(user.session.entries["diameter"] - 128) < 5 and "as you set" in user.legend
    assert abs(np.ptp(circles.data[:48, 0, 1]) - 16) < 0.7
    assert user.viewer.scene.camera.center == centre and user.session.particles.stale == ["prepare"]


def test_the_sphere_opens_on_the_views_that_particles_prefer(user, tmp_path):
    settings = gw.SimulationSettings(count=400, box=20, snr=2, preferred=0.5)
    particles = gw.simulate_particles(phantom(seed=3, box=20), settings, 8.0)
    gw.run_job(particles, tmp_path / "result", neighbors=10)
    user.open(tmp_path / "result")
    user.show("sphere")
    views = user.state.graph.placed.positions
    assert user.view == "sphere" and np.mean(views @ user.facing > 0.9) > 0.15


def test_the_sphere_keeps_fitting_the_canvas_until_the_user_zooms(user, small_result):
    user.open(small_result)
    user.show("sphere")
    camera, zooms = user.viewer.scene.camera, []

    def resize(height):
        user.viewer.window.resize(1440, height)
        user.wait()
        zooms.append(camera.zoom)
        return camera.zoom * user.scene.graph.space.frame.width / min(user.viewer.canvas.size)

    assert 0.9 < resize(900) < 1 and 0.9 < resize(700) < 1 and zooms[1] < zooms[0]
    camera.zoom *= 3
    resize(900)
    assert zooms[2] == pytest.approx(3 * zooms[1])


def test_classes_then_views_then_the_map_appear_during_the_run(user, small_star, monkeypatch):
    monkeypatch.setattr("napari_graphwire.ui.views.overview._LINGER_SECONDS", 0)
    monkeypatch.setattr("napari_graphwire.core.pace._TELLING_SECONDS", 0)
    user.open(small_star)
    user.session.edit("neighbors", 15)
    seen, texts, put = [], set(), user.scene.layers.put

    def noting(role, spec, visible):
        put(role, spec, visible)
        if visible and user.session.jobs.job:
            seen.append(role)

    def reading():
        if user.session.jobs.job:
            texts.update([user.legend, user.header.progress.text.text()])

    user.scene.legend_changed.connect(reading)
    monkeypatch.setattr(user.scene.layers, "put", noting)
    user.click(user.header.run_all)
    user.scene.legend_changed.disconnect(reading)
    order = [role for role in dict.fromkeys(seen) if role not in ("montage", "diameter")]
    assert order == ["classes", "directions", "surface"]
    assert any(": resolution " in text for text in texts)
    assert any(text.endswith("s left") for text in texts)
    assert user.view == "map" and not user.layer("directions").visible
    assert len(user.layer("directions").features["particle"]) == 500 and not user.errors


@pytest.mark.parametrize("linger", [0, 0.5])
def test_classes_are_seen_even_if_the_first_views_come_with_them(
    user, small_star, small_result, linger, monkeypatch
):
    monkeypatch.setattr("napari_graphwire.ui.views.overview._LINGER_SECONDS", linger)
    user.open(small_star)
    rewired, scene = gw.load_run(small_result).without("orient"), user.scene
    handed_over, turned, shown = threading.Event(), threading.Event(), []

    def both_at_once(run, last, progress, on_step, on_live_map):
        on_step("rewire", rewired)
        on_live_map(LiveMap("Views", np.eye(3), np.ones(3), None))
        handed_over.set()
        turned.wait(60)
        raise Cancelled

    def on_view():
        if user.view == "live" and not turned.is_set():
            shown.extend(layer.name for layer in user.viewer.layers if layer.visible)
            turned.set()

    monkeypatch.setattr("napari_graphwire.ui.session.run_in_worker", both_at_once)
    scene.view_changed.connect(on_view)
    user.click(user.header.run_all, wait=False)
    handed_over.wait()
    user.wait()
    scene.view_changed.disconnect(on_view)
    assert "Best 2D classes" in shown and not user.errors


def test_unsaved_decisions_come_back_in_another_napari(
    user, new_user, small_result, answer_dialogs, tmp_path, state_folder
):
    folder = shutil.copytree(small_result, tmp_path / "copy")
    with new_user() as earlier:
        earlier.open(folder)
        earlier.click(earlier.panel("Inspector").worst)
        earlier.click(earlier.panel("Inspector").keep)
        decided = earlier.state.edits.history.current
    user.open(folder)
    assert user.state.edits.history.current == decided != Decisions()
    assert "unsaved decisions" in user.messages[-1][1]
    answer_dialogs(folder)
    user.export("save")
    assert not list(state_folder.glob("unsaved/*.json")) and not user.errors


def test_the_question_on_replacing_is_for_the_name_with_its_suffix(user, tmp_path, monkeypatch):
    (tmp_path / "best_3.5A.cs").write_text("mine")
    typed, asked = (str(tmp_path / "best_3.5A"), "cryoSPARC (*.cs)"), []
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: typed)
    for answer, path in ((NO, None), (YES, tmp_path / "best_3.5A.cs")):
        monkeypatch.setattr(QMessageBox, "question", lambda *a, to=answer: asked.append(a[2]) or to)
        assert ask_save_path(user.pipeline, "", "x.star", "STAR (*.star);;cryoSPARC (*.cs)") == path
    assert len(asked) == 2 and "best_3.5A.cs exists" in asked[0]


def test_saving_a_layer_as_star_leaves_a_stack_of_that_name(user, small_star, tmp_path):
    (tmp_path / "x.mrcs").write_text("mine")
    user.open(small_star)
    user.session.particles.layer.save(str(tmp_path / "x.star"), plugin="napari-graphwire")
    assert (tmp_path / "x.mrcs").read_text() == "mine"
    assert np.array_equal(
        read_particles(tmp_path / "x.star").images[7], read_particles(small_star).images[7]
    )

"""Running the steps through the widgets."""

import shlex
import shutil
import threading
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QMessageBox
from scipy.ndimage import map_coordinates

from napari_graphwire.core.geometry import other_hand
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.reading import read_particles
from napari_graphwire.maps.fsc import fsc
from napari_graphwire.maps.projections import project_map
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.results.loading import load_run
from napari_graphwire.review.placed_graph import edge_lengths
from napari_graphwire.scorer.weight_files import load_weights
from napari_graphwire.simulate.imaging import simulate_particles
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.simulate.sample import sample_volume
from napari_graphwire.ui.docks import open_workspace
from napari_graphwire.workflows import background

STEPS = "Load", "Graph", "Scorer", "Rewire", "Poses", "Denoise", "Reconstruct"


def states(user):
    cards = user.panel("Steps").cards
    assert cards["Motion"].status.text() == ""
    return [cards[title].status.text()[:1] for title in STEPS]


def field(user, card, name):
    return user.card(card).form.controls[name].native


@pytest.fixture
def held_step(user, monkeypatch):
    """Holds each job at its start until the event is set or the job is cancelled."""
    release, in_worker = threading.Event(), background.in_worker

    def held(*arguments):
        while not release.wait(0.01):
            if job := user.session.jobs.job:
                job.progress("Waiting", 0.5)
        return in_worker(*arguments)

    monkeypatch.setattr(background, "in_worker", held)
    yield release
    release.set()


def test_rewiring_matters_on_the_sample(user):
    user.viewer.open_sample("napari-graphwire", "particles")
    user.wait()
    user.click(user.header.run_all)
    assert "✓ Reliable" in user.header.verdict.text() and user.session.run.gain.rewired > 1.2
    assert "less error" in user.panel("Rewiring").gain.text()


def test_clicking_through_a_clean_sample_recovers_the_truth(user, tmp_path):
    clean = simulate_particles(sample_volume(), SimulationSettings(count=2000, snr=0.22), 6.0)
    write_particles(tmp_path / "clean.star", clean)
    user.open(tmp_path / "clean.star")
    user.click(user.header.steps)
    for done, title in enumerate(STEPS, 1):
        user.click(user.pipeline.panels["Steps"].cards[title].run)
        assert states(user) == ["✓"] * done + [""] * (7 - done)
    run, group = user.session.run, symmetry_group("C1")
    truth, volume = run.particles.poses, sample_volume()

    user.state.display.set_filter(stage="both")
    user.wait()
    edges = user.layer("edges").features
    cosine = np.sum(truth[edges.source, 2] * truth[edges.target, 2], axis=1)
    spurious = np.where(edges.mirrored, -cosine, cosine) < np.cos(np.radians(30))
    assert spurious.any() and np.mean(edges.status[spurious] == "removed") > 0.95
    assert np.mean(edge_lengths(run.edges.final, truth[:, 2], group) > 30) < 0.01
    points = user.layer("directions")
    found, true = points.data / 100, truth[points.features["particle"], 2]
    assert np.median(np.abs(found[:300] @ found[:300].T - true[:300] @ true[:300].T)) < 0.08
    assert np.median(register_poses(run.poses, truth, group)[0]) < 8
    clean = project_map(volume, truth[:100]).ravel()
    assert np.corrcoef(user.layer("denoised").data[:100].ravel(), clean)[0, 1] > 0.9
    assert fsc(align_map(user.layer("map").data, volume).volume, volume)[1:9].mean() > 0.85
    assert user.layer("surface").visible
    surface = user.layer("surface")
    corners = [
        user.layer("map").world_to_data(surface.data_to_world(x)) for x in surface.vertices[::99]
    ]
    densities = map_coordinates(user.layer("map").data, np.transpose(corners))
    assert densities.std() < 0.05 * densities.mean()
    assert "✓ Reliable" in user.header.verdict.text()
    assert user.panel("Verdict").reason.text() == run.orientation.reason
    assert "Protein is white (detected)" in user.card("Load").caption.text()
    assert not user.errors


def test_run_all_on_picks_shows_findings_and_the_second_graph(
    user, molecule, answer_dialogs, tmp_path
):
    settings = SimulationSettings(
        count=700, snr=1.0, shift=0.05, junk=0.25, structured_junk=True, crowding=2
    )
    write_particles(tmp_path / "picks.star", simulate_particles(molecule, settings, 6.0))
    user.open(tmp_path / "picks.star")
    user.type(field(user, "Graph", "neighbors"), "15")
    user.click(user.header.run_all)
    user.click(user.header.verdict)
    run, card = user.session.run, user.pipeline.panels["Verdict"]
    assert "✓ Reliable" in user.header.verdict.text() and {"junk", "off_centre"} <= set(card.rows)
    for line in card.rows.values():
        assert line.isVisible() and line.picture.pixmap().width() and line.picture.toolTip()
    answer_dialogs(tmp_path / "clean")
    user.click(card.rows["junk"].remedy)
    assert read_particles(tmp_path / "clean.star").count == np.sum(run.orientation.trust >= 0.5)
    assert f"Diameter {run.diameter:.0f} Å" in user.card("Load").caption.text()
    assert "centred on their neighbours" in user.card("Scorer").caption.text()
    assert np.array_equal(
        user.state.graph.placed.graph.keys[: run.graph.edge_count], run.graph.keys
    )
    assert states(user) == ["✓"] * 7 and not user.errors


def test_decisions_survive_a_rerun_and_are_saved(user, small_result, answer_dialogs, tmp_path):
    user.open(small_result)
    layers, old = list(user.viewer.layers), user.session.run
    best, worst = (
        user.state.graph.placed.pair(user.state.graph.placed.suspects[end]) for end in (900, 0)
    )
    user.state.edits.record(cut=[best], keep=[worst], exclude=[3])
    assert states(user) == [*"✓✓✓✓sss"]
    review = user.panel("Rewiring")
    user.type(review.threshold.value, "0.4")
    user.click(review.threshold.apply)
    assert user.session.run.settings.threshold == field(user, "Rewire", "threshold").value() == 0.4
    assert states(user) == [*"✓✓✓✓sss"] and user.state.graph.layout == "estimated"
    user.click(user.header.run_all)
    run, placed = user.session.run, user.state.graph.placed
    assert states(user) == ["✓"] * 7 and list(user.viewer.layers) == layers
    assert [run.edges.status[placed.row_of(pair)] for pair in (best, worst)] == [1, 0]
    assert run.orientation.weight[3] == 0 < old.orientation.weight[3]
    assert np.array_equal(user.layer("map").data, run.reconstruction.volume)

    answer_dialogs(tmp_path)
    user.export("save")
    assert load_run(tmp_path).decisions == run.decisions
    user.export("command")
    words = " ".join(shlex.split(QApplication.clipboard().text()))
    for part in (f"-o {tmp_path}", "--threshold 0.4", "--exclude 3", "--cut {}:{}".format(*best)):
        assert part in words


def test_flipping_the_hand_and_saving_over_other_results(
    user, small_result, answer_dialogs, tmp_path, monkeypatch
):
    folder = shutil.copytree(small_result, tmp_path / "copy")
    user.open(small_result)
    old = user.session.run
    user.click(user.panel("Surface").flip)
    mirror = old.reconstruction.volume[:0:-1, :0:-1, :0:-1]
    assert np.corrcoef(user.layer("map").data[1:, 1:, 1:].ravel(), mirror.ravel())[0, 1] > 0.99
    assert np.array_equal(user.session.run.poses, other_hand(old.poses), equal_nan=True)
    answer_dialogs(folder)
    for answer in (QMessageBox.StandardButton.No, QMessageBox.StandardButton.Yes):
        monkeypatch.setattr(QMessageBox, "question", lambda *_, answer=answer: answer)
        user.export("save")
        assert load_run(folder).settings.flip_hand == (answer == QMessageBox.StandardButton.Yes)


def test_cancel_and_failure_keep_the_results(user, small_result, held_step, qtbot):
    user.open(small_result)
    run, pipeline = user.session.run, user.header
    user.click(user.card("Graph").run, wait=False)
    qtbot.waitUntil(lambda: pipeline.progress.bar.value() == 500)
    assert not pipeline.run_all.isEnabled() and pipeline.progress.text.text() == "Waiting"
    user.click(pipeline.progress.cancel)
    assert user.session.run is run and states(user) == ["✓"] * 7 and not user.errors

    held_step.set()
    user.type(field(user, "Rewire", "threshold"), "1")
    user.click(pipeline.run_all)
    assert len(user.errors) == 1 and "threshold" in user.errors[0]
    user.type(field(user, "Rewire", "threshold"), "0.5")
    assert user.session.run is run and states(user) == ["✓"] * 7


def test_closing_docks_and_loading_other_data_during_a_run(
    user, small_result, small_star, held_step
):
    user.open(small_result)
    first, window = user.session.particles, user.viewer.window
    old = first.run
    user.click(user.card("Reconstruct").run, wait=False)
    for panel in list(window.dock_widgets.values()):
        panel.parentWidget().destroyOnClose()
    user.viewer.open(str(small_star), plugin="napari-graphwire")
    held_step.set()
    user.wait()
    user.pipeline = open_workspace(user.viewer)
    assert states(user) == [""] * 7 and user.layer("map") is None and user.layer("edges") is None
    assert first.run is not old and first.run.has("reconstruct")
    user.choose(user.header.source, first.layer.name)
    assert states(user) == ["✓"] * 7 and user.layer("surface").visible and not user.errors
    user.open(small_result)
    assert sorted(layer.name for layer in user.viewer.layers if "Map" in layer.name) == [
        "Map",
        "Map projections",
    ]


def test_closing_the_viewer_ends_its_job(user, new_user, qtbot):
    stopped = threading.Event()

    def work(job):
        try:
            while not stopped.wait(0.01):
                job.progress("Waiting", 0)
        finally:
            stopped.set()

    with new_user() as other:
        assert other.session is not user.session
        other.session.jobs.start("Waiting", work, print)
    qtbot.waitUntil(stopped.is_set)


def test_any_image_layer_is_an_input_and_its_contrast_can_be_overridden(user, small_star):
    user.viewer.add_image(-mrcfile.read(small_star.with_suffix(".mrcs")), name="<i>theirs</i>")
    user.wait()
    load = user.card("Load")
    user.click(user.card("Graph").run)
    assert "Protein is dark (detected)" in load.caption.text()
    assert user.state.graph.layout == "embedding" and len(user.layer("directions").data) == 500
    assert not user.viewer.layers["<i>theirs</i>"].visible
    user.choose(field(user, "Load", "contrast"), "white")
    assert states(user)[:2] == ["s", "s"]
    user.click(load.run)
    assert "Protein is white (as you set)" in load.caption.text()


def test_symmetry_folds_the_sphere(user, small_star):
    user.open(small_star)
    user.type(field(user, "Poses", "symmetry"), "D2")
    user.click(user.card("Graph").run)
    directions = user.layer("directions").data[:, ::-1] / 100
    assert user.state.graph.layout == "reference"
    mates = np.einsum("ni,gij->gnj", directions, symmetry_group("D2"))
    assert np.mean(np.argmax(mates @ user.facing, axis=0) == 0) > 0.8
    assert len(user.scene.graph.space.border)


@pytest.mark.parametrize(
    ("images", "words"),
    [
        (np.ones((80, 24, 30)), "square"),
        (np.full((80, 24, 24), np.nan), "NaN"),
        (np.ones((80, 24, 24)), "constant"),
        (np.random.default_rng(0).normal(size=(20, 24, 24)), "neighbo"),
    ],
)
def test_bad_images_get_one_notification(user, images, words):
    user.viewer.add_image(images, contrast_limits=(0, 1))
    user.wait()
    user.click(user.header.run_all)
    assert len(user.errors) == 1 and words in user.errors[0]
    assert user.header.run_all.isEnabled()


def test_no_input_a_bad_setting_and_an_unwritable_folder(user, small_star, answer_dialogs):
    user.click(user.header.run_all)
    user.open(small_star)
    user.type(user.header.forms["symmetry"].controls["symmetry"].native, "X9")
    assert "X9" in user.header.problem.text()
    user.click(user.header.run_all)
    user.type(field(user, "Poses", "symmetry"), "c1")
    answer_dialogs(small_star / "under a file")
    user.export("save")
    for message, words in zip(user.errors, ("no particles", "X9", "under a file"), strict=True):
        assert words in message


def test_training_draws_the_loss_and_the_scorer_is_used(user, answer_dialogs, tmp_path):
    card = user.card("Scorer")
    user.click(card.train)
    controls = card.trainer.form.controls
    user.choose(controls["method"].native, "paper")
    user.type(controls["epochs"].native, "3")
    user.type(controls["neighbors"].native, "5")
    answer_dialogs(tmp_path / "mine")
    user.click(card.trainer.start)
    assert len(card.trainer.chart.item.items[0].yData) == len(card.trainer.losses) == 3
    assert load_weights(user.session.entries["scorer"])[2]
    assert card.form.values["scorer"] == str(tmp_path / "mine.safetensors")
    user.press(Qt.Key.Key_Space, on=card.train)
    assert not card.trainer.isVisible()


@pytest.mark.slow
def test_one_button_imposes_the_symmetry_that_the_data_show(user, tmp_path):
    settings = SimulationSettings(count=500, snr=1.0)
    particles = simulate_particles(phantom(21, "round", 32, "C3"), settings, 6.0)
    write_particles(tmp_path / "trimer.star", particles)
    user.open(tmp_path / "trimer.star")
    user.type(field(user, "Poses", "symmetry"), "C1")
    user.type(field(user, "Graph", "neighbors"), "15")
    user.click(user.header.run_all)
    assert "C1 imposed, but the data show C3" in user.card("Poses").caption.text()
    last = user.panel("Verdict")
    user.click(last.suggestion)
    assert field(user, "Poses", "symmetry").text() == user.session.run.symmetry == "C3"
    assert (
        "✓ Reliable" in user.header.verdict.text()
        and not user.panel("Verdict").suggestion.isVisible()
    )


def test_one_button_applies_the_reading_that_wins(user, molecule, tmp_path):
    particles = simulate_particles(molecule, SimulationSettings(count=400, snr=1.0, ctf=True), 4.5)
    said = replace(particles.ctf, phase_flipped=True)
    write_particles(tmp_path / "said.star", replace(particles, ctf=said))
    user.open(tmp_path / "said.star")
    user.type(field(user, "Graph", "neighbors"), "15")
    user.click(user.header.run_all)
    card = user.pipeline.panels["Verdict"]
    assert card.isVisible() and user.header.verdict.text().split(";")[0] == "▾ ✗ Not reliable"
    assert not card.suggestion.isVisible()
    assert card.rows["ctf"].remedy.text() == "Run with --unflipped"
    user.click(card.rows["ctf"].remedy)
    assert user.session.run.settings.unflipped and not user.panel("Verdict").rows
    assert "✓ Reliable" in user.header.verdict.text()

"""No run is left behind unasked, and saving waits for nothing."""

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import napari_graphwire as gw


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The one that the user names when asked."""
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "saved"), ""))
    return tmp_path / "saved"


def test_saving_keeps_the_map_and_the_newer_decisions_and_runs_nothing(user, small_result, folder):
    user.open(small_result)
    run = user.session.run
    user.state.edits.record(exclude=[3])
    user.session.edit("threshold", 0.7)
    user.export("save")
    saved = gw.load_run(folder)
    assert user.session.run.orientation is run.orientation and not user.session.unsaved
    assert np.array_equal(saved.reconstruction.volume, run.reconstruction.volume)
    assert saved.decisions.excluded == {3} and 3 not in gw.select_particles(saved)
    assert len(saved.runs) == 1 and "newer than these results" in " ".join(saved.warnings)

    user.open(folder)
    assert user.session.particles.stale == ["orient", "denoise", "reconstruct"]
    done = gw.run_job(folder, folder)
    assert done.orientation.weight[3] == 0 and len(done.runs) == 2 and not user.errors


def test_opening_other_data_asks_by_name(user, small_result, small_star, folder, questions):
    user.open(small_result)
    user.open(small_result)
    assert not questions
    data, layers = user.session.particles, list(user.viewer.layers)
    data.layer.name = "<b>my grid"
    user.state.edits.record(exclude=[3])
    questions.answers = ["Cancel"]
    user.open(small_star)
    assert "“&lt;b&gt;my grid” is not saved" in questions[0]
    assert user.session.particles is data and list(user.viewer.layers) == layers
    questions.answers = ["Yes"]
    user.open(small_star)
    assert gw.load_run(folder).decisions.excluded == {3} and user.session.particles is not data


@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_quitting_asks_by_name(new_user, small_result, folder, questions, answer, qtbot):
    with new_user() as user:
        user.open(small_result)
        user.state.edits.record(exclude=[3])
        window = user.pipeline.window()
        questions.answers = ["Cancel", answer]
        window.close()
        assert window.isVisible() and "“small” is not saved" in questions[0]
        closed = []
        window.destroyed.connect(lambda: closed.append(True))
        window.close()
        qtbot.waitUntil(lambda: bool(closed) or not window.isVisible(), timeout=60_000)
    assert len(questions) == 2 and folder.exists() == (answer == "Yes")

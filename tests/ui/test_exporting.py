"""Exporting particles in napari, with the run's poses or as the input had them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import starfile
from qtpy.QtCore import Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

import napari_graphwire as gw

BUTTONS = QMessageBox.StandardButton


@pytest.fixture
def questions():
    """Here they are real dialogs."""


@pytest.fixture
def export(user, tmp_path, monkeypatch):
    """Export the trusted particles, and click a button of the question. Returns what was asked."""
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "out"), ""))

    def export(result, button):
        asked, timer = [], QTimer()

        def answer():
            if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
                asked.append(box.text())
                QTest.mouseClick(box.button(button), Qt.MouseButton.LeftButton)

        user.open(result)
        user.header.menu.trust.setValue(0.9)
        timer.timeout.connect(answer)
        timer.start(20)
        user.export("trusted")
        timer.stop()
        assert not user.errors
        return asked

    return export


def test_the_inputs_rows_come_back_unchanged(user, export, small_result, small_star, tmp_path):
    (question,) = export(small_result, BUTTONS.No)
    assert "the input's rows unchanged" in question and "Graphwire's poses" in question
    written, given = (starfile.read(p)["particles"] for p in (tmp_path / "out.star", small_star))
    wanted = given.iloc[gw.select_particles(user.session.run, 0.9)].reset_index(drop=True)
    assert len(wanted) and written.pop("rlnImageName").str.endswith("small.mrcs").all()
    pd.testing.assert_frame_equal(written, wanted.drop(columns="rlnImageName"), check_exact=True)
    assert "as the input had them" in user.messages[-1][1]


def test_our_poses_are_the_other_choice(user, export, small_result, tmp_path):
    assert export(small_result, BUTTONS.Yes)
    run, written = user.session.run, gw.read_particles(tmp_path / "out.star")
    np.testing.assert_allclose(written.poses, run.poses[gw.select_particles(run, 0.9)], atol=1e-5)
    assert "with Graphwire's poses" in user.messages[-1][1]


def test_cancelling_writes_nothing(export, small_result, tmp_path):
    assert export(small_result, BUTTONS.Cancel)
    assert not list(tmp_path.iterdir())


def test_an_input_without_angles_gets_no_question(export, small_result, tmp_path):
    run = gw.load_run(small_result)
    gw.save_run(replace(run, particles=replace(run.particles, poses=None)), tmp_path / "result")
    assert not export(tmp_path / "result", BUTTONS.Cancel)
    assert "graphwireTrust" in gw.read_particles(tmp_path / "out.star").table

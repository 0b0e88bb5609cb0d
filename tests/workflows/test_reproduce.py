import re

import mrcfile
import numpy as np
import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.report.trials import Outcome, Plan
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.workflows import reproduce as experiment
from napari_graphwire.workflows.reproduce import reproduce

TINY = Plan(count=600, box=24, neighbors=10, trusted=40, snrs=(2.0,), toys=("moebius",))


@pytest.fixture
def map_path(tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "QUICK", TINY)
    write_volume(tmp_path / "a&b.mrc", phantom(seed=8, box=24), 10.0)
    return tmp_path / "a&b.mrc"


def stop_at(word):
    def progress(message, done):
        if word in message:
            raise Cancelled

    return progress


@pytest.mark.slow
def test_an_interrupted_experiment_resumes_and_reports(map_path, tmp_path):
    folder, messages = tmp_path / "out", []
    with pytest.raises(Cancelled):
        reproduce(map_path, folder, quick=True, progress=stop_at(", default"))

    report = reproduce(map_path, folder, quick=True, progress=lambda m, _: messages.append(m))

    assert {found for m in messages for found in re.findall(r"^SNR 2, (\w+)", m)} == {"default"}
    truth = mrcfile.read(map_path)
    for method, posed in (("mfvdm", 40), ("paper", 40), ("default", 600)):
        trial = Outcome.load(folder / f"snr-2-{method}.npz")
        assert len(trial.pose_errors) == posed
        assert np.median(trial.pose_errors) < 15
        assert trial.denoised_error < 0.2
        volume = mrcfile.read(folder / f"snr-2-{method}.mrc")
        assert np.corrcoef(volume.ravel(), truth.ravel())[0, 1] > 0.8
    html = report.read_text("utf-8")
    assert "a&amp;b.mrc" in html
    assert "Common lines use 40 trusted images" in html
    assert html.count("<img") == 7 + 1  # the plots, and the volumes
    assert not re.search(r'(src|href)="(?!data:)', html)


def test_other_results_and_the_map_are_safe(map_path, tmp_path):
    folder = tmp_path / "out"
    with pytest.raises(Cancelled):
        reproduce(map_path, folder, quick=True, progress=stop_at("SNR"))
    old = folder / "snr-2-paper.mrc"
    old.write_bytes(map_path.read_bytes())

    with pytest.raises(GraphwireError, match="--overwrite"):
        reproduce(map_path, folder, quick=True, seed=1)
    with pytest.raises(GraphwireError, match="would be overwritten"):
        reproduce(old, folder, quick=True, overwrite=True)
    assert old.exists()

    with pytest.raises(Cancelled):
        reproduce(map_path, folder, quick=True, seed=1, overwrite=True, progress=stop_at("SNR"))
    assert [path.name for path in folder.iterdir()] == ["experiment.json"]


def test_failed_runs_are_not_saved_as_finished(map_path, tmp_path, monkeypatch):
    def fail(run, progress):
        raise GraphwireError("No memory.")

    monkeypatch.setattr(experiment, "run_all", fail)
    with pytest.raises(GraphwireError, match=r"Every run failed\. No memory"):
        reproduce(map_path, tmp_path / "out", quick=True)
    assert not list(tmp_path.glob("out/snr-*"))

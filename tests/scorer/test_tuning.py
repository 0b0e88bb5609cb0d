"""Teaching the scorer one sample, from a run's own poses."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.pipeline.steps.graph import signal_graph
from napari_graphwire.scorer.fitting import Example
from napari_graphwire.scorer.scoring import load_scorer
from napari_graphwire.scorer.walk_pooling import WalkPooling, save_walk_pooling


def grid(molecule, seed):
    settings = gw.SimulationSettings(count=900, snr=0.15, ctf=True, junk=0.1, seed=seed)
    return gw.simulate_particles(molecule, settings, 6.0)


@pytest.fixture(scope="module")
def result(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuning") / "result"
    gw.run_job(grid(molecule, 0), folder, neighbors=20)
    return folder


def test_a_scorer_that_misjudges_a_sample_is_mended_for_its_next_grid(result, molecule, tmp_path):
    timid = WalkPooling.of(load_scorer())
    for index in range(timid.depth):
        list(timid.layer(index).parameters())[-1].data -= 3
    save_walk_pooling(timid, poor := tmp_path / "timid.safetensors", {})
    run = gw.load_run(result)
    run = replace(run, settings=run.settings.model_copy(update={"scorer": poor}))
    tuning = gw.tune_scorer(run, tmp_path / "own.safetensors")
    assert tuning.after.recall > tuning.before.recall + 0.1 and tuning.after.precision > 0.8

    particles = grid(molecule, 1)
    data = signal_graph(gw.run_step(gw.Run(particles, gw.Settings(neighbors=20)), "graph"))
    good = Example(data, [(particles.poses, np.eye(3)[None])]).labels(data.graph)
    before, after = (load_scorer(path).score(data) for path in (poor, tuning.path))
    assert np.mean((after - good) ** 2) < 0.8 * np.mean((before - good) ** 2)
    assert roc_auc_score(good, after) > roc_auc_score(good, data.graph.affinity)


def test_the_command_prints_the_figures_of_the_held_out_particles(result, tmp_path, capsys):
    assert main(["train", "--run", str(result), "-o", str(tmp_path / "own.safetensors")]) == 0
    said = "".join(capsys.readouterr())
    assert "held-out particles" in said and "precision" in said and "recall" in said
    assert load_scorer(tmp_path / "own.safetensors").layers


def test_a_run_without_a_reliable_map_cannot_teach(result, tmp_path):
    run = gw.load_run(result)
    for unfit in (replace(run, orientation=None), gw.Run(run.particles, run.settings)):
        with pytest.raises(gw.GraphwireError, match="reliable"):
            gw.tune_scorer(unfit, tmp_path / "own.safetensors")
    assert not list(tmp_path.iterdir())

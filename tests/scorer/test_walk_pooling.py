from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

import napari_graphwire as gw
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import silent
from napari_graphwire.graph.structures import Graph
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.pipeline.settings import TrainingSettings
from napari_graphwire.pipeline.steps.graph import graph_members, signal_graph
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.fitting import Example, fit_walk_pooling
from napari_graphwire.scorer.paper import load_paper_scorer, save_paper_scorer
from napari_graphwire.scorer.scoring import load_scorer
from napari_graphwire.scorer.walk_pooling import WalkPooling
from napari_graphwire.scorer.weight_files import FORMAT_VERSION
from napari_graphwire.simulate.phantoms import assembly
from napari_graphwire.workflows import training, training_sets

PICKS = {"ctf": True, "colored_noise": True, "structured_junk": True}
CROWDED = PICKS | {"shift": 0.049, "contrast_spread": 0.26, "junk": 0.16, "crowding": 2.2}
EASY = PICKS | {"shift": 0.04, "contrast_spread": 0.17, "junk": 0.38, "crowding": 1.3}
EASY |= {"count": 1044, "snr": 2.2, "ice_noise": 0.046, "seed": 627159656}
CROWDED |= {"count": 1055, "snr": 2.3, "preferred": 0.47, "ice_noise": 0.36, "seed": 677820544}
CASES = [
    ({"count": 1007, "snr": 0.1, "seed": 231588677}, 52),
    ({"count": 1026, "snr": 1.4, "preferred": 0.16, "seed": 480207547}, 18),
    (CROWDED, 10),
    (EASY, 50),
]
"""Simulations with their neighbours, which stay as they are when the training sets change."""


@pytest.fixture(autouse=True)
def small_graphs(monkeypatch):
    monkeypatch.setattr(training_sets, "COUNTS", (1000, 1200))


def labelled(seed, volume, symmetry="C1"):
    example = training_sets.random_example(np.random.default_rng(seed), (volume, symmetry))
    return example, example.labels(example.data.graph)


def simulated(volume, simulation, neighbors=50):
    particles = gw.simulate_particles(volume, gw.SimulationSettings(**simulation))
    run = gw.run_step(gw.Run(particles, gw.Settings(neighbors=neighbors)), "graph")
    example = Example(signal_graph(run), [(particles.poses[graph_members(run)], np.eye(3)[None])])
    return example, example.labels(example.data.graph)


def test_the_shipped_scorer_ranks_well_and_is_calibrated_on_an_unseen_molecule(molecule):
    model, cases = load_scorer(), [simulated(molecule, *case) for case in CASES]
    scores = np.concatenate([model.score(example.data) for example, _ in cases])
    good = np.concatenate([labels for _, labels in cases])
    assert roc_auc_score(good, scores) > 0.92
    for low in (0, 0.25, 0.5, 0.75):
        rows = (scores >= low) & (scores <= low + 0.25)
        assert abs(good[rows].mean() - scores[rows].mean()) < 0.15


@pytest.mark.parametrize("symmetry", ["C7", "D5", "O", "I"])
def test_the_shipped_scorer_beats_the_affinity_on_unseen_rings_and_shells(symmetry):
    example, good = labelled(1, assembly(5, symmetry, 48), symmetry)
    affinity = roc_auc_score(good, example.data.graph.affinity)
    assert roc_auc_score(good, load_scorer().score(example.data)) > affinity


def test_a_map_is_learnt_under_its_symmetry_and_a_group_that_it_lacks_is_refused(tmp_path):
    ring = assembly(5, "C7", 48)
    write_volume(tmp_path / "map.mrc", ring, 6.0)
    shares = [labelled(1, ring, symmetry)[1].mean() for symmetry in ("C1", "C7")]
    assert shares[1] > 2 * shares[0]
    settings = TrainingSettings(map=tmp_path / "map.mrc", symmetry="C4", graphs=2)
    with pytest.raises(GraphwireError, match="does not have C4"):
        training.train_scorer(settings, tmp_path / "own.safetensors")


def test_a_fresh_network_learns(molecule):
    example, good = simulated(molecule, EASY)
    torch.manual_seed(0)
    model, losses = WalkPooling(depth=1, width=16), []
    fit_walk_pooling(model, [example], 12, True, 0, losses.append, silent)
    assert losses[11] < 0.7 * losses[0]
    assert roc_auc_score(good, model.scorer.score(example.data)) > 0.85


def test_fine_tuning_saves_a_changed_scorer_that_still_works(molecule, tmp_path):
    write_volume(tmp_path / "map.mrc", molecule, 6.0)
    settings = TrainingSettings(map=tmp_path / "map.mrc", graphs=2, epochs=1)
    tuned = load_scorer(training.train_scorer(settings, tmp_path / "own.safetensors"))
    example, good = simulated(molecule, EASY)
    scores = tuned.score(example.data)
    assert not np.allclose(scores, load_scorer().score(example.data))
    assert roc_auc_score(good, scores) > 0.85


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_scorer_in_any_released_format_gives_the_scores_that_it_gave(version):
    saved = Path(__file__).with_name("saved")
    with np.load(saved / "graph.npz") as arrays:
        graph = Graph(len(arrays["offset"]), *(arrays[field.name] for field in fields(Graph)[1:]))
        data = SignalGraph(graph, arrays["signals"], arrays["frequencies"], arrays["offset"], 8)
    scores = load_scorer(saved / f"format-{version}.safetensors").score(data)
    assert np.allclose(scores, np.load(saved / f"format-{version}-scores.npy"), atol=2e-3)


def test_the_messages_are_learned_and_reach_the_scores(molecule):
    example, model = simulated(molecule, EASY)[0], load_scorer()
    before = model.score(example.data)
    model.layers[-1]["passing.writer.weight"][:] = 0
    assert np.abs(model.score(example.data) - before).mean() > 0.01


def test_the_papers_scorer_is_refused_by_the_default_method(tmp_path):
    save_paper_scorer(load_paper_scorer(None), tmp_path / "paper.safetensors")
    with pytest.raises(GraphwireError, match="paper"):
        load_scorer(tmp_path / "paper.safetensors")

"""There is no GPU in the tests, so other devices of torch stand in for a good and a bad one."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import napari_graphwire as gw
from napari_graphwire.gpu import in_plane, spectra
from napari_graphwire.pipeline import device_check


@pytest.fixture
def graph_on(molecule, monkeypatch):
    """Runs up to the graph, with the device that `auto` finds. "cpu:0" takes the GPU's code."""
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=60, snr=1), 6.0)

    def run(device):
        monkeypatch.setattr(device_check, "available_device", lambda _: device)
        device_check._fault_of.cache_clear()
        return gw.run_step(gw.Run(particles, gw.Settings(neighbors=5)), "graph")

    yield run
    device_check._fault_of.cache_clear()


def test_a_device_that_agrees_with_the_cpu_is_taken(graph_on):
    run = graph_on("cpu:0")
    assert device_check.checked_device("auto") == ("cpu:0", None) and not run.notices
    assert np.array_equal(run.graph.keys, graph_on("cpu").graph.keys)


def test_a_device_that_fails_is_passed_over_with_one_warning(graph_on):
    run = graph_on("meta")
    assert len(run.notices) == 1 and "The meta device failed a quick check" in run.warnings[-1]
    assert np.array_equal(run.graph.keys, graph_on("cpu").graph.keys)


def test_a_device_with_wrong_answers_is_passed_over(graph_on, monkeypatch):
    right = in_plane.match_all
    monkeypatch.setattr(in_plane, "match_all", lambda *given: 1.1 * right(*given))
    assert "gave other results than the CPU" in graph_on("cpu:0").warnings[-1]


def test_a_device_that_is_named_is_checked_too(graph_on, monkeypatch):
    graph_on("cpu:0")
    right = spectra.sampled
    monkeypatch.setattr(spectra, "sampled", lambda *given: right(*given[:3], False))
    device_check._fault_of.cache_clear()
    device, warning = device_check.checked_device("mps")
    assert device == "cpu" and "gave other results" in warning


def test_a_step_that_fills_the_gpu_is_repeated_on_the_cpu(graph_on, monkeypatch):
    right = in_plane.best_among

    def small(first, *others):
        if len(first) > 40:
            raise torch.cuda.OutOfMemoryError
        return right(first, *others)

    monkeypatch.setattr(in_plane, "best_among", small)
    run = graph_on("cpu:0")
    assert "ran out of memory" in run.warnings[-1]
    assert np.array_equal(run.graph.keys, graph_on("cpu").graph.keys)


def test_a_run_on_the_cpu_never_imports_torch(tmp_path):
    program = """
import sys, napari_graphwire as gw
from napari_graphwire.simulate.sample import sample_volume
particles = gw.simulate_particles(sample_volume(), gw.SimulationSettings(count=300, box=24, snr=1))
assert gw.run_job(particles, "result", neighbors=10, device="cpu").reconstruction
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)

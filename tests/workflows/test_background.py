"""Steps in the worker process."""

import gc
import subprocess
import sys

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.compute import worker
from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.core.progress import silent
from napari_graphwire.results.protection import OtherResults
from napari_graphwire.workflows.background import run_in_worker, save_in_worker


@pytest.fixture(scope="module")
def start(molecule):
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=200, snr=1))
    return gw.Run(particles, gw.Settings(neighbors=10))


def ignore(*arguments):
    pass


def test_results_equal_those_of_this_process_and_earlier_ones_stay_in_place(start):
    seen, before = {}, (gc.get_threshold(), sys.getswitchinterval())

    def on_step(step, run):
        seen[step] = run
        assert (gc.get_threshold(), sys.getswitchinterval()) == before

    run = run_in_worker(start, "score", silent, on_step)
    assert list(seen) == ["prepare", "graph", "score"]
    assert np.array_equal(run.scores, gw.run_step(start, "score").scores)
    assert run.particles is start.particles and run.prepared is seen["prepare"].prepared


def test_images_in_memory_are_saved_and_errors_keep_their_kind(start, tmp_path):
    run = run_in_worker(start, "prepare", silent, ignore)
    saved = save_in_worker(run, tmp_path, False, silent)
    assert np.array_equal(saved.particles.images[:], start.particles.images)
    with pytest.raises(OtherResults, match="--overwrite"):
        save_in_worker(start, tmp_path, False, silent)


def test_cancelling_stops_the_work_and_keeps_the_worker(start):
    def cancel(message, done):
        raise Cancelled

    run_in_worker(start, "prepare", silent, ignore)
    used = worker._idle[-1]
    with pytest.raises(Cancelled):
        run_in_worker(start, "graph", cancel, ignore)
    assert worker._idle[-1] is used and used.poll() is None


def test_a_worker_that_dies_is_explained_and_replaced(start):
    run_in_worker(start, "prepare", silent, ignore)
    used = worker._idle[-1]
    with pytest.raises(GraphwireError, match="worker process stopped"):
        run_in_worker(start, "graph", lambda *_: used.kill(), ignore)
    assert run_in_worker(start, "graph", silent, ignore).has("graph")


def test_the_interface_loads_no_torch():
    modules = "ui.workbench ui.samples ui.panels.pipeline_panel ui.panels.edges_panel "
    modules += "ui.panels.plots_panel ui.panels.inspector_panel results.loading images.slices"
    code = "".join(f"import napari_graphwire.{name}\n" for name in modules.split())
    subprocess.run(
        [sys.executable, "-c", f"{code}import sys; assert 'torch' not in sys.modules"], check=True
    )

import os
import pickle
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import napari_graphwire as gw
from napari_graphwire.compute import cluster, devices, worker_checks
from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.compute.context import computing
from napari_graphwire.compute.keeping import keeping, open_shelf
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.stack_part import StackPart
from napari_graphwire.simulate.sample import sample_volume

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def workers():
    """Two worker processes, which restart when they die."""
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as running:
        yield running


def test_blocks_come_in_order_from_both_workers_and_only_a_few_ahead(workers):
    def scaled(value, factors):
        time.sleep(0.02 * (value % 3))
        return value * factors.sum(), os.getpid()

    drawn = []
    blocks = (drawn.append(value) or (value,) for value in range(40))
    with computing(scheduler=workers.scheduler_address):
        results = map_blocks(scaled, blocks, (np.ones(3),))
        first = next(results)
        assert len(drawn) <= 8
        values, processes = zip(first, *results, strict=True)
    assert values == tuple(range(0, 120, 3))
    assert len(set(processes) - {os.getpid()}) == 2


def test_shared_arguments_are_sent_once(workers):
    sent = []

    class Shared:
        def __reduce__(self):
            sent.append(1)
            return int, (5,)

    with cluster.cluster_mapper(workers.scheduler_address) as mapper:
        assert list(mapper(max, zip(range(20)), (Shared(),))) == [5] * 6 + list(range(6, 20))
    assert sent == [1]


def test_an_error_in_a_block_reaches_the_user(workers):
    def refuse():
        raise GraphwireError("The stack is truncated.")

    with (
        pytest.raises(GraphwireError, match="truncated"),
        cluster.cluster_mapper(workers.scheduler_address) as mapper,
    ):
        list(mapper(refuse, [()], ()))


@pytest.fixture(scope="module")
def particles(tmp_path_factory):
    settings = gw.SimulationSettings(count=900, box=32, snr=0.5, ctf=True)
    star = tmp_path_factory.mktemp("input") / "particles.star"
    return write_particles(star, gw.simulate_particles(sample_volume(), settings, 6.0))


def working_copy(particles):
    stack = StackPart(particles.images, np.arange(particles.count))
    return WorkingParticles(stack, 24, -1, np.full(12, 300.0), particles.ctf, 192.0)


def test_workers_read_their_own_blocks_and_keep_them(workers, particles):
    def spectra(part):
        return part.spectra * part.transfer

    def forbid_reading(is_forbidden):
        from napari_graphwire.io import stack

        stack.kept_for_later = getattr(stack, "kept_for_later", stack._read_runs)
        stack._read_runs = None if is_forbidden else stack.kept_for_later

    observed = working_copy(particles).read()
    jobs = [(observed.part(rows, 9),) for rows in blocks(900, 150)]
    assert len(pickle.dumps(jobs[0])) < jobs[0][0].spectra.nbytes / 10
    files = [particles.images.files[0].path]
    with Client(workers, set_as_default=False) as client:
        try:
            for _ in range(2):
                with computing(scheduler=workers.scheduler_address, files=files):
                    found = np.concatenate(list(map_blocks(spectra, jobs)))
                np.testing.assert_allclose(found, spectra(observed.part(shell=9)), atol=1e-6)
                client.run(forbid_reading, True)
        finally:
            client.run(forbid_reading, False)


def test_a_worker_keeps_no_more_than_its_room_and_nothing_of_another_input(particles):
    with keeping("first", 100_000):
        images = working_copy(particles).images()
        assert 50_000 < sum(array.nbytes for array in open_shelf.get().arrays.values()) < 100_000
        assert np.array_equal(working_copy(particles).images(), images)
    with keeping("second", 100_000):
        assert not open_shelf.get().arrays


def test_each_worker_chooses_its_device_and_leaves_it_when_it_is_full(workers):
    def where(is_large):
        if is_large and devices.chosen_device.get() != "cpu":
            raise RuntimeError("MPS backend out of memory")
        return devices.chosen_device.get(), os.getpid()

    address = workers.scheduler_address
    with computing(scheduler=address, workers_device=lambda: f"device of {os.getpid()}"):
        *small, large = map_blocks(where, zip([False] * 6 + [True]))
    assert all(device == f"device of {pid}" for device, pid in small) and large[0] == "cpu"
    assert len(set(small)) == 2


def test_a_run_that_loses_a_worker_matches_the_local_run(workers, particles, tmp_path):
    settings = {"neighbors": 12, "subset": 600, "working_box": 24, "map_box": "full"}
    local = gw.run_job(particles, **settings)
    fuse = tmp_path / "fuse"
    fuse.touch()

    class DiesOnce(WorkerPlugin):
        """The first worker to begin its fifth block dies with it."""

        begun = 0

        def transition(self, key, start, finish, **_):
            self.begun += finish == "executing" and "run_block" in str(key)
            if self.begun == 5 and fuse.exists():
                fuse.unlink(missing_ok=True)
                os._exit(1)

    with Client(workers, set_as_default=False) as client:
        client.register_plugin(DiesOnce(), name="dies")
        spread = gw.run_job(particles, **settings, scheduler=workers.scheduler_address)
        client.unregister_worker_plugin("dies")
    assert not fuse.exists()
    np.testing.assert_array_equal(spread.edges.status, local.edges.status)
    np.testing.assert_allclose(spread.poses, local.poses, atol=1e-4)
    np.testing.assert_allclose(spread.reconstruction.volume, local.reconstruction.volume, atol=1e-4)


def test_the_client_neither_scores_edges_nor_grows_first_maps(workers, particles, monkeypatch):
    for name in ("scorer.scoring.weigh", "poses.graph_start.run_schedule"):
        monkeypatch.setattr(f"napari_graphwire.{name}", lambda *_: pytest.fail("on the client"))
    settings = {"neighbors": 12, "subset": 300, "working_box": 16}
    run = gw.run_job(particles, **settings, scheduler=workers.scheduler_address)
    assert np.isfinite(run.scores).all() and np.isfinite(run.poses).all()


def test_blocks_survive_the_death_of_the_worker_that_runs_one(workers, tmp_path):
    def fragile(value, marker):
        if value == 7 and not marker.exists():
            marker.touch()
            os._exit(1)
        return value

    with cluster.cluster_mapper(workers.scheduler_address) as mapper:
        assert list(mapper(fragile, zip(range(20)), (tmp_path / "died",))) == list(range(20))
    assert (tmp_path / "died").exists()


def test_a_missing_scheduler_and_missing_workers_are_explained(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(GraphwireError, match="No dask scheduler"), computing(scheduler=address):
            pass
    monkeypatch.undo()
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.3)
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as empty,
        pytest.raises(GraphwireError, match="no workers"),
        cluster.cluster_mapper(empty.scheduler_address) as mapper,
    ):
        list(mapper(abs, [(1,)], ()))


def test_workers_that_do_not_see_the_stacks_are_refused_at_the_start(
    workers, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # The workers have another working folder.
    Path("stack.mrcs").write_bytes(b"images")
    with computing(scheduler=workers.scheduler_address, files=[tmp_path / "stack.mrcs"]):
        assert list(map_blocks(abs, [(-1,)])) == [1]
    with (
        pytest.raises(GraphwireError, match=r"does not see stack\.mrcs"),
        computing(scheduler=workers.scheduler_address, files=[Path("stack.mrcs")]),
    ):
        pytest.fail("work has started")


def test_workers_with_another_version_are_refused_at_the_start(workers, monkeypatch):
    here = os.getpid()
    monkeypatch.setattr(worker_checks, "version", lambda _: "2" if os.getpid() == here else "1")
    with (
        pytest.raises(GraphwireError, match=r"has version 1 of napari-graphwire.*with version 2"),
        computing(scheduler=workers.scheduler_address),
    ):
        pytest.fail("work has started")

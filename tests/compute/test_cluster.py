import os
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import napari_graphwire as gw
from napari_graphwire.compute import cluster, worker_checks
from napari_graphwire.compute.blocks import map_blocks
from napari_graphwire.compute.context import computing
from napari_graphwire.core.errors import GraphwireError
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


def test_a_run_that_loses_a_worker_matches_the_local_run(workers, tmp_path):
    settings = gw.SimulationSettings(count=600, box=24, snr=0.5)
    particles = gw.simulate_particles(sample_volume(), settings)
    local = gw.run_job(particles, neighbors=12)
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
        spread = gw.run_job(particles, neighbors=12, scheduler=workers.scheduler_address)
        client.unregister_worker_plugin("dies")
    assert not fuse.exists()
    np.testing.assert_array_equal(spread.edges.status, local.edges.status)
    np.testing.assert_allclose(spread.poses, local.poses, atol=1e-4)
    np.testing.assert_allclose(spread.reconstruction.volume, local.reconstruction.volume, atol=1e-4)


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

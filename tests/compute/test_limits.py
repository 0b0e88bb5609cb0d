import os

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.compute import limits, threads
from napari_graphwire.compute.memory import require_memory
from napari_graphwire.core.errors import GraphwireError


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Call with this process's line of /proc/self/cgroup, and the files of the hierarchy."""
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    for name in [*limits._GRANTS, *(name for name in os.environ if name.startswith("SLURM_"))]:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)

    def make(own, files):
        for name, text in (files | {"own": own}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


def test_the_limits_of_an_enclosing_group_hold_and_cached_files_are_free(cgroups):
    job = {"memory.max": 5000, "memory.current": 4500, "cpu.max": "250000 100000"}
    job["memory.stat"] = "anon 1500\ninactive_file 2000\nactive_file 1000"
    step = job | {"memory.max": "max", "cpu.max": "max 100000"}
    files = {f"job/{k}": v for k, v in job.items()} | {f"job/step/{k}": v for k, v in step.items()}
    cgroups("0::/job/step", files)
    assert (limits.free_memory(), limits.allowed_cores()) == (3500, 3)
    with pytest.raises(GraphwireError, match="Sorting needs"):
        require_memory(4000, "Sorting", "Ask for more.")


def test_a_container_with_the_older_hierarchy_sees_its_group_as_the_root(cgroups):
    files = {
        "memory/memory.limit_in_bytes": 9000,
        "memory/memory.usage_in_bytes": 2000,
        "memory/memory.stat": "total_inactive_file 500",
        "cpu,cpuacct/cpu.cfs_quota_us": 50000,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    }
    cgroups("4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc", files)
    assert (limits.free_memory(), limits.allowed_cores()) == (7500, 1)


def test_without_cgroups_the_affinity_and_a_slurm_job_decide(cgroups, monkeypatch):
    assert limits.allowed_cores() == 8 and limits.free_memory() > 1e8
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "5")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert limits.free_memory() == 0


def test_a_mount_is_found_under_another_order_of_its_controllers(cgroups):
    files = {
        "cpu,cpuacct/job/cpu.cfs_quota_us": 200000,
        "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
    }
    cgroups("3:cpuacct,cpu:/job", files)
    assert limits.allowed_cores() == 2


def test_the_level_at_which_a_group_is_throttled_counts_as_its_limit(cgroups):
    files = {"memory.max": "max", "memory.high": 5000, "memory.current": 1000, "memory.stat": "a 1"}
    cgroups("0::/", files)
    assert limits.free_memory() == 4000


def test_memory_that_is_granted_for_each_gpu_counts(cgroups, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_GPU", "5")
    assert limits.free_memory() == 0


@pytest.mark.parametrize(
    ("name", "value", "cores"),
    [
        ("SLURM_CPUS_PER_TASK", "3", 3),
        ("NSLOTS", "4", 4),
        ("OMP_NUM_THREADS", "2,1", 2),
        ("OMP_NUM_THREADS", "64", 8),
        ("OMP_NUM_THREADS", "", 8),
        ("NCPUS", "0", 8),
    ],
)
def test_the_cores_follow_the_batch_system(cgroups, monkeypatch, name, value, cores):
    monkeypatch.setenv(name, value)
    assert limits.allowed_cores() == cores


@pytest.mark.parametrize("count", [1, 3])
def test_a_run_takes_the_threads_that_it_is_given(monkeypatch, count):
    sizes, pool = set(), threads.ThreadPoolExecutor
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda n, *a: sizes.add(n) or pool(n, *a))
    particles = gw.Particles(np.random.default_rng(0).standard_normal((60, 16, 16)))
    gw.run_step(gw.Run(particles, gw.Settings(threads=count, neighbors=5)), "graph")
    assert sizes == {count}

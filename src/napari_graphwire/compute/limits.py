"""The memory and the cores that we may use. A container or a job has less than its host."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The limit, the usage, and the keys in memory.stat of cached files, in cgroup versions 2 and 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file", "active_file"),
    ("memory.high", "memory.current", "inactive_file", "active_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "total_active_file"),
)
# The cores of a job under SLURM, PBS Pro, Torque, Grid Engine and LSF, and a user's own limit.
_GRANTS = (
    "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS",
    "LSB_DJOB_NUMPROC", "OMP_NUM_THREADS",
)  # fmt: skip
_UNREADABLE = OSError, ValueError, ZeroDivisionError  # which includes "max", for no limit
_NICENESS = 10


def free_memory() -> float:
    """In bytes: the least that the host, any enclosing cgroup and a SLURM job leave."""
    return max(0, min(psutil.virtual_memory().available, *_left_in_groups(), _left_in_job()))


def allowed_cores() -> int:
    """By the CPU affinity, any cgroup's quota, and what a batch system has granted."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OpenMP takes a list, with a number for each level of nesting.
    grants = (os.environ.get(name, "").partition(",")[0].strip() for name in _GRANTS)
    granted = (int(text) for text in grants if text.isdecimal() and int(text))
    return min([cores or 1, *_quotas(), *granted])


def _enclosing_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it."""
    with suppress(*_UNREADABLE):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                # Some systems list a mount's controllers in another order than its name has them.
                mounts = {",".join(order) for order in permutations(controllers.split(",")[:3])}
                for mount in {controllers, *mounts, controllers and controller}:
                    yield from (_GROUPS / mount / group for group in (own, *own.parents))


def _left_in_groups() -> Iterator[float]:
    """Cached files count as used, but the kernel drops them when memory is wanted."""
    for folder in _enclosing_groups("memory"):
        for limit, usage, *cached in _MEMORY_FILES:
            with suppress(*_UNREADABLE):
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield left + sum(int(stats.get(key, 0)) for key in cached)


def _left_in_job() -> float:
    """SLURM gives megabytes, and 0 for all of a node."""
    with suppress(ValueError):
        per_node, per_core, cores, per_gpu, gpus = (
            int(os.environ.get(f"SLURM_{name}", 0))
            for name in (
                "MEM_PER_NODE",
                "MEM_PER_CPU",
                "CPUS_ON_NODE",
                "MEM_PER_GPU",
                "GPUS_ON_NODE",
            )
        )
        if megabytes := per_node or per_core * cores or per_gpu * max(gpus, 1):
            return megabytes * 2**20 - psutil.Process().memory_info().rss
    return math.inf


def _quotas() -> Iterator[int]:
    for folder in _enclosing_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(*_UNREADABLE):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def give_way(pid: int) -> None:
    """Let one of our processes have only the time that others leave, where the system allows."""
    with suppress(psutil.Error):
        psutil.Process(pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _NICENESS))

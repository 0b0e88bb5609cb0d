"""What the benchmarks share: data sets, and the time and memory of a child process."""

import json
import platform
import re
import subprocess
import sys
import threading
import time
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import napari_graphwire as gw
from napari_graphwire.compute.threads import core_count
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.pipeline.settings import MICROGRAPH_STEPS
from napari_graphwire.pipeline.settings import STEPS as ALL_STEPS
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.simulate.sample import sample_volume

# Those of a default run on particles
STEPS = [step for step in ALL_STEPS if step not in ("focus", "motion", "extend", *MICROGRAPH_STEPS)]
GRAPHWIRE = [sys.executable, "-m", "napari_graphwire"]
MICROSCOPE = {
    "ctf": True,
    "colored_noise": True,
    "shift": 0.015,
    "contrast_spread": 0.25,
    "preferred": 0.3,
    "junk": 0.1,
}
PICKED = MICROSCOPE | {
    "shift": 0.04,
    "junk": 0.25,
    "structured_junk": True,
    "crowding": 2,
    "ice_noise": 0.6,
}
_PIXELS_PER_STACK = 200_000_000


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def data_parser(description: str) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    parser.add_argument("--map", type=Path, help="simulate from this map; else from the sample's")
    parser.add_argument("--snr", type=float, default=0.01)
    parser.add_argument("--realistic", action="store_true", help="add CTF, shifts, junk and more")
    return parser


def simulate(folder: Path, options, count: int, box: int) -> list[Path]:
    """STAR files with true poses, made a stack at a time so that any count fits in memory."""
    volume, voxel_size = read_volume(options.map) if options.map else (sample_volume(), None)
    size, stars = _PIXELS_PER_STACK // box**2, []
    for seed, start in enumerate(range(0, count, size)):
        settings = gw.SimulationSettings(
            count=min(size, count - start),
            box=box,
            snr=options.snr,
            seed=seed,
            **(MICROSCOPE if options.realistic else {}),
        )
        stars.append(folder / f"part{seed}.star")
        particles = gw.simulate_particles(volume, settings, voxel_size)
        write_particles(stars[-1], particles)
    return stars


def warm_up(folder: Path) -> None:
    """A small run, which fills the cache of compiled kernels as a user's first run does."""
    settings = gw.SimulationSettings(count=600, box=32, snr=0.5, **MICROSCOPE)
    write_particles(folder / "warm.star", gw.simulate_particles(sample_volume(), settings))
    watch([*GRAPHWIRE, "run", "warm.star", "-o", "warm", "--neighbors", "12"], folder)


def watch(command: list, folder: Path) -> dict[str, Cost]:
    """The cost of each step that `command` reports as "Finished STEP in X s", and the "total".

    Memory is the peak over the process and its children, without mapped file pages.
    """
    start, costs, lines, samples = time.perf_counter(), {}, [], [0]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with psutil.Popen(list(map(str, command)), cwd=folder, **pipes) as child:
        ended = threading.Event()

        def sample() -> None:
            while not ended.wait(0.05):
                with suppress(psutil.Error):
                    samples.append(sum(map(_own_memory, [child, *child.children(recursive=True)])))

        threading.Thread(target=sample, daemon=True).start()
        first = 0
        for line in child.stdout:
            lines.append(line)
            if match := re.match(r"Finished (\S+) in ([0-9.]+) s", line):
                costs[match[1]] = Cost(float(match[2]), max(samples[first:]) / 1e9)
                first = len(samples) - 1
        ended.set()
    if child.returncode:
        sys.exit("".join(lines[-30:]))
    return costs | {"total": Cost(time.perf_counter() - start, max(samples) / 1e9)}


def _own_memory(process: psutil.Process) -> int:
    """Only Linux says how much of the resident memory is mapped files."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def accuracy(result: Path) -> str:
    """A run's verdict, and its pose errors if the input has poses."""
    verdict = json.loads((result / "summary.json").read_text())["reliable"]
    run, text = gw.load_run(result), "reliable" if verdict else "not reliable"
    if run.particles.poses is None:
        return text
    known = np.isfinite(run.particles.poses).all(axis=(1, 2))
    rows = known & np.isfinite(run.poses).all(axis=(1, 2))
    group = symmetry_group(run.symmetry)
    errors = register_poses(run.poses[rows], run.particles.poses[rows], group)[0]
    within = np.sum(errors < 15) / known.sum()
    return f"median {np.median(errors):.1f} deg, {within:.1%} within 15, {text}"


def print_table(header: list[str], rows: list[list]) -> None:
    """In Markdown, after a line on the machine."""
    memory = psutil.virtual_memory().total / 2**30
    print(f"\n{platform.system()} {platform.machine()}, {core_count()} cores, {memory:.0f} GiB\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")

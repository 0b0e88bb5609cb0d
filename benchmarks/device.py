"""A run on the CPU and on a GPU: each step's time, and how far their poses differ.

    python benchmarks/device.py [STAR] --device cuda

It also gives the share of the CPU run's work that a device would take. Without a GPU, that is all.
"""

import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
from measure import STEPS, data_parser, print_table, simulate

import napari_graphwire as gw
from napari_graphwire.compute import devices, threads
from napari_graphwire.compute.allocator import reuse_freed_memory
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.poses.registration import register_poses


def movable_seconds(particles, **settings) -> tuple[Counter, float]:
    """Processor time in each movable function, and in the whole run. It takes one thread."""
    seconds, inside, choose = Counter(), threading.local(), devices.on_chosen_device

    def timed(function, module):
        def call(*arguments, **options):
            if getattr(inside, "busy", False):
                return function(*arguments, **options)
            inside.busy, start = True, time.process_time()
            try:
                return function(*arguments, **options)
            finally:
                inside.busy = False
                seconds[module] += time.process_time() - start

        return call

    devices.on_chosen_device, start = timed, time.process_time()
    try:
        with threads.on_this_thread():
            gw.run_job(particles, device="cpu", **settings)
    finally:
        devices.on_chosen_device = choose
    return seconds, time.process_time() - start


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("star", nargs="?", type=Path, help="particles, in place of a simulation")
    parser.add_argument("--device", default="auto", choices=["auto", "cuda", "mps"])
    parser.add_argument("--symmetry", default="C1")
    options = parser.parse_args()
    reuse_freed_memory()  # as the command does
    device = devices.available_device(options.device)
    with tempfile.TemporaryDirectory() as scratch:
        stars = [options.star] if options.star else simulate(Path(scratch), options, 10_000, 128)
        particles, runs = gw.read_particles(stars), {}
        for name in dict.fromkeys(["cpu", device]):
            gw.run_job(gw.sample_particles(), device=name)  # Kernels are compiled on first use.
            if device != "cpu":
                runs[name] = gw.run_job(particles, device=name, symmetry=options.symmetry)
        seconds, total = movable_seconds(particles, symmetry=options.symmetry)
    rows = [[module, f"{value / total:.1%}"] for module, value in seconds.most_common()]
    rows.append([f"all, of {total:.0f} s", f"{seconds.total() / total:.1%}"])
    print_table(["work that a device takes", "share of the CPU's"], rows)
    if runs:
        rows = [[step, *(f"{run.seconds[step]:.1f}" for run in runs.values())] for step in STEPS]
        print_table(["step", *(f"{name} s" for name in runs)], rows)
        group = symmetry_group(runs["cpu"].symmetry)
        apart = register_poses(runs[device].poses, runs["cpu"].poses, group)[0]
        print(f"\nThe poses differ by a median of {np.median(apart):.2f} degrees.")
        print(*runs[device].notices, sep="\n")


if __name__ == "__main__":
    main()

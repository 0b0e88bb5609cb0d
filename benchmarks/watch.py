"""A watch on a folder that gains a micrograph of 4096 px every 10 s.

    python benchmarks/watch.py STORE --count 300

The micrographs are simulated into STORE once, and take 34 MB each. With --skip-waits, the clock
jumps whenever the watch has nothing to do, so the benchmark takes only as long as the work.
"""

import os
import tempfile
import threading
import time
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mrcfile
import numpy as np
import psutil
from measure import print_table
from scipy import fft

import napari_graphwire as gw
from napari_graphwire.compute.allocator import reuse_freed_memory
from napari_graphwire.micrographs import arrivals
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.workflows import watch, watch_plan

SIDE, BINNING, SECONDS = 4096, 4, 10


def simulate(path: Path, seed: int) -> None:
    """At 4 Å, and then on pixels of 1 Å with noise in all the finer frequencies."""
    side, volume = SIDE // BINNING, phantom(seed=8, shape="round", box=64)
    with tempfile.TemporaryDirectory() as name:
        simulate_micrographs(volume, BINNING, name, 1, side, snr=0.08, seed=seed)
        coarse = fft.rfft2(mrcfile.read(Path(name, "micrograph_001.mrc")).squeeze(), norm="ortho")
    parts = np.random.default_rng(seed).standard_normal((SIDE, SIDE + 2), np.float32)
    fine, half = (parts * np.float32(0.5**0.5)).view(np.complex64), side // 2
    fine[:half, :half], fine[-half:, :half] = coarse[:half, :half], coarse[-half:, :half]
    mrcfile.write(path, np.float16(fft.irfft2(fine, norm="ortho")), voxel_size=1.0)


class Clock:
    """Stands in for `time` in the watch, and counts the time that it has waited."""

    def __init__(self, skips: bool) -> None:
        self.skips, self.waited, self.start = skips, 0.0, time.monotonic()

    def monotonic(self) -> float:
        return time.monotonic() - self.start + self.skips * self.waited

    def sleep(self, seconds: float) -> None:
        time.sleep(0.01 if self.skips else seconds)
        self.waited += seconds - 0.01 * self.skips


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--skip-waits", action="store_true")
    options = parser.parse_args()
    options.store.mkdir(exist_ok=True)
    files = [options.store / f"{seed:04d}.mrc" for seed in range(options.count)]
    new = [path for path in files if not path.exists()]
    with ProcessPoolExecutor() as pool:
        list(pool.map(simulate, new, map(files.index, new)))

    reuse_freed_memory()
    clock, marks, peak, picked_at = Clock(options.skip_waits), [], 0, []
    arrivals.time = watch.time = watch_plan.time = clock

    def microscope(folder: Path) -> None:
        nonlocal peak
        for index, path in enumerate([*files, None]):
            while clock.monotonic() < index * SECONDS:
                memory = psutil.Process().memory_info()
                peak = max(peak, memory.rss - memory.shared)
                time.sleep(0.02)
            marks.append((clock.monotonic() - clock.waited, peak))
            if path:
                os.link(path, folder / path.name)

    def on_step(step: str, run: gw.Run) -> None:
        if step == "pick":
            picked_at.extend([clock.monotonic()] * (run.picking.count - len(picked_at)))

    def on_news(text: str) -> None:
        print(f"{clock.monotonic():6.0f} s  {text}", flush=True)

    with tempfile.TemporaryDirectory(dir=options.store) as name:
        (folder := Path(name, "data")).mkdir()
        threading.Thread(target=microscope, args=(folder,), daemon=True).start()
        how = {"pixel_size": 1, "voltage": 300, "cs": 2.7, "on_step": on_step, "on_news": on_news}
        run = gw.run_job(folder, Path(name, "result"), watch=True, idle=2 * SECONDS, **how)
    late, rows = np.array(picked_at) - SECONDS * np.arange(len(picked_at)), []
    for first in range(0, options.count, size := options.count // 3):
        (before, _), (after, memory) = marks[first], marks[min(first + size, options.count)]
        own = late[first : first + size]
        figures = after - before, np.median(own), own.max()
        rows.append(
            [
                f"{first + 1} to {first + size}",
                *(f"{x:.0f}" for x in figures),
                f"{memory / 1e9:.1f}",
            ]
        )
    print_table(["micrographs", "working s", "median s to its picks", "most", "GB"], rows)
    end = clock.monotonic() - SECONDS * (options.count - 1)
    print(
        f"{run.particles.count:,} picks; the last map came {end:.0f} s after the last micrograph."
    )


if __name__ == "__main__":
    main()

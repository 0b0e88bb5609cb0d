"""Adding a few micrographs to a finished run, against a fresh run of all of them.

Give the micrographs, and after `--` the flags of `graphwire run`. With a reference map, each map's
mean FSC with it is given too.
"""

import os
import shutil
import subprocess
import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from measure import GRAPHWIRE, print_table

import napari_graphwire as gw

SHELLS = slice(1, 21)


def timed(source: Path, result: Path, flags: list[str]) -> tuple[float, float]:
    """The seconds and the processor seconds of the whole command."""
    start, used = time.perf_counter(), sum(os.times()[2:4])
    command = [*GRAPHWIRE, "run", source, "-o", result, *flags]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - used


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("micrographs", type=Path, help="a folder of MRC files")
    parser.add_argument("flags", nargs="*")
    parser.add_argument("--added", type=int, default=3)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--reference", type=Path)
    options = parser.parse_intermixed_args()
    files = sorted(options.micrographs.resolve().glob("*.mrc"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (data := folder / "data").mkdir()
        for path in files[: -options.added]:
            shutil.copy(path, data)
        timed(data, folder / "first", options.flags)
        for path in files[-options.added :]:
            shutil.copy(path, data)
        costs: dict[str, list] = {"grown": [], "fresh": []}
        for _ in range(options.turns):
            for kind, times in costs.items():
                shutil.rmtree(folder / kind, ignore_errors=True)
                if kind == "grown":
                    shutil.copytree(folder / "first", folder / kind)
                times.append(timed(data, folder / kind, options.flags))
        before, rows = gw.load_run(folder / "first").reconstruction.volume, []
        for kind, times in costs.items():
            run = gw.run_job(folder / kind, reference=options.reference)
            result = run.reconstruction
            alike = np.corrcoef(before.ravel(), result.volume.ravel())[0, 1]
            fsc = result.reference_fsc[SHELLS].mean() if options.reference else np.nan
            seconds = (f"{value:.1f}" for value in np.median(times, axis=0))
            trusted = len(gw.select_particles(run, 0.5))
            rows.append([kind, *seconds, f"{trusted:,}", f"{alike:.3f}", f"{fsc:.3f}"])
    print_table(["run", "s", "processor s", "trusted", "with the first map", "mean FSC"], rows)


if __name__ == "__main__":
    main()

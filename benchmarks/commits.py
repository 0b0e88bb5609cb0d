"""Time the whole command at two commits, in turns, with warm kernels.

    python benchmarks/commits.py c48d0be HEAD particles.star --symmetry D2

With --first-run it gives what a new install pays instead: importing, and compiling the kernels.
Other flags go to `graphwire run`. Both commits use this environment's libraries.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from measure import GRAPHWIRE, print_table, warm_up, watch

ROOT = Path(__file__).resolve().parents[1]


def checked_out(commit: str, folder: Path) -> str:
    """The path that imports `commit`. Its kernels are compiled there."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    compileall.compile_dir(folder / "src", quiet=1)  # as pip does
    os.environ["PYTHONPATH"] = str(folder / "src")
    warm_up(folder)
    return os.environ["PYTHONPATH"]


def run_seconds(arguments: list) -> float:
    with tempfile.TemporaryDirectory() as work:
        return watch([*GRAPHWIRE, "run", *arguments, "-o", "result"], Path(work))["total"].seconds


def first_run_seconds(arguments: list) -> float:
    """The time to import all that a run needs, and what a run without compiled kernels adds."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        cold, warm = run_seconds(arguments), run_seconds(arguments)
        del os.environ["NUMBA_CACHE_DIR"]
    importing = watch([sys.executable, "-c", "from napari_graphwire import run_job"], ROOT.parent)
    print(f"{cold:.1f} s, then {warm:.1f} s; importing takes {importing['total'].seconds:.1f} s")
    return cold - warm + importing["total"].seconds


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs=2)
    parser.add_argument("input", type=Path)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--first-run", action="store_true")
    options, flags = parser.parse_known_args()
    timed = first_run_seconds if options.first_run else run_seconds
    times: tuple[list[float], ...] = [], []
    with tempfile.TemporaryDirectory() as scratch:
        paths = [checked_out(c, Path(scratch, str(i))) for i, c in enumerate(options.commits)]
        for _ in range(options.turns):
            for path, own in zip(paths, times, strict=True):
                os.environ["PYTHONPATH"] = path
                own.append(timed([options.input.resolve(), *flags]))
    medians = list(map(statistics.median, times))
    rows = [
        [commit, " ".join(f"{t:.1f}" for t in own), f"{median:.1f}", f"{medians[0] / median:.2f}"]
        for commit, own, median in zip(options.commits, times, medians, strict=True)
    ]
    print_table(["commit", "seconds", "median", "times as fast"], rows)


if __name__ == "__main__":
    main()

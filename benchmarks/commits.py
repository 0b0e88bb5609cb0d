"""Time the whole command at two commits, in turns, with warm kernels.

    python benchmarks/commits.py c48d0be HEAD particles.star --symmetry D2

Other flags go to `graphwire run`. Both commits use this environment's libraries.
"""

import os
import statistics
import subprocess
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
    os.environ["PYTHONPATH"] = str(folder / "src")
    warm_up(folder)
    return os.environ["PYTHONPATH"]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs=2)
    parser.add_argument("input", type=Path)
    parser.add_argument("--turns", type=int, default=3)
    options, flags = parser.parse_known_args()
    times: tuple[list[float], ...] = [], []
    with tempfile.TemporaryDirectory() as scratch:
        paths = [checked_out(c, Path(scratch, str(i))) for i, c in enumerate(options.commits)]
        for _ in range(options.turns):
            for path, own in zip(paths, times, strict=True):
                os.environ["PYTHONPATH"] = path
                with tempfile.TemporaryDirectory() as work:
                    command = [*GRAPHWIRE, "run", options.input.resolve(), "-o", "result", *flags]
                    own.append(watch(command, Path(work))["total"].seconds)
    medians = list(map(statistics.median, times))
    rows = [
        [commit, " ".join(f"{t:.1f}" for t in own), f"{median:.1f}", f"{medians[0] / median:.2f}"]
        for commit, own, median in zip(options.commits, times, medians, strict=True)
    ]
    print_table(["commit", "seconds", "median", "times as fast"], rows)


if __name__ == "__main__":
    main()

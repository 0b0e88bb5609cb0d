"""Processor time and memory of the CTF fit, picking and extraction, for 4096 px micrographs.

A few simulated micrographs stand for many. Each name is a link to one of them, and is given a stamp
of its own, so that no result is reused.
"""

import json
import os
import sys
import tempfile
import time
from argparse import SUPPRESS, ArgumentParser
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

from measure import print_table, watch

from napari_graphwire.images.fourier import resample
from napari_graphwire.micrographs import opening
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.pipeline.sequence import run_all
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.simulate.sample import sample_volume

PIXEL_SIZE, DISTINCT, FIGURES = 1.2, 2, "figures.json"


def measure(folder: Path, count: int) -> dict[str, float]:
    """Processor seconds for each micrograph."""
    links, work = folder / f"links-{count}", folder / f"work-{count}"
    links.mkdir()
    files = sorted(folder.glob("*.mrc"))
    for index in range(count):
        os.link(files[index % len(files)], links / f"{index:04d}.mrc")
    marks = [time.process_time()]
    with patch.object(opening, "stamp_of", str):
        run = Run(NO_PARTICLES, picking=opening.open_micrographs(links, voltage=300, cs=2.7))
        for step in ("ctf", "pick", "extract"):
            run = run_all(run, last=step, folder=work)
            marks.append(time.process_time())
    seconds = [(after - before) / count for before, after in pairwise(marks)]
    return {
        "micrographs": count,
        "particles": run.particles.count,
        **dict(zip(("CTF s", "picking s", "extraction s"), seconds, strict=True)),
        "all s": sum(seconds),
    }


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[20, 200])
    parser.add_argument("--size", type=int, default=4096, help="of a micrograph, in pixels")
    parser.add_argument("--child", type=Path, help=SUPPRESS)
    options = parser.parse_args()
    if options.child:
        Path(FIGURES).write_text(json.dumps(measure(options.child, options.counts[0])))
        return
    with tempfile.TemporaryDirectory() as folder:
        volume = resample(sample_volume(), 160, 3)
        simulate_micrographs(volume, PIXEL_SIZE, folder, DISTINCT, options.size, snr=0.03)
        command, rows = [sys.executable, Path(__file__).resolve(), "--child", folder], []
        for count in options.counts:
            peak = watch([*command, count], Path(folder))["total"].gigabytes
            rows.append(json.loads(Path(folder, FIGURES).read_text()) | {"GB": peak})
    print_table(
        list(rows[0]),
        [[f"{value:.3g}" if value % 1 else f"{value:,}" for value in row.values()] for row in rows],
    )


if __name__ == "__main__":
    main()

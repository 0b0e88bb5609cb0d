"""The motion step's time and memory at several counts, and how well its path follows the truth."""

import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from measure import GRAPHWIRE, print_table, watch

import napari_graphwire as gw
from napari_graphwire.io.export import write_particles
from napari_graphwire.simulate.phantoms import phantom


def measured(folder: Path, count: int, box: int, snr: float) -> list:
    """The step runs in a process of its own, which goes on from the saved poses."""
    settings = gw.SimulationSettings(count=count, snr=snr, swing=60, ctf=True, shift=0.01)
    particles = gw.simulate_particles(phantom(seed=3, shape="flat", box=box), settings)
    write_particles(folder / "particles.star", particles)
    swing = particles.table["graphwireTrueSwing"]
    watch([*GRAPHWIRE, "run", "particles.star", "-o", "result", "--poses", "input"], folder)
    again = [*GRAPHWIRE, "run", "result", "-o", "result", "--overwrite", "--motion"]
    cost, motion = watch(again, folder)["motion"], gw.load_run(folder / "result").motion
    path_r = abs(np.corrcoef(motion.landscape.path, swing)[0, 1]) if motion.landscape else np.nan
    return [count, f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}", motion.count, f"{path_r:.3f}"]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[8000, 80_000])
    parser.add_argument("--box", type=int, default=64)
    parser.add_argument("--snr", type=float, default=0.1)
    options, rows = parser.parse_args(), []
    for count in options.counts:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(measured(Path(scratch), count, options.box, options.snr))
    print_table(["particles", "seconds", "GB", "motions", "path against the swing"], rows)


if __name__ == "__main__":
    main()

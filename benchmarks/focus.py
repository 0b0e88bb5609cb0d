"""The time of sorting under a mask at several counts, and how right its classes and shares are."""

import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from measure import GRAPHWIRE, print_table, watch

import napari_graphwire as gw
from napari_graphwire.focus.region import ball_region
from napari_graphwire.io.export import write_particles
from napari_graphwire.simulate.phantoms import phantom

BOX, VOXEL_SIZE, SHARE = 64, 5.0, 0.35
RADIUS = 0.1  # of the piece that most particles lack, as a fraction of the box


def measured(folder: Path, count: int, snr: float) -> list:
    """The step runs in a process of its own, which goes on from the saved poses."""
    whole = phantom(seed=8, shape="round", box=BOX)
    solid = (np.argwhere(whole > 0.5)[:, ::-1] - BOX // 2) / BOX
    centre = 0.85 * solid[solid[:, 0].argmax()]
    volumes = [whole * (1 - ball_region(centre, RADIUS / 2, BOX)), whole]
    settings = gw.SimulationSettings(count=count, snr=snr, ctf=True, shift=0.01)
    particles = gw.simulate_particles(volumes, settings, VOXEL_SIZE, shares=(1 - SHARE, SHARE))
    write_particles(folder / "particles.star", particles)
    watch([*GRAPHWIRE, "run", "particles.star", "-o", "result", "--poses", "input"], folder)
    ball = np.append(centre, 1.3 * RADIUS) * BOX * VOXEL_SIZE
    again = [
        *GRAPHWIRE,
        "run",
        "result",
        "-o",
        "result",
        "--overwrite",
        "--mask-ball",
        *ball.round(1),
    ]
    cost, run = watch(again, folder)["focus"], gw.load_run(folder / "result")
    figures = [count, f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}", run.class_count]
    if (classes := run.focus.classes) is None:
        return [*figures, "", ""]
    right = np.mean(classes.number[:, 0] == particles.table["graphwireTrueClass"])
    return [*figures, f"{right:.1%}", f"{classes.shares[1]:.3f} ± {2 * classes.errors[1]:.3f}"]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[6000, 24_000])
    parser.add_argument("--snr", type=float, default=0.1)
    options, rows = parser.parse_args(), []
    for count in options.counts:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(measured(Path(scratch), count, options.snr))
    print_table(["particles", "seconds", "GB", "classes", "right", f"share, of {SHARE}"], rows)


if __name__ == "__main__":
    main()

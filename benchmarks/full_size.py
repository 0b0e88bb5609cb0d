"""Time and memory of `--map-box full`, on a molecule that has signal up to the last shell.

The default case needs about 4 GB in the temporary folder, which TMPDIR can move.
"""

import json
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
from measure import GRAPHWIRE, accuracy, print_table, simulate, warm_up, watch

from napari_graphwire.images.fourier import resample
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.simulate.sample import sample_volume


def grainy_molecule(box: int) -> np.ndarray:
    """The sample's molecule, made of point atoms."""
    density = np.maximum(resample(sample_volume(), box, 3), 0)
    return np.random.default_rng(0).poisson(0.01 * density).astype(np.float32)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--box", type=int, default=256)
    parser.add_argument("--snr", type=float, default=0.02)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        warm_up(folder)
        write_volume(folder / "map.mrc", grainy_molecule(options.box), 300 / options.box)
        recipe = Namespace(map=folder / "map.mrc", snr=options.snr, realistic=False)
        stars = simulate(folder, recipe, options.count, options.box)
        costs = watch([*GRAPHWIRE, "run", *stars, "-o", "result", "--map-box", "full"], folder)
        rounds = json.loads((folder / "result/summary.json").read_text())["resolution_rounds_shell"]
        print(f"{accuracy(folder / 'result')}; shell after each round: {rounds}")
    rows = [[step, f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}"] for step, cost in costs.items()]
    print_table(["step", "s", "GB"], rows)


if __name__ == "__main__":
    main()

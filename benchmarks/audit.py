"""The time of an audit of a refinement's table, of a default run on it, and of a model's fit.

The fit's cost is the difference between making the default run's map again with the model and
without it.
"""

import os
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from measure import GRAPHWIRE, print_table, warm_up, watch

import napari_graphwire as gw


def timed(folder: Path, *words: object) -> list[float]:
    """The seconds of `graphwire run` on the clock, and on the processors."""
    before = os.times()
    clock = watch([*GRAPHWIRE, "run", *words], folder)["total"].seconds
    after = os.times()
    used = after.children_user + after.children_system
    return [clock, used - before.children_user - before.children_system]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="particles with angles")
    parser.add_argument("--symmetry", default="C1")
    parser.add_argument("--model", type=Path, help="a PDB or mmCIF file of the molecule")
    options = parser.parse_args()
    given = options.table.resolve(), "--symmetry", options.symmetry
    with tempfile.TemporaryDirectory() as name:
        warm_up(folder := Path(name))
        times = {
            "default run": timed(folder, *given, "-o", "default"),
            "audit": timed(folder, *given, "-o", "audit", "--poses", "input"),
        }
        if options.model:
            gw.save_run(gw.load_run(folder / "default").without("reconstruct"), folder / "posed")
            plain = timed(folder, "posed", "-o", "plain")
            fitted = timed(folder, "posed", "-o", "fitted", "--model", options.model.resolve())
            times["added by the model"] = [a - b for a, b in zip(fitted, plain, strict=True)]
    rows = [[name, *(f"{each:.1f}" for each in pair)] for name, pair in times.items()]
    print_table(["job", "seconds", "processor seconds"], rows)


if __name__ == "__main__":
    main()

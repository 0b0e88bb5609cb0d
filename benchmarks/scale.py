"""Time, memory and accuracy of the whole command as the particles grow in number and size.

The default cases need about 12 GB in the temporary folder, which TMPDIR can move.
"""

import tempfile
from pathlib import Path

import numpy as np
from measure import GRAPHWIRE, STEPS, accuracy, data_parser, print_table, simulate, warm_up, watch

import napari_graphwire as gw
from napari_graphwire.graph.in_plane import match_all
from napari_graphwire.images.components import matching_signals


def recall(run: gw.Run) -> float:
    """The share of a sample of particles' exact nearest neighbours that the first graph holds."""
    prepared, graph, count = run.prepared, run.graph, run.graph.node_count
    signals, offset = matching_signals(prepared.coefficients, prepared.signal_power)
    rows = np.random.default_rng(0).choice(count, min(count, 256), replace=False)
    affinity = match_all(signals[rows], signals, prepared.frequencies).max(axis=0) - offset
    affinity[np.arange(len(rows)), rows] = -np.inf
    exact = np.argsort(-affinity, axis=1)[:, : run.settings.neighbors]
    keys = np.minimum(rows[:, None], exact) * count + np.maximum(rows[:, None], exact)
    return float(np.isin(keys, graph.keys).mean())


def main() -> None:
    parser = data_parser(__doc__)
    cases = ["10000x128", "100000x128", "10000x384"]
    parser.add_argument("cases", nargs="*", default=cases, metavar="COUNTxBOX")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
    rows, snr, first = [], options.snr, None
    for case in options.cases:
        count, box = map(int, case.split("x"))
        # The same signal in more pixels has a lower SNR, so every case is as hard as one of 128.
        options.snr = snr * (128 / box) ** 2
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            stars = simulate(folder, options, count, box)
            costs = watch([*GRAPHWIRE, "run", *stars, "-o", "result"], folder)
            found = recall(gw.load_run(folder / "result"))
            result = f"{accuracy(folder / 'result')}; recall {found:.1%}"
        seconds, gigabytes = costs["total"]
        first = first or seconds
        totals = [f"{seconds:.1f}", f"{seconds / first:.1f}", f"{gigabytes:.2f}", result]
        rows.append([f"{count:,} of {box} px", *(costs[step].seconds for step in STEPS), *totals])
        print(*rows[-1], sep=" | ", flush=True)
    print_table(["particles", *STEPS, "total s", "times the first", "GB", "poses"], rows)


if __name__ == "__main__":
    main()

"""Time, memory and accuracy of the whole command as the particles grow in number and size.

The default cases need about 12 GB in the temporary folder, which TMPDIR can move. Other flags,
such as --subset=100000, go to `graphwire run`.
"""

import tempfile
from pathlib import Path

import numpy as np
from measure import GRAPHWIRE, STEPS, accuracy, data_parser, print_table, simulate, warm_up, watch

import napari_graphwire as gw
from napari_graphwire.graph.in_plane import match_all, match_pairs
from napari_graphwire.images.components import matching_signals
from napari_graphwire.pipeline.subset import narrowed


def recall(run: gw.Run) -> str:
    """The share of some particles' exact nearest neighbours that the first graph holds.

    They are the best on the search's grid of angles, and then the best when finely aligned.
    """
    run = run if run.subset is None else narrowed(run)
    prepared, graph, count = run.prepared, run.graph, run.graph.node_count
    signals, offset = matching_signals(prepared.coefficients, prepared.signal_power)
    rows, wanted = (
        np.random.default_rng(0).choice(count, min(count, 256), False),
        run.settings.neighbors,
    )
    matches = match_all(signals[rows], signals, prepared.frequencies)
    affinity = matches.max(axis=0) - offset
    affinity[np.arange(len(rows)), rows] = -np.inf
    best = np.argsort(-affinity, axis=1)[:, : 10 * wanted]
    mirrored = np.take_along_axis(matches.argmax(axis=0), best, axis=1)
    fine = (
        match_pairs(signals[rows], signals, prepared.frequencies, best, mirrored)[0] - offset[best]
    )
    shares = []
    for order in (best, np.take_along_axis(best, np.argsort(-fine, axis=1), axis=1)):
        low, high = np.sort(np.broadcast_arrays(rows[:, None], order[:, :wanted]), axis=0)
        shares.append(np.isin(low * count + high, graph.keys).mean())
    return "{:.1%} on the grid, {:.1%} finely".format(*shares)


def main() -> None:
    parser = data_parser(__doc__)
    cases = ["10000x128", "100000x128", "10000x384"]
    parser.add_argument("cases", nargs="*", default=cases, metavar="COUNTxBOX")
    options, flags = parser.parse_known_args()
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
            costs = watch([*GRAPHWIRE, "run", *stars, "-o", "result", *flags], folder)
            found = recall(gw.load_run(folder / "result"))
            result = f"{accuracy(folder / 'result')}; recall {found}"
        seconds, gigabytes = costs["total"]
        first = first or seconds
        totals = [f"{seconds:.1f}", f"{seconds / first:.1f}", f"{gigabytes:.2f}", result]
        rows.append([f"{count:,} of {box} px", *(costs[step].seconds for step in STEPS), *totals])
        print(*rows[-1], sep=" | ", flush=True)
    print_table(["particles", *STEPS, "total s", "times the first", "GB", "poses"], rows)


if __name__ == "__main__":
    main()

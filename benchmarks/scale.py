"""Time, memory and accuracy of the whole command as the particles grow in number and size.

The default cases need about 12 GB in the temporary folder, which TMPDIR can move.
"""

import tempfile
from pathlib import Path

from measure import GRAPHWIRE, accuracy, data_parser, print_table, simulate, warm_up, watch

from napari_graphwire.pipeline.settings import STEPS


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
            result = accuracy(folder / "result")
        seconds, gigabytes = costs["total"]
        first = first or seconds
        totals = [f"{seconds:.1f}", f"{seconds / first:.1f}", f"{gigabytes:.2f}", result]
        rows.append([f"{count:,} of {box} px", *(costs[step].seconds for step in STEPS), *totals])
        print(*rows[-1], sep=" | ", flush=True)
    print_table(["particles", *STEPS, "total s", "times the first", "GB", "poses"], rows)


if __name__ == "__main__":
    main()

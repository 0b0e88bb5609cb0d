"""Each step's time and peak memory, beside ASPIRE's."""

import sys
import tempfile
from pathlib import Path

from measure import (
    GRAPHWIRE,
    STEPS,
    Cost,
    accuracy,
    data_parser,
    print_table,
    simulate,
    warm_up,
    watch,
)


def cells(cost: Cost | None) -> list[str]:
    return [f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}"] if cost else ["", ""]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("star", nargs="?", type=Path, help="particles, in place of a simulation")
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--box", type=int, default=129)
    parser.add_argument("--symmetry", default="C1")
    text = "class averages for ASPIRE, whose time grows with their cube; 0 leaves ASPIRE out"
    parser.add_argument("--averages", type=int, default=1000, help=text)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        given = options.star and [options.star.resolve()]
        stars = given or simulate(folder, options, options.count, options.box)
        warm_up(folder)
        flags = ["-o", "result", "--symmetry", options.symmetry, "--device", "cpu"]
        ours = watch([*GRAPHWIRE, "run", *stars, *flags], folder)
        print(f"Result: {accuracy(folder / 'result')}")
        peer = [sys.executable, Path(__file__).resolve().with_name("aspire_peer.py")]
        star = folder / "result" / "particles.star" if len(stars) > 1 else stars[0]
        theirs = watch([*peer, star, options.averages], folder) if options.averages else {}

    rows = [[step, *cells(ours[step]), *cells(theirs.get(step))] for step in (*STEPS, "total")]
    rest = ours["total"].seconds - sum(ours[step].seconds for step in STEPS)
    rows.insert(-1, ["start and save", f"{rest:.1f}", *[""] * 3])
    print_table(["step", "s", "GB", "ASPIRE s", "ASPIRE GB"], rows)
    if theirs:
        ratio = theirs["total"].seconds / ours["total"].seconds
        print(f"\nASPIRE takes {ratio:.1f} times as long, to pose {options.averages:,} averages.")


if __name__ == "__main__":
    main()

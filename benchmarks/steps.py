"""Each step's time, peak memory and share of the matrix-product peak, beside ASPIRE's."""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import torch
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
from torch.utils._python_dispatch import TorchDispatchMode

import napari_graphwire as gw
from napari_graphwire.compute import threads
from napari_graphwire.compute.context import computing

_PRODUCTS = {"mm": 0, "bmm": 0, "addmm": 1, "addmm_": 1, "baddbmm": 1, "baddbmm_": 1}
"""PyTorch's dense products, with the place of the left factor among the arguments."""


def peak_flops() -> float:
    """The best float32 rate of square products, one on each core."""
    size, jobs = 2048, [()] * 2 * threads.core_count()
    matrix, rates = torch.rand(size, size), []
    with computing():
        for _ in range(5):
            start = time.perf_counter()
            list(threads.map_threads(torch.mm, jobs, (matrix, matrix)))
            rates.append(len(jobs) * 2 * size**3 / (time.perf_counter() - start))
    return max(rates)


def count_flops(stars: list[Path], symmetry: str) -> dict[str, float]:
    """The operations in each step's dense products. Counting is slow, so this run is not timed."""
    counts, by_step = [], {}

    class Counter(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            place = _PRODUCTS.get(function.overloadpacket.__name__)
            if place is not None and args[place].layout == torch.strided:
                per_entry = args[place].shape[-1] * (8 if result.is_complex() else 2)
                counts.append(result.numel() * per_entry)
            return result

    def counted(function, *arguments, **options):
        with Counter():
            return function(*arguments, **options)

    class CountingPool(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(counted, function, *arguments)

    def on_step(step, run):
        by_step[step] = sum(counts)
        counts.clear()

    with patch.object(threads, "ThreadPoolExecutor", CountingPool):
        counted(gw.run_job, stars, symmetry=symmetry, device="cpu", on_step=on_step)
    return by_step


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
        peak, flops = peak_flops(), count_flops(stars, options.symmetry)
        print(f"Matrix-product peak: {peak / 1e9:.0f} GFLOP/s", flush=True)
        peer = [sys.executable, Path(__file__).resolve().with_name("aspire_peer.py")]
        star = folder / "result" / "particles.star" if len(stars) > 1 else stars[0]
        theirs = watch([*peer, star, options.averages], folder) if options.averages else {}

    flops["total"] = sum(flops.values())
    rows = []
    for step in (*STEPS, "total"):
        share = flops[step] / peak / max(ours[step].seconds, 0.05)
        work = [f"{flops[step] / 1e9:.0f}", f"{share:.0%}"]
        rows.append([step, *cells(ours[step]), *work, *cells(theirs.get(step))])
    rest = ours["total"].seconds - sum(ours[step].seconds for step in STEPS)
    rows.insert(-1, ["start and save", f"{rest:.1f}", *[""] * 5])
    print_table(["step", "s", "GB", "GFLOP", "of peak", "ASPIRE s", "ASPIRE GB"], rows)
    if theirs:
        ratio = theirs["total"].seconds / ours["total"].seconds
        print(f"\nASPIRE takes {ratio:.1f} times as long, to pose {options.averages:,} averages.")


if __name__ == "__main__":
    main()

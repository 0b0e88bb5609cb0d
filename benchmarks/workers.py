"""A run on one dask worker and on two: the time, where the work is done, and what is sent.

    python benchmarks/workers.py particles.star

The workers are local processes with one thread each.
"""

import pickle
import subprocess
import sys
import tempfile
import time
from argparse import SUPPRESS, ArgumentParser
from collections import defaultdict
from pathlib import Path

import psutil
from distributed import Client, LocalCluster
from measure import GRAPHWIRE, print_table, warm_up, watch


def traffic(star: Path, address: str) -> None:
    """Run as the client, and count the bytes of each kind of round."""
    import napari_graphwire as gw
    from napari_graphwire.compute import cluster

    totals = defaultdict(lambda: [0, 0, 0])
    submit, spread, current = cluster._submit, cluster._map_on_cluster, []

    def counted_submit(client, *task, **options):
        current[0][1] += len(task[-1])
        return submit(client, *task, **options)

    def counted_map(client, orders, function, *rest):
        own = totals[f"{function.__module__.split('.')[-1]}.{function.__name__}"]
        own[0] += 1
        current[:] = [own]
        for result in spread(client, orders, function, *rest):
            buffers = []
            text = pickle.dumps(result, 5, buffer_callback=buffers.append)
            own[2] += len(text) + sum(buffer.raw().nbytes for buffer in buffers)
            yield result
            current[:] = [own]

    cluster._submit, cluster._map_on_cluster = counted_submit, counted_map
    gw.run_job(star, scheduler=address)
    rows = [
        [name, rounds, f"{sent / rounds / 1e6:.1f}", f"{back / rounds / 1e6:.1f}"]
        for name, (rounds, sent, back) in totals.items()
    ]
    print_table(["work", "rounds", "MB sent in each", "MB back in each"], rows)


def processor_seconds(pids: list[int], children: bool = False) -> float:
    times = [psutil.Process(pid).cpu_times() for pid in pids]
    return sum(
        t.children_user + t.children_system if children else t.user + t.system for t in times
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("star", type=Path)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--bytes", action="store_true", help="count the bytes, in one more run")
    parser.add_argument("--client-of", help=SUPPRESS)
    options = parser.parse_args()
    star, rows, me = options.star.resolve(), [], [psutil.Process().pid]
    if options.client_of:
        return traffic(star, options.client_of)
    with tempfile.TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    for count in options.workers:
        with LocalCluster(n_workers=count, **local) as cluster, Client(cluster) as client:
            pids, address = (
                list(client.run(lambda: psutil.Process().pid).values()),
                cluster.scheduler_address,
            )
            before = processor_seconds(pids), processor_seconds(me, True), time.process_time()
            with tempfile.TemporaryDirectory() as scratch:
                command = [*GRAPHWIRE, "run", star, "-o", "result", "--scheduler", address]
                cost = watch(command, Path(scratch))["total"]
            after = processor_seconds(pids), processor_seconds(me, True), time.process_time()
            theirs, own, scheduler = (b - a for a, b in zip(before, after, strict=True))
            spent = [f"{seconds:.0f}" for seconds in (cost.seconds, theirs, own, scheduler)]
            rows.append([count, *spent, f"{theirs / (theirs + own):.0%}", f"{cost.gigabytes:.2f}"])
            if options.bytes and count == options.workers[-1]:
                subprocess.run([sys.executable, __file__, star, "--client-of", address], check=True)
    header = ["workers", "s", "workers' CPU s", "client's", "scheduler's", "workers' share"]
    return print_table([*header, "client's GB"], rows)


if __name__ == "__main__":
    main()

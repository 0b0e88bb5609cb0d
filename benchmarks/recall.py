"""How many of the exact nearest neighbours the pooled search finds, for a sample of particles."""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np

import napari_graphwire as gw
from napari_graphwire.graph.alignment import match_all
from napari_graphwire.images.components import matching_signals


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="a result folder of the default method")
    run = gw.load_run(parser.parse_args().result)
    prepared, graph, count = run.prepared, run.graph, run.graph.node_count
    signals, offset = matching_signals(prepared.coefficients, prepared.signal_power)
    rows = np.random.default_rng(0).choice(count, min(count, 256), replace=False)
    affinity = match_all(signals[rows], signals, prepared.frequencies).max(axis=0) - offset
    affinity[np.arange(len(rows)), rows] = -np.inf
    exact = np.argsort(-affinity, axis=1)[:, : run.settings.neighbors]
    keys = np.minimum(rows[:, None], exact) * count + np.maximum(rows[:, None], exact)
    print(f"Recall over {len(rows)} of {count:,} particles: {np.isin(keys, graph.keys).mean():.1%}")


if __name__ == "__main__":
    main()

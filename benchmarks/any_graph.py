"""How well, and how fast, each prior cleans a graph with 20% as many random edges added.

python benchmarks/any_graph.py [SEEDS]
"""

import sys
import time

import numpy as np

from napari_graphwire.simulate.manifolds import GRIDS, MANIFOLDS, manifold_graph, with_random_edges
from napari_graphwire.workflows.any_graph import rewire_graph

NODES = dict.fromkeys(MANIFOLDS, 2000) | dict.fromkeys(GRIDS, 900) | {"circle": 1000}


def trial(prior: str, seed: int) -> tuple[float, float, float]:
    """Percent of the added edges removed, percent of the true ones kept, and seconds."""
    rng = np.random.default_rng(1000 + seed)
    graph, added = with_random_edges(manifold_graph(prior, NODES[prior], 10, rng)[1], 0.2, rng)
    start = time.perf_counter()
    kept = rewire_graph(np.column_stack([graph.source, graph.target]), prior).kept
    return 100 * np.mean(~kept[added]), 100 * np.mean(kept[~added]), time.perf_counter() - start


def main(seeds: int) -> None:
    print("| prior | nodes | added edges removed | true edges kept | seconds |")
    print("| --- | --- | --- | --- | --- |")
    for prior, nodes in NODES.items():
        removed, kept, seconds = np.transpose([trial(prior, seed) for seed in range(seeds)])
        shares = (f"{share.mean():.1f}% ({share.min():.1f}%)" for share in (removed, kept))
        print(f"| `{prior}` | {nodes:,} | {' | '.join(shares)} | {np.median(seconds):.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)

"""How the scorer ranks the edges of finished runs, and what the rewiring does to their averages.

Each run's own poses and map are the judge, so it serves for real particles.

    python benchmarks/scorer.py RESULT [RESULT ...]
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import napari_graphwire as gw
from napari_graphwire.core.geometry import in_plane
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.pipeline.edge_weights import rewired_averagings
from napari_graphwire.pipeline.steps.denoise import without_a_map
from napari_graphwire.review.pictures import MapProjections
from napari_graphwire.sorting.neighbourhoods import Averaging

GOOD_DEG, BAD_DEG, SAMPLE = 15, 30, 600


def ranking(run):
    """The share of good first edges between trusted particles, and both AUCs."""
    graph, found = run.image_edges.graph.select(slice(run.graph.edge_count)), run.orientation
    claimed = in_plane(graph.angle, graph.mirrored) @ found.poses[graph.target]
    apart = pose_errors_deg(found.poses[graph.source], claimed, symmetry_group(run.symmetry))
    clear = np.minimum(found.trust[graph.source], found.trust[graph.target]) >= 0.5
    good = apart[clear] < GOOD_DEG
    judged = good | (apart[clear] > BAD_DEG)
    aucs = (roc_auc_score(good[judged], x[clear][judged]) for x in (run.graph.affinity, run.scores))
    return good.mean(), *aucs


def denoised_error(run, averagings):
    """Squared, over the signal's power, against the map's projections for trusted particles."""
    images = without_a_map(run, averagings, run.orientation.radius_px / run.prepared.box)
    rows = np.flatnonzero(run.orientation.trust >= 0.5)
    rows = rows[:: -(-len(rows) // SAMPLE)]
    both = (
        x - x.mean(axis=(1, 2), keepdims=True) for x in (images[rows], MapProjections(run)[rows])
    )
    return 1 - np.corrcoef([x.ravel() for x in both])[0, 1] ** 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="+")
    print("good | affinity AUC | scorer AUC | error before | after | their ratio | stated gain")
    for folder in parser.parse_args().results:
        run = gw.load_run(folder)
        shifts, ones = run.prepared.origins / run.prepared.box, np.ones((1, run.graph.edge_count))
        before = denoised_error(run, [Averaging(shifts, run.graph, ones)])
        after = denoised_error(run, rewired_averagings(run))
        figures = *ranking(run), before, after, before / after, run.gain.rewired if run.gain else 0
        print(*(f"{value:.3f}" for value in figures), folder.name, sep=" | ", flush=True)


if __name__ == "__main__":
    main()

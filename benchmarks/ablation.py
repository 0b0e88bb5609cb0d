"""What the scorer earns: the same search for poses, on graphs rewired in four ways."""

from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import print_table
from sklearn.metrics import roc_auc_score

import napari_graphwire as gw
from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.structures import Status, unchanged
from napari_graphwire.graph.transport import arcs_of
from napari_graphwire.poses.pose_graph import edge_geometry
from napari_graphwire.poses.registration import register_poses

C1 = np.eye(3)[None]


def variants(ours: gw.Run):
    """Yield a name, a rewired run, and the scores of its first graph."""
    graph, plain = ours.graph, replace(ours, realigned=None)
    ones = np.ones(graph.edge_count, np.float32)
    yield "no rewiring", replace(plain, rewiring=unchanged(graph, ones)), None

    # Jaccard's index, cut to as many edges as our scorer keeps; it weights the edges as ours does.
    shared, degree = walk_sums(arcs_of(graph), ones)[:, 0, 0], graph.degree()
    jaccard = (shared / (degree[graph.source] + degree[graph.target] - shared)).astype(np.float32)
    cut = jaccard < np.quantile(jaccard, np.mean(ours.rewiring.status[: len(ones)] != Status.KEPT))
    rewiring = replace(unchanged(graph, jaccard), status=cut.astype(np.int8))
    yield "common neighbours", replace(plain, rewiring=rewiring), jaccard

    paper = gw.run_step(ours.with_settings(gw.Settings(method="paper")), "rewire")
    unweighted = replace(paper.rewiring, score=np.ones_like(paper.scores))
    yield "the paper's scorer", replace(plain, graph=paper.graph, rewiring=unweighted), paper.scores
    yield "ours", ours, ours.scores


def lengths(graph, true: np.ndarray) -> np.ndarray:
    """Degrees between the views of each edge; 180 where it touches junk."""
    return np.nan_to_num(edge_geometry(graph, true, C1)[0], nan=180)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("star", type=Path, help="particles of a molecule without symmetry")
    parser.add_argument("truth", type=Path, help="the same particles with their true angles")
    parser.add_argument("--junk-column", help="of the truth's table: 1 for a box with no particle")
    options = parser.parse_args()
    truth = gw.read_particles(options.truth, options.star.parent)
    true = truth.poses.copy()
    if options.junk_column:
        true[truth.table[options.junk_column].to_numpy(int) == 1] = np.nan
    inlier = np.isfinite(true[:, 0, 0])
    ours = gw.run_step(gw.Run(gw.read_particles(options.star)), "rewire")
    rows = []
    for name, run, scores in variants(ours):
        apart = lengths(run.graph, true)
        clear = ((apart < 10) | (apart > 20)) & (
            inlier[run.graph.source] | inlier[run.graph.target]
        )
        auc = "" if scores is None else f"{roc_auc_score(apart[clear] < 10, scores[clear]):.3f}"
        final = run.rewiring.final
        spurious = np.mean(lengths(final, true)[inlier[final.source] | inlier[final.target]] > 30)
        rows.append([name, auc, f"{spurious:.1%}", f"{np.mean(final.degree()[inlier] >= 10):.1%}"])
        for refine in (False, True):
            posed = gw.run_step(replace(run, settings=gw.Settings(refine=refine)), "orient")
            errors = register_poses(posed.poses, true, C1)[0][inlier]
            rows[-1].append(f"{np.median(errors):.1f}, {np.mean(errors < 15):.1%}")
        print(*rows[-1], sep=" | ", flush=True)
    poses = ["unrefined: median, within 15", "refined"]
    print_table(["rewiring", "AUC", "spurious", "covered", *poses], rows)


if __name__ == "__main__":
    main()

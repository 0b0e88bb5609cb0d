"""The shipped scorer's probabilities against the share of good edges, on unseen phantoms."""

import numpy as np
from measure import PICKED, print_table

import napari_graphwire as gw
from napari_graphwire.poses.pose_graph import borne_out, edge_geometry, near_deg
from napari_graphwire.simulate.phantoms import phantom

CASES = [(1000, 10), (1000, 100), (5000, 10), (5000, 50), (30_000, 20)]
PICKED_CASES = [(1000, 20), (5000, 50)]
PICKED_GAIN = 3  # on the SNR, for as many edges in doubt
MOLECULES = {"round": 0.12, "elongated": 0.08, "flat": 0.08}
"""Shapes, each with an SNR at which many edges are in doubt."""


def main() -> None:
    rows = []
    cases = [(*case, False) for case in CASES] + [(*case, True) for case in PICKED_CASES]
    for count, neighbors, picked in cases:
        scores, labels = [], []
        for seed, (shape, snr) in enumerate(MOLECULES.items()):
            simulation = gw.SimulationSettings(
                count=count, snr=snr * PICKED_GAIN**picked, seed=seed, **PICKED if picked else {}
            )
            particles = gw.simulate_particles(phantom(seed, shape), simulation)
            run = gw.run_step(gw.Run(particles, gw.Settings(neighbors=neighbors)), "score")
            geometry = edge_geometry(run.graph, particles.poses, np.eye(3)[None])
            labels.append(borne_out(run.graph, *geometry, near_deg(count, neighbors)))
            scores.append(run.scores)
        score, good = np.concatenate(scores), np.concatenate(labels)
        bins = np.minimum(score * 10, 9).astype(int)
        error = np.abs(np.bincount(bins, score - good)).sum() / len(score)
        rows.append(
            [
                f"{count:,}" + " picks" * picked,
                neighbors,
                *(f"{x:.2f}" for x in (score.mean(), good.mean(), error)),
            ]
        )
    print_table(["particles", "K", "mean score", "share good", "calibration error"], rows)


if __name__ == "__main__":
    main()

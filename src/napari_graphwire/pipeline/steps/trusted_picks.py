"""What share of each micrograph's picks a reliable map trusts."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.pose_graph import TRUSTED


def count_trusted_picks(run: Run, _: Handover, progress: Progress) -> Run:
    """A cut-off on that share can change the picks, so that the steps from "extract" come again."""
    picking, cut, found = run.picking, run.extraction, run.orientation
    if not (picking and cut and found and found.reliable) or run.picks_again or run.has_newer_picks:
        return run
    judged = np.delete(np.arange(len(found.trust)), list(run.decisions.excluded))
    own = cut.places[judged, 0]
    counts, trusted = np.bincount(own), np.bincount(own, found.trust[judged] >= TRUSTED)
    shares = {cut.stamps[i]: float(trusted[i] / counts[i]) for i in np.flatnonzero(counts)}
    return run.with_picking(replace(picking, trusted=dict(picking.trusted) | shares))

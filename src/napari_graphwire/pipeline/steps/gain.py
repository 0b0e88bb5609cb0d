"""What the rewiring has bought, as a reliable map shows it."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.pipeline.edge_weights import rewired_averagings
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.sorting.neighbourhoods import THRESHOLDS, Averaging, Gain, average_errors

_SAMPLE = 150  # trusted particles of the largest class
_MEASURED = THRESHOLDS[[0, 6, 10, 14, 17, 19, 20]]  # The gain at the others lies between theirs.


def measure_gain(run: Run, handover: Handover, progress: Progress) -> Run:
    """Poses that were not refined come from the averages, so they cannot judge them."""
    prepared, first = run.prepared, run.graph
    assert prepared and first and handover.found
    members, solution = handover.found.classes[0]
    model = solution.model
    own = np.flatnonzero((model.trust >= TRUSTED) & (first.degree()[members] > 0))
    is_refined = run.settings.method == "default" and run.settings.refine and model.maps
    if not (is_refined and len(own) and solution.is_molecule) or run.picks_again:
        return run
    progress("Measuring what the rewiring has gained", 0.0)
    own = own[:: -(-len(own) // _SAMPLE)]
    rows, sample = members[own], replace(model.part(own), maps=model.maps)
    observed = observations(run, prepared)
    near = first.select(np.isin(first.source, rows) | np.isin(first.target, rows))
    plain = Averaging(prepared.origins / prepared.box, near, np.ones((1, near.edge_count), "f4"))
    (before,) = average_errors(observed, [plain], rows, sample)
    rewired = rewired_averagings(run, [None, *_MEASURED], rows)
    after = average_errors(observed, rewired, rows, sample)
    gains = before / (after + 1e-9)
    by_threshold = np.interp(THRESHOLDS, _MEASURED, gains[1:])
    return replace(run, gain=Gain(float(gains[0]), by_threshold, float(before)))

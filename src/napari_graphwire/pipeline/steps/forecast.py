"""A part of the reconstruct step: full-size half maps of growing subsets, and the forecast."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.maps.directional import typical_reach
from napari_graphwire.maps.forecast import AHEAD_LEVELS, SHARES, Forecast, fitted_forecast
from napari_graphwire.maps.fsc import lasting_crossing
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.extend import (
    full_size_fits,
    full_size_model,
    full_size_stream,
)
from napari_graphwire.poses.full_size import full_size_round, masked_fsc, next_band
from napari_graphwire.poses.pose_graph import TRUSTED


def forecast(
    run: Run, masked: tuple[np.ndarray, np.ndarray], curve: np.ndarray, progress: Progress
) -> Forecast | None:
    """For one class, its `masked` half maps and their FSC. None unless it states a resolution."""
    found, state, shell = run.orientation, run.extension, run.resolution_shell
    if not (found and state and shell):
        return None
    model = full_size_model(run, full_size_stream(run, state), full_size_fits(state))
    limit, draw = len(curve) - 1, np.random.default_rng(0).random(len(found.trust))
    band, points = next_band(curve, limit), []
    for share in SHARES:
        stage = span(progress, share / 2 / SHARES[-1], share / SHARES[-1])
        stage("Making the forecast", 0)
        subset = replace(model, weight=model.weight * (draw < share))
        if len(np.unique(found.half[subset.weight > 0])) == 2:
            half_maps = full_size_round(subset, None, band, run.map_box, stage)[1]
            own = masked_fsc(half_maps, model.problem.radius_fraction, band)[1]
            count = np.count_nonzero(found.trust[draw < share] >= TRUSTED)
            points.append((max(count, 1), min(lasting_crossing(own), shell)))
    counts, shells = np.transpose([*points, (np.count_nonzero(found.trust >= TRUSTED), shell)])
    ahead = typical_reach(*masked, curve, AHEAD_LEVELS)
    return fitted_forecast(counts, shells, ahead, found.shared_shell, limit)

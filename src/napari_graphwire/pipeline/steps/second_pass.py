"""A second pass makes the graph again, of particles that the first map has centred and sorted."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.images.components import principal_components
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import described_by
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.verdict import verdict
from napari_graphwire.sorting.mixtures import Sorted

# Any one of these makes a second pass worth its time. Lengths are in particle radii.
_MOVED, _JUNK_SHARE, _RADIUS_CHANGE = 0.06, 0.12, 0.2


def recentre(run: Run, handover: Handover, progress: Progress) -> Run:
    """Where a second pass pays, `run` with new components. No pose enters them."""
    assert run.prepared is not None and handover.found is not None
    if not _second_pass_pays(run, handover.found):
        return run
    progress("Building the graph again", 0.0)
    model = handover.found.classes[0].solution.model
    observed, shifts, junk = model.problem.observed, model.fits.shifts, _junk(run, model)
    radius = model.problem.radius_fraction
    handover.components = principal_components(observed.part(~junk), shifts[~junk], radius)
    fields = described_by(handover.components, observed, shifts, radius, run.prepared.box)
    return replace(run, prepared=replace(run.prepared, left_out=junk, **fields))


def _second_pass_pays(run: Run, found: Sorted) -> bool:
    """Whether a right map has moved the particles, found junk or changed the radius by enough."""
    assert run.prepared is not None
    prepared, box, settings = run.prepared, run.prepared.box, run.settings
    model, evidence, *_ = found.classes[0].solution
    if settings.method != "default" or not settings.refine or prepared.left_out is not None:
        return False
    # It leaves out what does not fit the map, and so would lose other molecules.
    if len(found.classes) > 1 or found.mixture:
        return False
    junk, radius = _junk(run, model), model.problem.radius_fraction
    if not verdict(evidence | prepared.rings)[0] or np.sum(~junk) <= 2 * settings.neighbors:
        return False
    moves = np.linalg.norm(model.fits.shifts - prepared.origins / box, axis=1) / radius
    return bool(
        np.sqrt(np.average(moves**2, weights=model.weight)) > _MOVED
        or np.mean(junk & (model.genuine < 0.5)) > _JUNK_SHARE
        or abs(prepared.radius_px / box / radius - 1) > _RADIUS_CHANGE
    )


def _junk(run: Run, model: Model) -> np.ndarray:
    """(count,) the boxes that do not fit the map.

    Manual decisions can be undone, so their particles stay in the graph.
    """
    junk = model.graph_trust < TRUSTED
    junk[[*run.decisions.excluded, *(end for edge in run.decisions.keep for end in edge)]] = False
    return junk

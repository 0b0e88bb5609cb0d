"""The pick step: find the particles' diameter, and pick blobs on the micrographs that have none."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.micrographs.blobs import SMALLEST, Blob, fit_blob, pick_blobs
from napari_graphwire.micrographs.passes import (
    binned_micrograph,
    for_each,
    identity,
    remembered,
    remembered_picks,
)
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run

_SAMPLE = 5  # micrographs that the diameter is found on


def pick_micrographs(run: Run, handover: Handover, progress: Progress) -> Run:
    picking, folder = run.picking, handover.folder
    assert picking is not None
    blob = picking.blob or _fitted_blob(picking, folder, span(progress, 0, 0.25))
    diameter, new = replace(picking, blob=blob).diameter or blob.size, picking.unpicked

    def pick(index: int) -> np.ndarray:
        def work() -> np.ndarray:
            return pick_blobs(binned_micrograph(picking, index, blob.size), blob, diameter)

        return remembered_picks(folder, ("blobs", identity(picking, index), blob, diameter), work)

    picks = for_each(pick, new, "Picking particles", span(progress, 0.25, 1))
    found = dict(picking.found) | {picking.stamps[i]: p for i, p in zip(new, picks, strict=True)}
    return replace(run, picking=replace(picking, blob=blob, found=found))


def _fitted_blob(picking: Picking, folder: Path, progress: Progress) -> Blob:
    usable = [index for index in range(picking.count) if not picking.problem(index)]
    spread = np.unique(np.linspace(0, len(usable) - 1, _SAMPLE).round().astype(int))
    sample, diameter = [usable[at] for at in spread], picking.given_diameter

    def work() -> dict[str, Any]:
        least = diameter / 2 if diameter else SMALLEST
        micrographs = for_each(
            lambda index: binned_micrograph(picking, index, least),
            sample,
            "Measuring the particles",
            progress,
        )
        return vars(fit_blob(micrographs, diameter))

    return Blob(
        **remembered(folder, ("blob", [identity(picking, i) for i in sample], diameter), work)
    )

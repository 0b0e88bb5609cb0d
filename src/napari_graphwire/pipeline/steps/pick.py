"""The pick step: find the particles' size and sign, and pick blobs where there are none yet."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.compute.context import computing
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.micrographs.blobs import Blob, pick_blobs
from napari_graphwire.micrographs.cleanness import clean
from napari_graphwire.micrographs.own_picks import better_reading
from napari_graphwire.micrographs.passes import (
    binned_micrograph,
    for_each,
    identity,
    remembered,
    remembered_picks,
)
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.sizes import SMALLEST, SizeProposal, tested_sizes
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run

_SAMPLE = 6  # micrographs that the size is found on
_DETAIL = 1.3  # the sizes are compared on so much finer pixels than they are picked on


def pick_micrographs(run: Run, handover: Handover, progress: Progress) -> Run:
    assert run.picking is not None
    picking, folder = _sized(run.picking, handover.folder, span(progress, 0, 0.4)), handover.folder
    blob, diameter, new = picking.blob, picking.diameter, picking.unpicked
    assert blob and diameter
    if picking.coordinates is not None:
        return replace(run, picking=_with_reading_tested(picking, span(progress, 0.4, 1)))

    def pick(index: int) -> np.ndarray:
        def work() -> np.ndarray:
            return pick_blobs(binned_micrograph(picking, index, blob.size), blob, diameter)

        return remembered_picks(folder, ("blobs", identity(picking, index), blob, diameter), work)

    picks = for_each(pick, new, "Picking particles", span(progress, 0.4, 1))
    found = dict(picking.found) | {picking.stamps[i]: p for i, p in zip(new, picks, strict=True)}
    return replace(run, picking=replace(picking, found=found))


def _with_reading_tested(picking: Picking, progress: Progress) -> Picking:
    """The scale and the handedness of the user's coordinates compete with their alternatives."""
    blob, picks = picking.blob, {index: picking.scored_enough(index) for index in picking.used}
    assert blob is not None
    if not (sample := _spread([index for index, own in picks.items() if len(own)])):
        return picking
    micrographs = for_each(
        lambda index: binned_micrograph(picking, index, blob.size),
        sample,
        "Checking the coordinates",
        progress,
    )
    better = better_reading(picking.reading, micrographs, [picks[i] for i in sample], blob)
    return replace(picking, better_reading=better)


def _spread(indices: list[int]) -> list[int]:
    places = np.linspace(0, len(indices) - 1, min(_SAMPLE, len(indices)))
    return [indices[at] for at in places.round().astype(int)]


def _sized(picking: Picking, folder: Path, progress: Progress) -> Picking:
    """With its blob. The proposals of an open choice stay, for the user to go back to."""
    if picking.blob:
        return picking
    usable = clean(picking, [index for index in range(picking.count) if not picking.problem(index)])
    sample, diameter = _spread(usable), picking.diameter
    dark, is_white = replace(picking, contrast="dark"), picking.is_white

    def work() -> list[dict[str, Any]]:
        least = (diameter / 2 if diameter else SMALLEST) / _DETAIL
        micrographs = for_each(
            lambda index: binned_micrograph(dark, index, least),
            sample,
            "Measuring the particles",
            span(progress, 0, 0.5),
        )
        progress("Trying the likely sizes", 0.5)
        with computing():
            found = tested_sizes(micrographs, diameter, is_white)
        return [
            vars(p) | {"blob": vars(p.blob), "averages": p.averages.round(3).tolist()}
            for p in found
        ]

    key = "sizes", [identity(dark, index) for index in sample], diameter, is_white
    sizes = tuple(
        SizeProposal(Blob(**each["blob"]), each["merit"], np.array(each["averages"], np.float32))
        for each in remembered(folder, key, work)
    )
    return replace(picking, blob=sizes[0].blob, sizes=picking.sizes if diameter else sizes)

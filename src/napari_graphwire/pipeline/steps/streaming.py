"""Passes over a large run's input, in blocks that are read, used and dropped.

Every pass has the same blocks, so a cluster's worker meets those that it has kept.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.core.progress import Progress
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.maps.backprojection import Placement
from napari_graphwire.maps.halves import half_sums
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import working_particles

BLOCK = 4096


def streamed(
    function: Callable[..., Any],
    run: Run,
    chosen: np.ndarray,
    columns: Sequence[np.ndarray],
    shared: tuple,
    progress: Callable[[float], None],
) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield each block of the (count,) `chosen` rows, with what `function` gives for it.

    That gets the block's `WorkingParticles`, its rows of each of `columns`, and `shared`.
    """
    prepared = run.prepared
    assert prepared is not None
    source = working_particles(run, prepared.box, prepared.sign, prepared.noise_power)
    parts = [rows.start + np.flatnonzero(chosen[rows]) for rows in blocks(len(chosen), BLOCK)]
    parts = [rows for rows in parts if len(rows)]
    jobs = ((source.part(rows), *(column[rows] for column in columns)) for rows in parts)
    progress(0)
    for done, result in enumerate(map_blocks(function, jobs, shared)):
        yield parts[done], result
        progress((done + 1) / len(parts))


def streamed_half_sums(
    run: Run, placed: Placement, group: np.ndarray, progress: Progress
) -> list[np.ndarray]:
    """`half_sums` over every particle of one class."""
    found = run.orientation
    assert found is not None
    columns = placed.poses, placed.shifts, placed.contrast, found.weight, found.half
    told = partial(progress, "Making the map")
    parts = streamed(_sums, run, found.weight > 0, columns, (group,), told)
    total = next(parts)[1]
    for _, sums in parts:
        total = [first + second for first, second in zip(total, sums, strict=True)]
    return total


def _sums(
    source: WorkingParticles,
    poses: np.ndarray,
    shifts: np.ndarray,
    contrast: np.ndarray,
    weight: np.ndarray,
    half: np.ndarray,
    group: np.ndarray,
) -> list[np.ndarray]:
    observed, placed = source.read(), Placement(poses, shifts, contrast)
    return half_sums(observed, placed, weight, half, group, observed.shell)

"""The extend step: one round of refinement on the original images, for each unfinished class."""

from dataclasses import replace
from typing import cast

import numpy as np

from napari_graphwire.core.iterations import Iteration, watcher
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import into_asymmetric_unit
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.stream import ParticleStream, surveyed_noise
from napari_graphwire.maps.fsc import filtered, lasting_crossing, signal_share
from napari_graphwire.pipeline.map_results import ExtendedMap, Extension
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import effective_ctf
from napari_graphwire.poses.fits import Fits, placed
from napari_graphwire.poses.full_size import (
    MOST_ROUNDS,
    full_size_round,
    has_settled,
    masked_fsc,
    next_band,
    reach,
)
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import Problem


def extend(run: Run, progress: Progress) -> Extension:
    assert run.prepared is not None and run.orientation is not None
    state, done = run.extension or _start(run), run.extension.round_count if run.extension else 0
    stream, fits, maps = full_size_stream(run, state), full_size_fits(state), []
    this_round = span(progress, 1 - 0.7**done, 1 - 0.7 ** (done + 1))
    for index, (part, last) in enumerate(zip(run.each_class(), state.maps, strict=True)):
        has_map = not run.orientation.classes or run.orientation.classes[index].has_map
        if has_map and not (last and last.finished):
            stage = span(this_round, index / run.class_count, (index + 1) / run.class_count)
            fits, last = _one_round(part, stream, fits, last, _named(stage, done + 1))
        maps.append(last)
    shifts, contrast = fits.shifts.astype(np.float32), fits.contrast.astype(np.float32)
    return Extension(fits.poses, shifts, contrast, state.noise_power, tuple(maps))


def full_size_stream(run: Run, state: Extension) -> ParticleStream:
    assert run.prepared is not None
    optics = effective_ctf(run), run.field_of_view, run.prepared.sign
    box = run.map_box
    return ParticleStream(run.particles.images, *optics, box, state.noise_power, box // 2 - 1)


def full_size_fits(state: Extension) -> Fits:
    return replace(placed(state.poses, state.shifts), contrast=state.contrast)


def full_size_model(run: Run, stream: ParticleStream, fits: Fits) -> Model:
    """Of one class."""
    assert run.prepared is not None and run.orientation is not None
    found, box = run.orientation, run.prepared.box
    geometry = found.radius_px / box, run.symmetry, found.origins / box
    problem = Problem(cast(Observations, stream), *geometry, found.weight > 0, found.half)
    return Model(problem, fits, found.trust, found.weight, found.shared_shell)


def _named(progress: Progress, number: int) -> Progress:
    return lambda _, done: progress(f"Extending the map, round {number}", done)


def _start(run: Run) -> Extension:
    assert run.prepared is not None and run.orientation is not None
    found, box = run.orientation, run.prepared.box
    rows = np.flatnonzero(found.weight > 0)
    noise_power = surveyed_noise(run.particles.images, rows, run.map_box, found.radius_px / box)
    contrast = np.ones(run.particles.count, np.float32)
    return Extension(
        found.poses, found.origins / box, contrast, noise_power, (None,) * run.class_count
    )


def _one_round(
    run: Run, stream: ParticleStream, fits: Fits, last: ExtendedMap | None, progress: Progress
) -> tuple[Fits, ExtendedMap]:
    assert run.prepared is not None and run.orientation is not None
    found, box, limit = run.orientation, run.prepared.box, stream.shell
    model = full_size_model(run, stream, fits)
    problem = model.problem
    # The first round takes it that the FSC holds to the working box's last shell.
    band = next_band(last.fsc if last else np.ones(box // 2), limit)
    before = (last.half_maps, last.fsc) if last else None
    model, half_maps = full_size_round(model, before, band, stream.box, span(progress, 0, 0.8))
    fits, earlier = model.fits, last.rounds if last else ()
    mask, curve = masked_fsc(half_maps, problem.radius_fraction, band)
    is_last = len(earlier) + 1 >= MOST_ROUNDS
    finished = is_last or bool(last and has_settled(last.fsc, curve))
    if finished and band < limit:  # The half maps get every shell, which may yet show signal.
        _, half_maps = full_size_round(model, None, limit, stream.box, span(progress, 0.8, 1))
        mask, curve = masked_fsc(half_maps, problem.radius_fraction, limit)
        finished = is_last or reach(curve) < band
    rounds = (*earlier, lasting_crossing(curve))
    poses, own = fits.poses.copy(), found.weight > 0
    poses[own] = into_asymmetric_unit(poses[own], problem.group)
    if show := watcher.get():
        volume = filtered(half_maps.mean(axis=0) * mask, signal_share(curve))
        show(Iteration(poses[own, 2], found.trust[own], len(rounds), volume, rounds[-1], True))
    return replace(fits, poses=poses), ExtendedMap(half_maps, curve, rounds, finished)

"""The whole job for micrographs: pick, make a first map, pick again with it, and finish."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_graphwire.compute.threads import using_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.io.reading import read_particles
from napari_graphwire.micrographs.picking import PickDecisions, Picking
from napari_graphwire.micrographs.picking_file import SUFFIX, picking_of, read_picking
from napari_graphwire.pipeline.refusals import MIN_COUNT, refuse_early
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.sequence import run_all
from napari_graphwire.pipeline.settings import Settings, machine_settings, settings_up_to
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.report.command import pose_flags
from napari_graphwire.results.folder import writing
from napari_graphwire.results.picking_folder import (
    FIRST_RUN,
    extracted_table,
    load_picking,
    save_picking,
    scratch_folder,
)
from napari_graphwire.results.protection import OtherResults, refuse_other_than_picks
from napari_graphwire.results.reuse import resumed
from napari_graphwire.workflows.folder_run import OnStep, finish_run, saving_to
from napari_graphwire.workflows.picking import extract_particles, extracted_box, pick_micrographs
from napari_graphwire.workflows.repicking import FirstPass, first_pass, oriented, pick_with_map


def run_picking(
    picking: Picking,
    settings: Settings | None = None,
    output: Path | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    on_step: OnStep | None = None,
    on_picking: Callable[[Picking], None] = lambda _: None,
    decided: Callable[[Run], Run] = lambda run: run,
    scratch: Path | None = None,
) -> Run:
    """Take micrographs to a map. `picking_of(run.particles)` gives the picks that it ends with.

    Only blobs are picked again, and only with a reliable map. `on_step` then sees two runs.

    Args:
        settings: The pixel size and the contrast are the picking's affair, and are dropped. The
            picking's own diameter, if it was given one, takes the place of theirs.
        output: The result folder. Without one, the stacks go to `scratch`, and no run is saved.
        on_picking: Called with the picks, before each run on them.
        decided: Gives the last run the user's decisions on its particles.
    """
    settings = settings or Settings()
    if settings.poses == "input":
        raise GraphwireError("Micrographs come without poses. Search for them (--poses search).")
    picking = picking.with_diameter(picking.given_diameter or settings.diameter)
    settings = settings.model_copy(update=picking.own_settings)
    folder = output or scratch or scratch_folder()
    with writing(output) if output else nullcontext(), using_threads(settings.threads):
        if output and not overwrite and (saved := _saved_picks(picking, settings, output)):
            again = Run(extract_particles(saved, settings, folder), settings)
            return finish_run(decided(again), output, False, progress, on_step)
        made_with = None if picking.picker == "map" else tuple(pose_flags(settings))
        picking = pick_micrographs(picking, folder, span(progress, 0, 0.08))
        picking = replace(picking, made_with=made_with)
        if output:
            save_picking(picking, output)
        _refuse_too_few(picking, settings)
        on_picking(picking)
        first, run = None, None
        if picking.picker == "blobs":
            run = _first_run(picking, settings, folder, span(progress, 0.08, 0.65), on_step)
            progress = span(progress, 0.65, 1)
        if run and run.orientation and run.orientation.reliable:
            first = first_pass(run, picking)
            picking, run = pick_with_map(picking, first, folder, span(progress, 0, 0.1)), None
            on_picking(picking)
        if run is None:
            particles = extract_particles(picking, settings, folder, span(progress, 0.1, 0.15))
            run = Run(particles, settings)
        else:
            run = with_finer_pixels(run.with_settings(settings), folder, span(progress, 0, 0.15))
        advance = partial(_advanced, picking, first)
        # The folder was checked before the work began, and holds other particles at most.
        return finish_run(
            decided(run), output, True, span(progress, 0.15, 1), on_step, True, advance
        )


def with_saved_decisions(picking: Picking, folder: Path, overwrite: bool) -> Picking:
    """With the decisions that `folder` holds for these micrographs. They outlast `overwrite`."""
    saved = None
    with suppress(*[GraphwireError] * overwrite):
        saved = load_picking(folder)
    if saved is None or saved.decisions == PickDecisions():
        return picking
    # A micrograph is known by its content or, once that has been mended, by its path.
    known = [dict(zip(each, range(picking.count), strict=True)) for each in _labels(picking)]
    now = {
        index: known[1].get(path, known[0].get(stamp))
        for index, (stamp, path) in enumerate(zip(*_labels(saved), strict=True))
    }
    kept = {index: place for index, place in now.items() if place is not None}
    if not kept and not overwrite:
        raise OtherResults(folder, "manual decisions on other micrographs")
    old = saved.decisions
    return picking.decide(
        exclude=[kept[index] for index in old.excluded if index in kept],
        add=[(kept[index], x, y) for index, x, y in old.added if index in kept],
        delete=[(kept[index], x, y) for index, x, y in old.deleted if index in kept],
    )


def with_finer_pixels(run: Run, folder: Path | None, progress: Progress = silent) -> Run:
    """With its particles extracted again, if its settings need less binning than they have.

    The boxes stay as they are, so the finished steps hold. Other particles are left alone.
    """
    settings = run.settings
    needs_more = settings.map_box or settings.working_box > run.particles.box
    if not (needs_more and missing_steps(run)) or not (picking := picking_of(run.particles)):
        return run
    if extracted_box(picking, settings)[1] <= run.particles.box:
        return run
    if settings.pixel_size:
        raise GraphwireError(
            "The particles cannot be extracted again under another pixel size. Run the "
            "micrographs with it (--pixel-size)."
        )
    run = run.without("extend")
    return replace(run, particles=extract_particles(picking, settings, folder, progress))


def _first_run(
    picking: Picking, settings: Settings, folder: Path, progress: Progress, on_step: OnStep | None
) -> Run:
    """A plain map at the working box. Its steps are kept apart from the folder's own run."""
    plain = settings_up_to(settings, "orient").model_copy(update=machine_settings(settings))
    run = Run(extract_particles(picking, plain, folder, span(progress, 0, 0.03)), plain)
    wanted = replace(run, settings=settings.model_copy(update={"map_box": None}))
    refuse_early(wanted, missing_steps(wanted))
    with writing(folder / FIRST_RUN):
        run = resumed(run, folder / FIRST_RUN, overwrite=True)
        run = run_all(run, span(progress, 0.03, 1), saving_to(folder / FIRST_RUN, on_step))
    return run


def _advanced(
    picking: Picking, first: FirstPass | None, run: Run, progress: Progress, on_step: OnStep | None
) -> Run:
    """`run_all`, with the orient step that a map's picks need."""
    if picking.picker != "map" or run.has("orient"):
        return run_all(run, progress, on_step)
    refuse_early(run, missing_steps(run))
    end = 0.4 if run.settings.map_box else 0.9
    run = run_all(run, span(progress, 0, end / 2), on_step, last="rewire")
    run = oriented(run, picking, first, span(progress, end / 2, end))
    if on_step:
        on_step("orient", run)
    return run_all(run, span(progress, end, 1), on_step)


def _saved_picks(picking: Picking, settings: Settings, folder: Path) -> Picking | None:
    """Those of the run that `folder` holds for this picking. Raises if it holds other results."""
    if (table := extracted_table(folder)) is None:
        refuse_other_than_picks(folder)
        return None
    saved = read_picking(table.with_suffix(SUFFIX))
    before, now = _choices(saved), _choices(picking)
    if changed := [name for name in now if now[name] != before[name]]:
        raise OtherResults(folder, f"results with {' and '.join(changed)}")
    if extracted_box(saved, settings)[1] != read_particles(table).box:
        raise OtherResults(folder, "results with another working box or map box")
    paths, sources = picking.micrographs.paths, picking.micrographs.sources
    return replace(saved, micrographs=replace(saved.micrographs, paths=paths, sources=sources))


def _choices(picking: Picking) -> dict[str, object]:
    """All that the user chooses, by what to call a difference in it."""
    given, is_own = picking.micrographs, picking.picker == "coordinates"
    optics = given.voltage_kv, given.spherical_aberration_mm, given.amplitude_contrast
    values = given.pixel_size, *optics, *(vars(given.ctf).values() if given.ctf else ())
    return {
        "other micrographs": picking.stamps,
        "other optics": [np.asarray(value).tolist() for value in values],
        "another contrast": picking.is_white,
        "another diameter": picking.given_diameter,
        "other coordinates": is_own and [each.tolist() for each in picking.found],
        "other decisions on micrographs or picks": picking.decisions,
    }


def _labels(picking: Picking) -> tuple[tuple, tuple]:
    return picking.stamps, picking.micrographs.paths


def _refuse_too_few(picking: Picking, settings: Settings) -> None:
    extracted_box(picking, settings)
    count = sum(len(picking.picks(index)) for index in picking.used)
    if count < max(MIN_COUNT, settings.neighbors + 1):
        raise GraphwireError(
            f"Only {count} particles were found, on {len(picking.used):,} micrographs in use, and "
            "a first map takes a thousand or so. Give more micrographs, or check the diameter "
            "(--diameter) and the pixel size."
        )

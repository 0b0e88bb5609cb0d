"""The repick step: a reliable map measures the defocus of new micrographs, and picks them again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.checksums import digest
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.fourier import last_shell
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.images.survey import band_limit
from napari_graphwire.micrographs.passes import (
    binned_micrograph,
    for_each,
    identity,
    remembered_picks,
)
from napari_graphwire.micrographs.peaks import SPACING, apart, inside, near
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.survey import OnMap
from napari_graphwire.micrographs.templates import make_templates, pick_with_templates
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import pose_flags
from napari_graphwire.pipeline.start import Start
from napari_graphwire.pipeline.steps.other_particles import matched_block
from napari_graphwire.pipeline.steps.prepare import working_particles
from napari_graphwire.pipeline.steps.resize import CONTRADICTION, is_contradicted
from napari_graphwire.pipeline.steps.streaming import BLOCK
from napari_graphwire.poses.defocus import defocus_change, defocus_curves
from napari_graphwire.poses.engine import run_round
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.score import CLEAR, IN_REACH
from napari_graphwire.sorting.assignment import Assigned, finished_maps
from napari_graphwire.sorting.classification import common_round

_ENOUGH = 5000  # particles of a class make its templates
_FEWEST_MEASURED = 8  # particles of a micrograph can measure its defocus


def pick_with_map(run: Run, handover: Handover, progress: Progress) -> Run:
    picking, start = run.picking, run.as_start()
    assert picking and start
    progress("Making the templates", 0.0)
    classes = _classes(run, start)
    start = _with_blobs_placed(run, start, classes, span(progress, 0.1, 0.3))
    shown = _on_map(run, start, classes, span(progress, 0.3, 0.5))
    is_first = picking.made_with == () and not (picking.by_map or run.start or run.earlier)
    picked = replace(
        picking,
        by_map=dict(picking.by_map) | shown,
        made_with=pose_flags(run.settings) if is_first and not run.decisions.count else None,
    )
    if picking.coordinates is None:
        how = picking.awaiting_map, handover.folder, span(progress, 0.5, 1)
        picked = _picked(replace(run, picking=picked), start, classes, *how)
    return replace(run.with_picking(picked), start=start)


def _trusted_on(run: Run, start: Start, index: int) -> np.ndarray:
    """The rows of one micrograph's trusted particles, the surest first."""
    cut = run.extraction
    assert run.picking and cut
    on_it = np.equal(cut.stamps, run.picking.stamps[index])[cut.places[:, 0]]
    rows = np.flatnonzero(on_it & (start.trust >= TRUSTED))
    return rows[np.argsort(-start.trust[rows], kind="stable")]


def _on_map(run: Run, start: Start, classes: list[Model], progress: Progress) -> dict[str, OnMap]:
    """What the particles of each waiting micrograph say of its defocus."""
    picking, cut, ctf, width = run.picking, run.extraction, run.ctf, run.field_of_view
    assert picking and cut and width
    source, shell = _source(run, start), classes[0].problem.observed.shell
    needed = classes if any(map(picking.may_refine, picking.awaiting_map)) else []
    maps = [volume for model in needed for volume in model.half_maps(shell).under_ball()[::-1]]
    grids = [volume_to_grid(volume, shell) for volume in maps]

    def measure(index: int) -> OnMap:
        rows = _trusted_on(run, start, index)
        if not (ctf and picking.may_refine(index)) or len(rows) < _FEWEST_MEASURED:
            return OnMap(len(rows))
        fits = placed(start.poses[rows], start.origins[rows] / cut.box)
        own = 2 * (start.class_number[rows] - 1) + start.half[rows]
        optics = ctf.part(rows), width, start.noise_power
        curves = defocus_curves(source.part(rows).read(shell), fits, own, grids, *optics)
        least = IN_REACH if picking.is_doubtful(index) else CLEAR
        change = defocus_change(curves, picking.from_centre(index, cut.places[rows, 1:]), least)
        defocus, along_x, along_y = (change / run.settings.defocus_scale).round(3).tolist()
        return OnMap(len(rows), defocus, (along_x, along_y))

    found = for_each(measure, picking.awaiting_map, "Measuring the defocus", progress)
    return {picking.stamps[i]: each for i, each in zip(picking.awaiting_map, found, strict=True)}


def _picked(
    run: Run,
    start: Start,
    classes: list[Model],
    indices: list[int],
    folder: Path,
    progress: Progress,
) -> Picking:
    """The trusted particles at their centres, and all others that match the map as well."""
    picking, cut, width = run.picking, run.extraction, run.field_of_view
    assert picking and picking.diameter and cut and width
    volumes = [model.maps.whole() for model in classes if model.maps]
    measured = 2 * width * max(model.problem.radius_fraction for model in classes)
    templates = make_templates(volumes, width, measured)
    map_key = digest(*map(np.ascontiguousarray, volumes)), measured
    changes: dict[str, Any] = {}
    if picking.map_diameter is None:
        changes = {"map_diameter": float(round(min(measured, CONTRADICTION * picking.diameter)))}
        if is_contradicted(picking, measured):
            changes = dict.fromkeys(["map_diameter", "later_diameter"], float(round(measured)))
    diameter = changes.get("later_diameter", picking.diameter)
    across = diameter / picking.micrographs.pixel_size
    centres = cut.places[:, 1:] - np.rint(start.origins).astype(int)
    excluded = cut.places[sorted(run.decisions.excluded)]

    def pick(index: int) -> np.ndarray:
        survey = picking.surveys[picking.stamps[index]]
        known = centres[_trusted_on(run, start, index)]
        known = known[inside(known, (survey.height, survey.width), across)]
        known = known[apart(known, SPACING * across)]

        def work() -> np.ndarray:
            micrograph = binned_micrograph(picking, index, templates.diameter)
            return np.vstack([known, pick_with_templates(micrograph, templates, diameter, known)])

        key = "map", identity(picking, index), map_key, diameter, known.tolist()
        picks = remembered_picks(folder, key, work)
        # An excluded particle has no trust, but stays, so that the user can take it back.
        own = excluded[np.equal(cut.stamps, picking.stamps[index])[excluded[:, 0]], 1:]
        return np.vstack([picks, own[~near(own, picks, SPACING * across)]])

    picks = for_each(pick, indices, "Picking with the map", progress)
    found = {picking.stamps[index]: each for index, each in zip(indices, picks, strict=True)}
    band = min(templates.resolution, picking.template_resolution or np.inf)
    return replace(picking, found=dict(picking.found) | found, template_resolution=band, **changes)


def _source(run: Run, start: Start) -> WorkingParticles:
    box = min(run.particles.box, run.settings.working_box)
    sign = -1 if run.settings.contrast == "dark" else 1
    return working_particles(run, box, sign, start.noise_power)


def _classes(run: Run, start: Start) -> list[Model]:
    """Each with its maps, from some of the particles that have a pose."""
    assert run.extraction is not None
    posed = np.setdiff1d(np.flatnonzero(start.trust > 0), list(run.decisions.excluded))
    rows = posed[:: -(-len(posed) // (_ENOUGH * len(start.classes)))]
    source = _source(run, start).part(rows)
    observed = source.read(min(band_limit(start.noise_power), last_shell(source.box)))
    centres, usable = np.zeros((len(rows), 2)), np.ones(len(rows), bool)
    problem = Problem(observed, 0.5, "C1", centres, usable, start.half[rows])
    whole = start.part(rows).models(problem, run.extraction.box)
    classes = [model.part(np.flatnonzero(model.inlier > 0)) for model in whole]
    return run_round(classes, common_round(classes))


def _with_blobs_placed(run: Run, start: Start, classes: list[Model], progress: Progress) -> Start:
    """Those that have no pose yet. No blob counts as refined, since it is to be picked again."""
    assert run.picking and run.extraction
    waiting = [run.picking.stamps[index] for index in run.picking.awaiting_map]
    is_blob = np.isin(run.extraction.stamps, waiting)[run.extraction.places[:, 0]]
    start, new = (
        replace(start, refined=start.refined & ~is_blob),
        is_blob & np.isnan(start.poses[:, 0, 0]),
    )
    if not len(rows := np.flatnonzero(new)):
        return start
    source, maps, found = _source(run, start), finished_maps(classes), []
    for block in blocks(len(rows), BLOCK):
        progress("Placing the new particles", block.start / len(rows))
        zeros = np.zeros((len(rows[block]), 2))
        found.append(
            matched_block(source.part(rows[block]), zeros, zeros, start.half[rows[block]], maps)
        )
    matched = Assigned(*map(np.concatenate, zip(*found, strict=True)))
    return start.with_placed(new, matched, run.extraction.box)

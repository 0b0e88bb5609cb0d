"""The repick step: a reliable map picks the micrographs that have only been picked as blobs."""

from dataclasses import replace

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.checksums import digest
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.fourier import last_shell
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.images.survey import band_limit
from napari_graphwire.micrographs.passes import (
    binned_micrograph,
    for_each,
    identity,
    remembered_picks,
)
from napari_graphwire.micrographs.peaks import SPACING, apart, inside
from napari_graphwire.micrographs.templates import make_templates, pick_with_templates
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import pose_flags
from napari_graphwire.pipeline.start import Start
from napari_graphwire.pipeline.steps.other_particles import matched_block
from napari_graphwire.pipeline.steps.prepare import working_particles
from napari_graphwire.pipeline.steps.streaming import BLOCK
from napari_graphwire.poses.engine import run_round
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.sorting.assignment import Assigned, finished_maps
from napari_graphwire.sorting.classification import common_round

_ENOUGH = 5000  # particles of a class make its templates
_MOST_GROWTH = 1.4  # of the diameter, from the blob's to the map's; neighbours can inflate a map's


def pick_with_map(run: Run, handover: Handover, progress: Progress) -> Run:
    """The trusted particles at their centres, and all others that match the map as well."""
    picking, extraction, width = run.picking, run.extraction, run.field_of_view
    assert picking and picking.diameter and extraction and width
    progress("Making the templates", 0.0)
    start = run.as_start()
    assert start is not None
    classes = _classes(run, start)
    start = _with_blobs_placed(run, start, classes, span(progress, 0.1, 0.3))
    diameter, across = picking.diameter, picking.diameter / picking.micrographs.pixel_size
    volumes = [model.maps.whole() for model in classes if model.maps]
    measured = 2 * width * max(model.problem.radius_fraction for model in classes)
    templates = make_templates(volumes, width, measured)
    map_key = digest(*map(np.ascontiguousarray, volumes)), measured
    ranked = np.argsort(-start.trust, kind="stable")[: np.count_nonzero(start.trust >= TRUSTED)]
    centres = extraction.places[:, 1:] - np.rint(start.origins).astype(int)
    stamps = np.array(extraction.stamps)[extraction.places[ranked, 0]]

    def pick(index: int) -> np.ndarray:
        survey = picking.surveys[picking.stamps[index]]
        known = centres[ranked[stamps == picking.stamps[index]]]
        known = known[inside(known, (survey.height, survey.width), across)]
        known = known[apart(known, SPACING * across)]

        def work() -> np.ndarray:
            micrograph = binned_micrograph(picking, index, templates.diameter)
            return np.vstack([known, pick_with_templates(micrograph, templates, diameter, known)])

        key = "map", identity(picking, index), map_key, diameter, known.tolist()
        return remembered_picks(handover.folder, key, work)

    picks = for_each(pick, picking.awaiting_map, "Picking with the map", span(progress, 0.3, 1))
    found = {picking.stamps[i]: each for i, each in zip(picking.awaiting_map, picks, strict=True)}
    is_first = picking.made_with == () and not picking.by_map and not (run.start or run.earlier)
    picked = replace(
        picking,
        found=dict(picking.found) | found,
        by_map=picking.by_map.union(found),
        template_resolution=min(templates.resolution, picking.template_resolution or np.inf),
        map_diameter=picking.map_diameter or float(round(min(measured, _MOST_GROWTH * diameter))),
        made_with=pose_flags(run.settings) if is_first and run.decisions == Decisions() else None,
    )
    return replace(run.with_picking(picked), start=start)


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
    placed = Assigned(*map(np.concatenate, zip(*found, strict=True)))
    return start.with_placed(new, placed, run.extraction.box)

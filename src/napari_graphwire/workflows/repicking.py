"""The second pass: pick again with a first run's map, and go on from that run's poses."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.micrographs.peaks import SPACING, apart, inside
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.tables import particle_places
from napari_graphwire.micrographs.templates import make_templates, pick_with_templates
from napari_graphwire.pipeline.history import AGREEMENT
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.sequence import run_all
from napari_graphwire.pipeline.settings import AUTO
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.results.store import digest
from napari_graphwire.workflows.picking import (
    binned_micrograph,
    for_each,
    identity,
    remembered_picks,
)

_MOST_GROWTH = 1.4  # of the diameter, from the blob's to the map's; neighbours can inflate a map's


class FirstPass(NamedTuple):
    """A finished run, and (count, 3) the micrograph, x and y of each of its particles' centres."""

    run: Run
    centres: np.ndarray


def first_pass(run: Run, picking: Picking) -> FirstPass:
    assert run.origins is not None and run.pixel_size
    centres = particle_places(run.particles, picking)
    moves = np.nan_to_num(run.origins) * run.pixel_size / picking.micrographs.pixel_size
    centres[:, 1:] -= np.rint(moves).astype(int)
    return FirstPass(run, centres)


def pick_with_map(
    picking: Picking, first: FirstPass, folder: Path | None, progress: Progress
) -> Picking:
    """The trusted particles at their centres, and all others that match the map as well."""
    run, diameter = first.run, picking.diameter
    assert run.orientation and run.field_of_view and run.diameter and diameter
    trust, across = run.orientation.trust, diameter / picking.micrographs.pixel_size
    volumes = [each.reconstruction.volume for each in run.each_class() if each.reconstruction]
    templates = make_templates(volumes, run.field_of_view, run.diameter)
    map_key = digest(*map(np.ascontiguousarray, volumes)), run.diameter
    ranked = np.argsort(-trust, kind="stable")[: np.count_nonzero(trust >= TRUSTED)]

    def pick(index: int) -> np.ndarray:
        if picking.state(index) != "used":
            return picking.found[index]
        survey = picking.surveys[index]
        known = first.centres[ranked[first.centres[ranked, 0] == index], 1:]
        known = known[inside(known, (survey.height, survey.width), across)]
        known = known[apart(known, SPACING * across)]

        def work() -> np.ndarray:
            micrograph = binned_micrograph(picking, index, templates.diameter)
            return np.vstack([known, pick_with_templates(micrograph, templates, diameter, known)])

        key = "map", identity(picking, index), map_key, diameter, known.tolist()
        return remembered_picks(folder, key, work)

    return replace(
        picking,
        picker="map",
        found=tuple(for_each(pick, range(picking.count), "Picking with the map", progress)),
        template_resolution=templates.resolution,
        map_diameter=float(round(min(run.diameter, _MOST_GROWTH * diameter))),
    )


def oriented(run: Run, picking: Picking, first: FirstPass | None, progress: Progress) -> Run:
    """The orient step for a map's picks. One molecule's start from the first run's poses."""
    settings = run.settings
    if first and settings.classes == 1 and settings.method == "default" and settings.refine:
        return _from_first_poses(run, picking, first, progress)
    return run_all(run, progress, last="orient")


def _from_first_poses(run: Run, picking: Picking, first: FirstPass, progress: Progress) -> Run:
    """As with poses from the input, but these are our own, so nothing is said of them."""
    before, particles = first.run.orientation, run.particles
    assert before is not None
    trusted = np.flatnonzero(before.trust >= TRUSTED)
    known = dict(zip(map(tuple, first.centres[trusted].tolist()), trusted.tolist(), strict=True))
    places = particle_places(particles, picking).tolist()
    rows = np.array([known.get(tuple(place), -1) for place in places])
    poses = np.where(rows[:, None, None] >= 0, before.poses[rows], np.nan)
    # Each particle stays in its half set, so that the halves' poses stay independent.
    halves = np.where(rows >= 0, before.half[rows], np.arange(len(rows)) % 2) + 1
    posed = replace(particles, poses=poses, table=particles.table.assign(rlnRandomSubset=halves))
    settings = run.settings.model_copy(update={"poses": "input", "symmetry": before.symmetry})
    done = run_all(replace(run, particles=posed, settings=settings), progress, last="orient")
    found = done.orientation
    assert found is not None
    audit = "input_", "attractor_", AGREEMENT
    evidence = {name: value for name, value in found.evidence.items() if not name.startswith(audit)}
    found = replace(found, input_support=None, evidence=evidence)
    if run.settings.symmetry == AUTO:
        support = before.symmetry_support | found.symmetry_support
        shown = before.symmetry_found if found.reliable else None
        found = replace(found, symmetry_support=support, symmetry_found=shown)
    return replace(done, particles=particles, settings=run.settings, orientation=found)

"""What the user stated must beat its alternatives: the reading of the CTF, and the symmetry."""

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO
from napari_graphwire.pipeline.steps.prepare import effective_ctf
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.readings import tested_readings
from napari_graphwire.poses.subgroups import likeliest_subgroup
from napari_graphwire.poses.verdict import ctf_fault, is_negative, winning_subgroup
from napari_graphwire.sorting.mixtures import Sorted, SortedClass


def ctf_readings(run: Run, rows: np.ndarray, model: Model) -> Evidence:
    """For the refined model of some `rows`; nothing if there is no CTF."""
    assert run.prepared is not None
    if not ((ctf := effective_ctf(run)) and run.field_of_view):
        return Evidence()
    return tested_readings(model, ctf.part(rows), run.field_of_view, run.prepared.noise_power)


def check_hypotheses(run: Run, handover: Handover, progress: Progress) -> Run:
    """Adds to each class's evidence. The largest class speaks for the CTF of all."""
    found, prepared, settings = handover.found, run.prepared, run.settings
    assert found is not None and prepared is not None
    if settings.method != "default" or run.is_placed:
        return run
    readings, count, (rows, largest) = Evidence(), len(found.classes), found.classes[0]
    if "reading_no_ctf" not in largest.evidence:
        progress("Testing the CTF", 0.0)
        readings = ctf_readings(run, rows, largest.model)

    def tested(index: int, each: SortedClass) -> SortedClass:
        solution = each.solution
        if not solution.evidence:
            return each
        evidence = solution.evidence | readings
        # Poses that were not refined gain by any freedom, so they cannot judge their group.
        if settings.refine and settings.symmetry not in (None, AUTO, "C1"):
            stage = span(span(progress, 0.5, 1), index / count, (index + 1) / count)
            evidence |= likeliest_subgroup(solution.model, progress=stage)[1]
        return each._replace(solution=solution._replace(evidence=evidence))

    classes = [tested(*each) for each in enumerate(found.classes)]
    evidence = prepared.rings | classes[0].solution.evidence
    # A map that was made under a mistake leaves residuals that look like a mixture's.
    misread = run.picking and run.picking.better_reading
    is_misled = (
        misread or ctf_fault(evidence) or winning_subgroup(evidence) or is_negative(evidence)
    )
    handover.found = (
        Sorted(classes, None, Evidence()) if is_misled else found._replace(classes=classes)
    )
    return run

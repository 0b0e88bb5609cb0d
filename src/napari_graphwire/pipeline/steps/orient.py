"""The orient step: give the particles their poses, and the map its verdict."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.pace import extra_work
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.survey import band_limit
from napari_graphwire.pipeline.edge_weights import weighted_edges
from napari_graphwire.pipeline.half_sets import half_sets
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.input_poses import input_poses
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO, may_find_symmetry, settings_up_to
from napari_graphwire.pipeline.start import Start
from napari_graphwire.pipeline.steps.hypotheses import ctf_readings
from napari_graphwire.pipeline.steps.own_graph import with_own_graph
from napari_graphwire.pipeline.steps.prepare import given_shifts, observations
from napari_graphwire.pipeline.steps.resize import resized_by_failure
from napari_graphwire.poses.audit import fits_a_map
from napari_graphwire.poses.common_lines import common_line_poses
from napari_graphwire.poses.evidence import gather_evidence
from napari_graphwire.poses.given_axes import turn_onto_axes
from napari_graphwire.poses.graph_start import start_from_graph
from napari_graphwire.poses.model import Model, posed
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import from_coarse_band
from napari_graphwire.poses.starts import from_given_poses, from_own_poses
from napari_graphwire.poses.verdict import ctf_fault, is_negative
from napari_graphwire.sorting.classes_3d import MIN_CLASS
from napari_graphwire.sorting.mixtures import (
    Sample,
    Sorted,
    SortedClass,
    as_one_class,
    go_on,
    sort_mixture,
)
from napari_graphwire.sorting.point_group import larger_groups
from napari_graphwire.sorting.search import Solution, Solver, Unsolved, settled

MIN_USABLE = 10
_GOING_ON_COST = 0.2  # as `extra_work` counts


def orient(run: Run, handover: Handover, progress: Progress) -> Run:
    """Finds the classes and their poses, which `assemble` then puts into the run."""
    assert run.prepared is not None
    settings, problem, box = run.settings, pose_problem(run), run.prepared.box
    whole = Unsolved(problem, run.graph_origins / box, *weighted_edges(run))
    if settings.method == "default" and settings.refine:
        handover.found = _refined(run, whole, handover, progress)
        return run
    if settings.method == "default":
        start = start_from_graph(*whole, settings.seed, span(progress, 0, 0.9))
        model = posed(problem, start.model.fits, start.model.inlier)
        model = replace(model, shared_shell=problem.observed.shell)
        progress("Checking the result", 0.9)
        evidence = gather_evidence(model) | start.counts
    else:
        how = settings.trusted, box, settings.seed, progress
        model, evidence, handover.volume = common_line_poses(*whole, *how)
    only = SortedClass(np.arange(len(problem)), Solution(model, evidence))
    handover.found = Sorted([only], None, Evidence())
    return run


def _refined(run: Run, whole: Unsolved, handover: Handover, progress: Progress) -> Sorted:
    settings = run.settings
    solver = Solver(settings.symmetry == AUTO, settings.seed, may_find_symmetry(settings))
    sample = Sample(whole, run.classes_2d, solver, partial(with_own_graph, run, whole.problem))
    if run.start and run.goes_on:
        return _from_start(run, run.start, sample, progress)
    if found := _from_earlier(run, sample, progress):
        return found
    given = None
    if settings.poses == "input":
        share = 1 if settings.whole_classes == 1 else 0.3
        model, handover.input_turn = _input_model(run, whole.problem)
        given = solver.finished(model, span(progress, 0, share))
        progress = span(progress, share, 1)
    if settings.whole_classes == 1:
        solution = given or solver.solve(whole, progress, explained=partial(_explained, run))
        return as_one_class(sample, solution, span(progress, 1, 1))
    wanted = settings.whole_classes if isinstance(settings.whole_classes, int) else None
    return sort_mixture(sample, wanted, progress, given)


def _explained(run: Run, failed: Solution) -> Solution | None:
    """No point group would mend a wrong CTF or contrast, or picks of noise or of a wrong size."""
    assert run.prepared is not None
    diameter = 2 * failed.model.problem.radius_fraction * (run.field_of_view or 0)
    is_noise = run.picking and run.picking.blob and not run.picking.blob.is_clear
    if is_noise or is_negative(failed.evidence) or resized_by_failure(run, diameter) is not run:
        return failed
    evidence = failed.evidence | ctf_readings(run, np.arange(run.particles.count), failed.model)
    return failed._replace(evidence=evidence) if ctf_fault(run.prepared.rings | evidence) else None


def _from_start(run: Run, start: Start, sample: Sample, progress: Progress) -> Sorted:
    """The classes and their point groups stay as they were found, so nothing is searched."""
    assert run.extraction is not None
    classes = start.models(sample.whole.problem, run.extraction.box)
    if run.is_placed:
        return as_one_class(
            sample, settled(classes[0], start.classes[0], progress), span(progress, 1, 1)
        )
    support = {each.symmetry: each.symmetry_support for each in start.classes}
    return _supported(run, go_on(sample, classes, progress), support)


def _supported(run: Run, found: Sorted, support: dict[str, dict[str, float]]) -> Sorted:
    """With what is known of each group that was found, since it is not tested again."""
    if run.settings.symmetry not in (None, AUTO):
        return found

    def supported(solution: Solution) -> Solution:
        known = support.get(solution.model.problem.symmetry, {})
        return solution._replace(support=known | dict(solution.support))

    return found._replace(
        classes=[c._replace(solution=supported(c.solution)) for c in found.classes]
    )


def _from_earlier(run: Run, sample: Sample, progress: Progress) -> Sorted | None:
    """After other decisions alone, each class goes on from its poses, if that leaves no doubt."""
    earlier, settings = run.earlier, settings_up_to(run.settings, "orient")
    if not (earlier and earlier.settings == settings and settings.poses == "search"):
        return None
    if earlier.decisions == run.decisions or earlier.trust is None:
        return None
    assert earlier.poses is not None and earlier.origins is not None
    number = 1 if earlier.class_number is None else earlier.class_number
    shifts, classes = np.nan_to_num(earlier.origins) / earlier.box, []
    for index, symmetry in enumerate(earlier.symmetries, 1):
        problem = replace(sample.whole.problem, symmetry=symmetry)
        trust = earlier.trust * (number == index)
        if np.sum(trust[problem.usable] >= TRUSTED) < MIN_CLASS:
            return None
        model = from_own_poses(problem, earlier.poses, shifts, trust).resized()
        classes.append(from_coarse_band(model))
    with extra_work(span(progress, 0, 0), _GOING_ON_COST) as told:
        found = go_on(sample, classes, told)
    if not all(each.solution.is_beyond_doubt for each in found.classes):
        return None
    found = found._replace(mixture=earlier.mixture) if len(classes) > 1 else found
    return _supported(run, found, {earlier.symmetries[0]: earlier.symmetry_support})


def _input_model(run: Run, problem: Problem) -> tuple[Model, np.ndarray | None]:
    """With the turn that its poses needed to lie on RELION's axes, if any."""
    poses = input_poses(run)
    count = 0 if poses is None else np.sum(np.isfinite(poses[problem.usable, 0, 0]))
    if poses is None or count < MIN_USABLE:
        raise GraphwireError(
            f"Only {count} of the particles in use have angles, too few for a map. Give the "
            "particle file of a 3D refinement, or search for the poses (--poses search)."
        )
    model = from_given_poses(problem, poses)
    turn = (
        turn_onto_axes(model, partial(_axes_of, run.symmetry)) if len(problem.group) > 1 else None
    )
    model = model if turn is None else from_given_poses(problem, poses @ turn)
    if not fits_a_map(model):
        raise GraphwireError(
            f"The input's angles fit no map under {run.symmetry}: the particles match it no better "
            "at their own angles than at each other's. Check that the table belongs to these "
            "images and that the symmetry is the refinement's, or search for the poses "
            "(--poses search)."
        )
    return model, turn


def _axes_of(symmetry: str, model: Model) -> list[np.ndarray]:
    return [group.axes for group in larger_groups(model) if group.name == symmetry]


def pose_problem(run: Run) -> Problem:
    assert run.prepared is not None
    usable = usable_particles(run)
    if usable.sum() < MIN_USABLE:
        raise GraphwireError(
            f"Only {usable.sum()} particles are left once broken, repeated and excluded ones are "
            "set aside. Include more."
        )
    return Problem(
        observations(run, run.prepared).part(shell=band_limit(run.prepared.noise_power)),
        run.prepared.radius_px / run.prepared.box,
        run.symmetry,
        given_shifts(run.particles),
        usable,
        half_sets(run),
        radius_given=run.settings.diameter is not None,
    )


def usable_particles(run: Run) -> np.ndarray:
    """(count,) all but duplicates, and those that the user has excluded."""
    assert run.prepared is not None
    usable = run.prepared.first_copy == np.arange(run.particles.count)
    usable[list(run.decisions.excluded)] = False
    return usable

"""The motion step: a landscape of one class's states, a path through it, and maps along that."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.focus.region import symmetric_region
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.fourier import last_shell, reboxed
from napari_graphwire.images.observations import WorkingParticles
from napari_graphwire.maps.halves import HalfMaps, half_sums
from napari_graphwire.motion.detection import Variation
from napari_graphwire.motion.landscape import COORDINATES, FRAMES, Landscape, Motion
from napari_graphwire.motion.modes import ModeMatcher, Modes, measured, measured_block
from napari_graphwire.motion.search import MOST_PARTICLES, Moving, find_motion, visible_axes
from napari_graphwire.motion.states import States, joined, states_at
from napari_graphwire.motion.still_body import held_still, rigid_parts
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.optional import optional
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import StateMapper, held_model, held_problem, moving_class
from napari_graphwire.pipeline.steps.orient import pose_problem
from napari_graphwire.pipeline.steps.streaming import streamed
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.problem import Problem

_FEWEST = 500  # trusted particles
_STEPS = 2  # for a particle that took no part in the modes
_PLACING = "Placing particles in the landscape"
_UNRELIABLE = "Motion was not looked for, since a map that is not reliable would show a false one."
_COUNTS = "one motion", "two independent motions", "three or more independent motions"


def motion(run: Run, _: Handover, progress: Progress) -> Run:
    """Whatever stands in its way is told in the result, so that the rest of the run is kept."""
    found, failures = Motion(None, "The search for motion failed."), list[str]()
    with optional("The search for motion", failures):
        found = _motion(run, progress)
    return replace(run, motion=found).with_failures("motion", failures)


def _motion(run: Run, progress: Progress) -> Motion:
    if run.settings.motion_class > run.class_count:
        return Motion(None, f"There is no class {run.settings.motion_class}. Choose a lower one.")
    found, prepared = moving_class(run).orientation, run.prepared
    assert found is not None and prepared is not None
    if not found.reliable:
        return Motion(None, _UNRELIABLE)
    if run.failures.get("focus"):
        return Motion(None, "Motion was not looked for, as the mask could not be used.")
    rows, problem = held_problem(run)
    if len(rows) < _FEWEST:
        return Motion(
            None,
            f"Motion was not looked for: {len(rows)} trusted particles are too few. It takes "
            f"{_FEWEST}, and is best seen with several thousand.",
        )
    chosen, model = held_model(run, MOST_PARTICLES, (rows, problem))
    region = None if run.region is None else symmetric_region(run.region, problem.group)
    variation, moving = find_motion(model, region, span(progress, 0, 0.75))
    evidence = {
        "variability": float(variation.ratios.max()),
        "half_set_agreement": variation.agreement,
    }
    if moving is None:
        if variation.is_rigid:
            return Motion(
                0,
                _on_rigid(
                    variation, problem, "molecule" if region is None else "part under the mask"
                ),
                evidence,
            )
        reason = (
            f"The particles differ from the map by {variation.ratios.max():.1f} times what noise "
            "would give, which may be a motion. There are too few particles to tell, or they are "
            "too faint. Add more."
        )
        return Motion(None, reason, evidence)
    states = _every_state(run, chosen, moving, span(progress, 0.75, 0.9))
    progress("Making the maps along the path", 0.9)
    landscape = _landscape(run, rows, problem, chosen, moving, states)
    dimensions, loop = moving.shape.dimensions, ", which goes round a loop" * moving.shape.closed
    reason = f"The particles show {_COUNTS[dimensions - 1]}{loop}."
    result = Motion(dimensions, reason, evidence | {"rewiring_gain": moving.rewiring_gain})
    maps = StateMapper(replace(run, motion=replace(result, landscape=landscape)), (rows, problem))
    frames = np.array(list(map_threads(maps.unflipped, zip(landscape.stops))))
    return replace(result, landscape=replace(landscape, frames=frames))


def _on_rigid(variation: Variation, problem: Problem, part: str) -> str:
    text = (
        f"The {part} looks rigid: its particles differ from the map by "
        f"{variation.ratios.max():.1f} times what noise would give. A small motion can hide "
        "in that noise."
    )
    if len(problem.group) == 1:
        return text
    return f"{text} Only motions that keep its {problem.symmetry} symmetry were looked for."


def _every_state(run: Run, chosen: np.ndarray, moving: Moving, progress: Progress) -> States:
    """(count,) rows. Junk is placed too; other classes' rows mean nothing."""
    found = moving_class(run).orientation
    assert found is not None
    rest = np.isfinite(found.poses[:, 0, 0])
    rest[chosen] = False
    parts = [(chosen, moving.states)]
    if rest.any():
        states = placed_states(run, rest, found.poses, moving.modes, partial(progress, _PLACING))
        parts.append((np.flatnonzero(rest), states))
    rows = np.concatenate([own for own, _ in parts])
    place = np.zeros(len(rest), int)
    place[rows] = np.arange(len(rows))
    return joined([states for _, states in parts]).part(place)


def placed_states(
    run: Run, chosen: np.ndarray, poses: np.ndarray, modes: Modes, progress: Callable[[float], None]
) -> States:
    """Of the (count,) `chosen` particles, from (count, 3, 3) poses and the run's own shifts."""
    assert run.orientation is not None and run.prepared is not None
    fits = placed(np.nan_to_num(poses), np.nan_to_num(run.orientation.origins) / run.prepared.box)
    progress(0.0)
    if run.subset is None:
        own = _start(fits.poses[chosen], fits.shifts[chosen], len(modes.volumes) - 1)
        return measured(pose_problem(run).part(chosen), own, modes, _STEPS)
    columns, shared = (fits.poses, fits.shifts), (modes.matcher(),)
    return joined(
        [own for _, own in streamed(_placed_block, run, chosen, columns, shared, progress)]
    )


def _start(poses: np.ndarray, shifts: np.ndarray, count: int) -> States:
    return states_at(placed(poses, shifts), np.zeros((len(poses), count)))


def _placed_block(
    source: WorkingParticles, poses: np.ndarray, shifts: np.ndarray, matcher: ModeMatcher
) -> States:
    return measured_block(source, _start(poses, shifts, len(matcher.grids) - 1), matcher, _STEPS)


def _landscape(
    run: Run, rows: np.ndarray, problem: Problem, chosen: np.ndarray, moving: Moving, states: States
) -> Landscape:
    """Without its frames. `rows` are those of `problem`, and `chosen` those of `moving`."""
    found, prepared, (shape, modes, *_) = moving_class(run).orientation, run.prepared, moving
    assert found is not None and prepared is not None
    axes = visible_axes(moving.states.readings)[:, :COORDINATES]
    main = shape.dimensions
    axes[:, :main] = axes[:, np.argsort(-np.linalg.norm(axes[:, :main], axis=0))]
    coordinates = states.coordinates @ axes
    uncertainty = np.sqrt(np.einsum("ia,nij,ja->na", axes, states.covariance, axes))
    # The first terms of a basis are its place: as a line, or as a point on a circle.
    x, y = states.coordinates[:, :2].T
    along = np.arctan2(y, x) if shape.closed else x if main == 1 else coordinates[:, 0]
    path = np.digitize(along, np.sort(along[rows]), right=True) / len(rows)
    frame = np.minimum((FRAMES * path[rows]).astype(int), FRAMES - 1)
    sure = 1 / np.sum(uncertainty[rows] ** 2 + 1e-9, axis=1)
    stops = [np.average(coordinates[rows][frame == k], 0, sure[frame == k]) for k in range(FRAMES)]

    parts, changes = np.zeros((len(modes.volumes) - 1, 6)), modes.volumes[1:]
    if run.region is None:  # Under a mask, all that lies outside it is still already.
        parts, changes = rigid_parts(modes, problem.group)
    states, box = held_still(states, parts), prepared.box
    shell = min(last_shell(box), problem.observed.shell)
    how = states.part(rows), found.weight[rows], problem.half, problem.group, shell
    mean = HalfMaps(half_sums(problem.observed, *how), shell, box, problem.radius_fraction).whole()
    variation = np.sqrt(sum(reboxed(change, box) ** 2 for change in changes))
    graph, absent = moving.edges.graph, ~np.isfinite(found.poses[:, 0, 0])
    coordinates[absent] = uncertainty[absent] = path[absent] = np.nan
    return Landscape(
        coordinates=coordinates.astype(np.float32),
        uncertainty=uncertainty.astype(np.float32),
        path=path.astype(np.float32),
        poses=states.poses.astype(np.float32),
        shifts=states.shifts.astype(np.float32),
        contrast=states.contrast.astype(np.float32),
        closed=shape.closed,
        stops=np.array(stops, np.float32),
        frames=np.empty((0, box, box, box), np.float32),
        mean=mean,
        variation=variation,
        shell=modes.shell,
        edges=replace(moving.edges, graph=_in_rows(graph, chosen, len(path))),
    )


def _in_rows(graph: Graph, rows: np.ndarray, count: int) -> Graph:
    ends = np.sort([rows[graph.source], rows[graph.target]], axis=0).astype(np.int32)
    return replace(graph, node_count=count, source=ends[0], target=ends[1])

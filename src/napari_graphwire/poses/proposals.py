"""Proposals: each function gives models that may be right. A race decides among them."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import expit

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.geometry import other_hand, random_poses
from napari_graphwire.core.subgroups import Subgroup, rotation_axes
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.images.fourier import to_spectra
from napari_graphwire.maps.self_rotation import SelfRotation, centre_of_mass
from napari_graphwire.poses.ab_initio import COARSE_CYCLES, POOL, batch_round, local_round
from napari_graphwire.poses.engine import (
    expectation,
    matcher_for,
    maximisation,
    run_round,
)
from napari_graphwire.poses.expectation import Reach
from napari_graphwire.poses.matching import typical_transfer
from napari_graphwire.poses.model import Model, unposed
from napari_graphwire.poses.problem import Problem, box_for
from napari_graphwire.poses.refinement import matching_round

# Half axes along x, y and the symmetry axis in particle radii, and a factor on the radius, which
# the mean image of careless picks gets wrong.
_SHAPES = (
    ((0.9, 0.9, 0.45), 1.25),
    ((0.5, 0.5, 0.9), 1.0),
    ((0.9, 0.8, 0.4), 1.0),
    ((0.9, 0.6, 0.5), 0.75),
    ((0.85, 0.85, 0.4), 1.25),
    ((0.55, 0.45, 0.9), 1.25),
    ((0.9, 0.6, 0.35), 1.0),
    ((0.8, 0.9, 0.7), 0.75),
)
_SHAPE_SHARPNESS = 10  # a shape's edge falls off over its radius divided by this
_SHAPE_ENERGY = 20.0  # of a shape's projections, in noise variances
_SHELL_SIZES, _TIGHT = (0.65, 0.8, 1.0, 1.2), 0.95  # factors on the first and the measured radius
_WALL_RADIUS, _WALL_DEPTH = 0.72, 0.2  # the middle of a wall and half its thickness, in radii
_BUMP_HEIGHT = 0.3  # relative to the wall
_CENTRING_CYCLES = 10
_ROUND_FOLD = 12  # a group of so many folds makes a map all but round about its axis
SYMMETRY_CYCLES = 2.5, 7  # the band in which a map is compared with its turned copies
_NEARLY_SYMMETRIC = 0.55  # that correlation, for axes to be worth a race
_SAME_AXES_DEG = 30.0
_CHOICE_CYCLES, _CHOICE_TURNS = 20, 6  # the band and the rounds of a choice among given poses


def from_shapes(problem: Problem, seed: int) -> list[Model]:
    """Discs, rods and slabs of several sizes.

    A ball is no use: it fits every view alike, so noise decides what it becomes.
    """
    jobs = ((_resized(problem, size), axes) for axes, size in _SHAPES)
    return list(map_threads(_from_shape, jobs, (seed,)))


def from_shells(problem: Problem, seed: int) -> list[Model]:
    """For T, O and I: hollow balls of several sizes."""
    jobs = ((_resized(problem, size), None) for size in _SHELL_SIZES)
    return list(map_threads(_from_shape, jobs, (seed,)))


def with_bumps(shell: Model, cycles: float, seed: int) -> list[Model]:
    """A shell's wall, made denser or thinner round its twofold or its threefold axes.

    A shell that begins as an octahedron never turns into a cube, and at a coarse band both melt
    into a ball. So these start at a fine one, with particles that the ball has centred.
    """
    rng, group = np.random.default_rng(seed), shell.problem.group

    def as_ball(model: Model) -> Model:
        poses = random_poses(len(model.fits), rng).astype(np.float32)
        return replace(model, fits=replace(model.fits, poses=poses))

    # It has little detail, and within a looser mask its neighbours would outweigh that.
    radius = _TIGHT * shell.half_maps(shell.problem.start_shell).measured_radius()
    ball = as_ball(replace(shell, problem=replace(shell.problem, radius_fraction=round(radius, 2))))
    ball = as_ball(run_round([ball], batch_round(ball, _CENTRING_CYCLES, rng, POOL))[0])
    plan = local_round(ball, cycles, rng)
    volume = ball.half_maps(plan.shell).rough()
    voxels = _voxels(len(volume))
    directions = voxels / (np.linalg.norm(voxels, axis=-1, keepdims=True) + 1e-9)
    axes, folds = rotation_axes(group)

    def bumped(fold: int, sign: int) -> Model:
        near = (directions @ (group @ axes[folds == fold][0]).T).max(axis=-1)
        gain = 1 + sign * _BUMP_HEIGHT * (near - near.mean()) / near.std()
        matcher = matcher_for(ball, [(volume * gain).astype(np.float32)], plan)
        return plan.weigh([expectation(ball, matcher, plan)], [matcher])[0]

    return list(map_threads(bumped, product((2, 3), (1, -1))))


def _voxels(box: int) -> np.ndarray:
    """(box, box, box, 3) each voxel's (x, y, z) from the centre."""
    return np.moveaxis(np.indices((box,) * 3)[::-1], 0, -1) - box // 2


def _resized(problem: Problem, size: float) -> Problem:
    radius_fraction = min(0.5, problem.radius_fraction * (1 if problem.radius_given else size))
    return replace(problem, radius_fraction=round(radius_fraction, 2))


def _from_shape(problem: Problem, half_axes: tuple | None, seed: int) -> Model:
    """An ellipsoid with its symmetry mates, or a hollow ball, as strong as a faint particle."""
    low = problem.observed.part(shell=problem.shell_of(COARSE_CYCLES))
    points = _voxels(box := box_for(low.shell)) / (box * problem.radius_fraction)
    if half_axes:
        depth = np.min([np.linalg.norm(points @ g / half_axes, axis=-1) for g in problem.group], 0)
    else:
        depth = np.abs(np.linalg.norm(points, axis=-1) - _WALL_RADIUS) / _WALL_DEPTH
    volume = expit(_SHAPE_SHARPNESS * (1 - depth))
    spectra = to_spectra(np.array([volume.sum(axis) for axis in range(3)]), low.shell)
    volume *= np.sqrt(3 * _SHAPE_ENERGY / np.sum(np.abs(spectra * typical_transfer(low)) ** 2))
    model = unposed(problem)
    plan = batch_round(model, COARSE_CYCLES, np.random.default_rng(seed))
    matcher = matcher_for(model, [volume.astype(np.float32)], plan)
    return plan.weigh([expectation(model, matcher, plan)], [matcher])[0]


def round_about_axis(problem: Problem) -> Problem:
    """With three folds or more, under a group that leaves only the outline along the main axis.

    That has few wrong optima, and the outline then brings the detail within reach.
    """
    if problem.polyhedral or (fold := int(problem.symmetry[1:])) < 3:
        return problem
    return replace(problem, symmetry=f"{problem.symmetry[0]}{fold * -(-_ROUND_FOLD // fold)}")


def under_group(model: Model, symmetry: str) -> Model:
    """Under another group on the same axes. Each particle takes a random one of its equal poses."""
    group = model.problem.group.astype(np.float32)
    mates = group[np.random.default_rng(0).integers(len(group), size=len(model.fits))]
    fits = replace(model.fits, poses=model.fits.poses @ mates)
    return replace(model, problem=replace(model.problem, symmetry=symmetry), fits=fits)


def on_axes(model: Model, symmetry: str, axes: np.ndarray, centre: np.ndarray) -> Model:
    """Under a group whose standard axes are the rows of `axes`, and cross at (3,) `centre`."""
    fits = model.fits
    poses = (fits.poses @ axes.T).astype(np.float32)
    fits = replace(fits, poses=poses, shifts=fits.shifts - fits.poses[:, :2] @ centre)
    return replace(model, problem=replace(model.problem, symmetry=symmetry), fits=fits)


def on_other_axes(model: Model) -> list[Model]:
    """Up to two other ways to lay the group on a map, where it nearly fits.

    Haemoglobin has more axes that are nearly symmetry axes than true ones. A map with the group on
    a false one fits fairly well, and no small step leads from it to the truth.
    """
    problem, group = model.problem, model.problem.group
    if len(group) == 1:
        return []
    first, last = map(problem.shell_of, SYMMETRY_CYCLES)
    maps = model.half_maps(last)
    centre, frames = centre_of_mass(maps), random_poses(2000, np.random.default_rng(0))
    # The first members of a group after the identity generate it.
    turns = frames.mT[:, None] @ group[1:3] @ frames[:, None]
    likeness = SelfRotation(maps, first, last).likeness(turns, centre, 300).min(axis=1)
    found: list[Model] = []
    frame = np.eye(3)
    while len(found) < 2:
        away = pose_errors_deg(turns.reshape(-1, 3, 3), np.eye(3)[None], frame.T @ group @ frame)
        likeness[away.reshape(len(frames), -1).max(axis=1) < _SAME_AXES_DEG] = 0
        if likeness.max() < _NEARLY_SYMMETRIC:
            break
        frame = frames[likeness.argmax()]
        found.append(on_axes(under_group(model, "C1"), problem.symmetry, frame, centre))
    return found


def in_one_hand(model: Model) -> Model:
    """The shells that the halves share may be too coarse to show a smooth shell's hand.

    The halves can then take opposite ones, or each can mix the two.
    """
    return _best_of(model, np.array([model.fits.poses, other_hand(model.fits.poses)]))


def under_subgroup(model: Model, subgroup: Subgroup) -> Model:
    """With each particle at the best of the poses that were equal under the whole group.

    Particles fall at random among nearly equal poses, which makes any map of them symmetric.
    """
    plain = on_axes(under_group(model, "C1"), subgroup.name, subgroup.axes, np.zeros(3))
    return _best_of(plain, plain.fits.poses @ subgroup.cosets[:, None].astype(np.float32))


def _best_of(model: Model, options: np.ndarray) -> Model:
    """Each half in turn takes the (n, count, 3, 3) poses that best fit the other half's map."""
    plan = matching_round(model, model.problem.shell_of(_CHOICE_CYCLES), Reach.POLISH)
    plan = replace(plan, search=replace(plan.search, steps=0))
    plan = replace(plan, references=lambda maps: maps.under_ball()[::-1])
    for turn in range(_CHOICE_TURNS):
        rows, matcher = np.flatnonzero(model.problem.half != turn % 2), maximisation(model, plan)
        half, poses = model.part(rows), model.fits.poses.copy()
        tried = (replace(half, fits=replace(half.fits, poses=each[rows])) for each in options)
        best = np.argmax([expectation(each, matcher, plan).fits.score for each in tried], axis=0)
        poses[rows] = options[best, rows]
        model = replace(model, fits=replace(model.fits, poses=poses))
    return model

"""The point group of a map, from how well one half map matches the other when it is turned.

Axes are found at a coarse band. Each group that could lie on one is then placed exactly, and
tested on the fine shells that the halves do not share, where a near-symmetry fails. Every subgroup
of the true group passes too, so the largest one that passes is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import in_plane, poses_along, spread_directions
from napari_graphwire.core.symmetry import mate_traces, symmetry_group
from napari_graphwire.maps.fsc import crossing
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.maps.self_rotation import SelfRotation, centre_of_mass
from napari_graphwire.poses.evidence import view_coverage
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.proposals import SYMMETRY_CYCLES
from napari_graphwire.sorting.support import CLEAR_SUPPORT, SOME_SUPPORT

_FINEST_CYCLES = 18  # across the particle
_LEAST_FSC, _LEAST_SHELLS = 0.3, 4  # the fine band ends at this FSC, and is at least so wide
_SCANNED_FOLDS, _MAX_FOLD = (2, 3, 4, 5, 7, 11, 13), 24  # any fold that is a multiple is found
_DIRECTIONS, _AZIMUTHS = 700, 90  # of an axis on the hemisphere, and of a group round that axis
_WORTH_TESTING = 0.45  # at the coarse band, a turn must keep this share of the map
_SCAN_POINTS = 200  # at which a map is compared with itself during those scans
_COLLAPSED_COVERAGE = 0.8  # views that cover less may have collapsed into one wedge of a ring
_WEDGE_FOLDS = range(4, 14)  # fewer have no small turn, and more are not told apart by one


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point group, and where it fits a map best.

    Attributes:
        axes: (3, 3) whose rows are the group's standard x, y and z axes in the map's frame.
        centre: (3,) (x, y, z) where they cross, as fractions of the box from its centre.
        support: The share of the half maps' agreement that its worst rotation keeps: about 1 for
            a true symmetry, and 0 for none. For a ring with collapsed views, its smallest rotation.
    """

    name: str
    axes: np.ndarray
    centre: np.ndarray
    support: float


def larger_groups(model: Model) -> list[Candidate]:
    """The groups above the imposed one that roughly fit the refined map, the largest first."""
    problem, (maps, fine) = model.problem, _fine_band(model)
    first, last = map(problem.shell_of, SYMMETRY_CYCLES)
    coarse = SelfRotation(maps, first, max(last, first + 2))
    best: dict[str, Candidate] = {}
    middle = centre_of_mass(maps)
    for name, axes, centre in _rough_fits(coarse, middle):
        group, known = symmetry_group(name), best[name].support if name in best else -np.inf
        if len(group) > len(problem.group) and known < CLEAR_SUPPORT:
            axes, centre = fine.placed(group, *coarse.placed(group, axes, centre))
            if (support := fine.support(axes.T @ group[1:] @ axes, centre)) > known:
                best[name] = Candidate(name, axes, centre, support)
    if view_coverage(model) < _COLLAPSED_COVERAGE:
        rings = _folded_rings(coarse, fine, middle, len(problem.group))
        ring = max(rings, key=lambda candidate: candidate.support, default=None)
        if ring and ring.support >= max(SOME_SUPPORT, best.get(ring.name, ring).support):
            best[ring.name] = ring
    return sorted(best.values(), key=lambda c: (-len(symmetry_group(c.name)), -c.support))


def refined_support(model: Model, before: np.ndarray) -> float:
    """The support of the model's group, from poses that were refined under it.

    Each pose goes back to its mate nearest the (count, 3, 3) pose `before`, and the maps are made
    without the group. So they lose the drift among the mates, and keep what truly sets them apart.
    """
    group, poses = model.problem.group, model.fits.poses
    mates = group[mate_traces(before, poses, group).argmax(axis=1)].astype(np.float32)
    plain, fits = replace(model.problem, symmetry="C1"), replace(model.fits, poses=poses @ mates)
    return _fine_band(replace(model, problem=plain, fits=fits))[1].support(group[1:], np.zeros(3))


def _fine_band(model: Model) -> tuple[HalfMaps, SelfRotation]:
    problem = model.problem
    maps = model.half_maps(problem.shell_of(_FINEST_CYCLES))
    first = problem.shell_of(SYMMETRY_CYCLES[0])
    top = max(crossing(maps.fsc[: maps.shell + 1], _LEAST_FSC), first + 2)
    lowest = max(first, min(model.shared_shell + 1, top - _LEAST_SHELLS))
    return maps, SelfRotation(maps, lowest, top)


def _folded_rings(
    coarse: SelfRotation, fine: SelfRotation, centre: np.ndarray, order: int
) -> Iterator[Candidate]:
    """Cyclic groups of more than `order` rotations, judged by their smallest turn alone.

    Without its group, a ring's side views can all settle in one of its equal wedges. The map then
    lacks the other directions, so only a small turn lays it over a part of itself that is known.
    """
    for fold in (fold for fold in _WEDGE_FOLDS if fold > order):
        group, step = symmetry_group(f"C{fold}"), in_plane(np.array([2 * np.pi / fold]))
        if (axes := _best_axis(coarse, step, centre)) is not None:
            axes, middle = fine.placed(group, *coarse.placed(group, axes, centre))
            yield Candidate(f"C{fold}", axes, middle, fine.support(axes.T @ step @ axes, middle))


def _best_axis(turns: SelfRotation, turn: np.ndarray, centre: np.ndarray) -> np.ndarray | None:
    """The frame in which a (1, 3, 3) turn about z fits best; None if it fits nowhere."""
    frames = poses_along(spread_directions(2 * _DIRECTIONS)[:_DIRECTIONS])
    scan = turns.likeness(frames.mT @ turn @ frames, centre, _SCAN_POINTS)
    return frames[scan.argmax()] if scan.max() >= _WORTH_TESTING else None


def _rough_fits(
    turns: SelfRotation, centre: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Groups that fit the coarse map roughly, each with its axes and centre."""
    spins = in_plane(np.arange(_AZIMUTHS) * 2 * np.pi / _AZIMUTHS)
    for fold in _SCANNED_FOLDS:
        # Small turns leave any map alike, so the scan takes the group's widest.
        widest = in_plane(np.array([2 * np.pi * ((fold - 1) // 2 or 1) / fold]))
        if (axes := _best_axis(turns, widest, centre)) is None:
            continue
        axes, middle = turns.placed(symmetry_group(f"C{fold}"), axes, centre)
        names = ["T", "O", "I"]
        for n in range(fold, _MAX_FOLD + 1, fold):
            if turns.support(axes.T @ symmetry_group(f"C{n}")[1:] @ axes, middle) > _WORTH_TESTING:
                yield f"C{n}", axes, middle
                names.append(f"D{n}")
        for name in names:
            group = symmetry_group(name)
            if (onto := _axis_on_z(group, fold)) is not None:
                options = onto.T @ spins @ axes
                generators = options.mT[:, None] @ group[1:4] @ options[:, None]
                fit = turns.likeness(generators, middle, _SCAN_POINTS).min(axis=1)
                if fit.max() > _WORTH_TESTING:
                    yield name, options[fit.argmax()], middle


def _axis_on_z(group: np.ndarray, fold: int) -> np.ndarray | None:
    """A frame whose z is the group's first axis with this fold, its own z if possible."""
    vectors = Rotation.from_matrix(np.array(group)).as_rotvec() * fold / (2 * np.pi)
    found = vectors[np.isclose(np.linalg.norm(vectors, axis=1), 1)]
    return poses_along(found[[np.abs(found[:, 2]).argmax()]])[0] if len(found) else None

"""The point group of a map, from how well one half map matches the other when it is turned.

Axes are found at a coarse band. Each group that could lie on one is then placed exactly, and
tested on the fine shells that the halves do not share, where a near-symmetry fails. Every subgroup
of the true group passes too, so the largest one that passes is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import in_plane, poses_along, spread_directions
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.maps.fsc import crossing
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined
from napari_graphwire.sorting.self_rotation import SelfRotation
from napari_graphwire.sorting.support import CLEAR_SUPPORT

_COARSE_CYCLES, _FINEST_CYCLES = (2.5, 7), 18  # across the particle
_LEAST_FSC, _LEAST_SHELLS = 0.3, 4  # the fine band ends at this FSC, and is at least so wide
_SCANNED_FOLDS, _MAX_FOLD = (2, 3, 4, 5, 7, 11, 13), 24  # any fold that is a multiple is found
_DIRECTIONS, _AZIMUTHS = 700, 90  # of an axis on the hemisphere, and of a group round that axis
_WORTH_TESTING = 0.45  # at the coarse band, a turn must keep this share of the map
_SCAN_POINTS = 200  # at which a map is compared with itself during those scans


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point group, and where it fits a map best.

    Attributes:
        axes: (3, 3) whose rows are the group's standard x, y and z axes in the map's frame.
        centre: (3,) (x, y, z) where they cross, as fractions of the box from its centre.
        support: The share of the half maps' agreement that its worst rotation keeps: about 1 for
            a true symmetry, and 0 for none.
    """

    name: str
    axes: np.ndarray
    centre: np.ndarray
    support: float


def larger_groups(problem: Problem, found: Refined) -> list[Candidate]:
    """The groups above the imposed one that roughly fit the refined map, the largest first."""
    problem = replace(problem, radius_fraction=found.radius_fraction)
    maps = problem.half_maps(found.fits, found.weight, problem.shell_of(_FINEST_CYCLES))
    first, last = map(problem.shell_of, _COARSE_CYCLES)
    top = max(crossing(maps.fsc[: maps.shell + 1], _LEAST_FSC), first + 2)
    coarse = SelfRotation(maps, first, max(last, first + 2))
    fine = SelfRotation(maps, max(first, min(found.shared_shell + 1, top - _LEAST_SHELLS)), top)
    best: dict[str, Candidate] = {}
    for name, axes, centre in _rough_fits(coarse, _centre_of_mass(maps)):
        group, known = symmetry_group(name), best[name].support if name in best else -np.inf
        if len(group) > len(problem.group) and known < CLEAR_SUPPORT:
            axes, centre = fine.placed(group, *coarse.placed(group, axes, centre))
            if (support := fine.support(axes.T @ group[1:] @ axes, centre)) > known:
                best[name] = Candidate(name, axes, centre, support)
    return sorted(best.values(), key=lambda c: (-len(symmetry_group(c.name)), -c.support))


def _rough_fits(
    turns: SelfRotation, centre: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Groups that fit the coarse map roughly, each with its axes and centre."""
    frames = poses_along(spread_directions(2 * _DIRECTIONS)[:_DIRECTIONS])
    spins = in_plane(np.arange(_AZIMUTHS) * 2 * np.pi / _AZIMUTHS)
    for fold in _SCANNED_FOLDS:
        # Small turns leave any map alike, so the scan takes the group's widest.
        widest = in_plane(np.array([2 * np.pi * ((fold - 1) // 2 or 1) / fold]))
        scan = turns.likeness(frames.mT @ widest @ frames, centre, _SCAN_POINTS)
        if scan.max() < _WORTH_TESTING:
            continue
        axes, middle = turns.placed(symmetry_group(f"C{fold}"), frames[scan.argmax()], centre)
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


def _centre_of_mass(maps: HalfMaps) -> np.ndarray:
    volume = sum(maps.plain) * ball_mask(maps.box, maps.radius_fraction)
    mass = np.maximum(ndimage.gaussian_filter(volume, 0.1 * maps.radius_fraction * maps.box), 0)
    return (np.array(ndimage.center_of_mass(mass**2 + 1e-30))[::-1] - maps.box // 2) / maps.box

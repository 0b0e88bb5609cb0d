"""Choose particles from a run, by trust, by view and by class."""

from collections.abc import Iterable, Sequence

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.symmetry import symmetry_group, view_angles_deg
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import landscape_of
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.sorting.classes_2d import Classes2D


def select_particles(
    run: Run,
    min_trust: float = 0.0,
    direction: Sequence[float] | np.ndarray | None = None,
    radius_deg: float = 15.0,
    classes_2d: Iterable[int] | None = None,
    class_number: int | None = None,
    min_support: float | None = None,
    within: Sequence | np.ndarray | None = None,
) -> np.ndarray:
    """Rows of the particles that have a pose, are not excluded, and have at least `min_trust`.

    With an (x, y, z) `direction`, only those seen from within `radius_deg` of it or of one of its
    symmetry mates. With `classes_2d`, only the members of the 2D classes with those numbers.
    With a `class_number`, only that class of a sorted mixture, or those with a subunit in it.
    With `min_support`, only those whose
    pose in the input has that much support. With `within`, the (n, 2) corners of a region in
    `graphwireMotion1` and `graphwireMotion2`, only those inside it.
    """
    subunits = subunits_in(run, class_number)
    if class_number is not None and run.orientation is not None and subunits is None:
        run = run.of_class(class_number)
    poses = run.poses
    if run.orientation is None or poses is None:
        raise GraphwireError("This run has no poses yet. Finish it, then choose particles.")
    if not 0 <= min_trust <= 1:
        raise GraphwireError(f"The trust level must be from 0 to 1, not {min_trust}.")
    chosen = np.isfinite(poses).all(axis=(1, 2)) & (run.orientation.trust >= min_trust)
    if subunits is not None:
        chosen &= subunits.any(axis=1)
    if min_support is not None:
        chosen &= _supported(run.orientation.input_support, min_support)
    if within is not None:
        chosen &= _inside(landscape_of(run).coordinates[:, :2], np.asarray(within, float))
    rows = np.setdiff1d(np.flatnonzero(chosen), list(run.decisions.excluded), assume_unique=True)
    if classes_2d is not None:
        rows = np.intersect1d(rows, class_members(run, classes_2d))
    if direction is None:
        return rows
    if run.class_count > 1:
        raise GraphwireError("Each class has its own directions. Name the class as well (--class).")
    length = np.linalg.norm(direction)
    if np.shape(direction) != (3,) or not 0 < length < np.inf or not 0 < radius_deg <= 180:
        raise GraphwireError(
            "A region needs a finite, non-zero (x, y, z) direction and a radius of up to 180 "
            "degrees."
        )
    centre = np.broadcast_to(np.divide(direction, length), (len(rows), 3))
    group = symmetry_group(run.symmetry)
    apart = view_angles_deg(centre, poses[rows, 2], np.zeros(len(rows), bool), group)
    return rows[apart <= radius_deg]


def subunits_in(run: Run, number: int | None) -> np.ndarray | None:
    """(count, copies) bool. None without a class, or unless the run has sorted subunits."""
    classes = run.focus and run.focus.classes
    if number is None or not (classes and classes.are_subunits):
        return None
    if not 1 <= number <= len(classes.shares):
        raise GraphwireError(
            f"There is no class {number}: this run has {len(classes.shares)}, numbered from 1."
        )
    return np.asarray(classes.number == number)


def _supported(support: np.ndarray | None, least: float) -> np.ndarray:
    if support is None:
        raise GraphwireError(
            "This run has not checked the input's poses, so they have no support. Run it with "
            "--poses input."
        )
    if not 0 <= least <= 1:
        raise GraphwireError(f"The support must be from 0 to 1, not {least}.")
    return support >= least


def _inside(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    from skimage.measure import points_in_poly

    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise GraphwireError("A region of the landscape has three or more corners, each x and y.")
    return points_in_poly(np.nan_to_num(points), corners) & np.isfinite(points[:, 0])


def class_members(run: Run, numbers: Iterable[int]) -> np.ndarray:
    """The rows of the particles in some 2D classes."""
    if run.classes_2d is None:
        raise GraphwireError(
            "There are no 2D classes to choose from. Run the particles first, look at "
            "classes.mrcs, and then give that result folder as the input."
        )
    return run.classes_2d.members(numbers)


def trusted_shares(run: Run, classes: Classes2D) -> np.ndarray | None:
    """(classes,) the share of each that a reliable map trusts; None without one."""
    found = run.orientation
    return classes.share_of(found.trust >= TRUSTED) if found and found.reliable else None


def commonest_class(run: Run, rows: np.ndarray) -> int:
    """The class of a mixture that most of some particles are in; 1 if the run does not sort."""
    if run.orientation is None or run.orientation.class_number is None:
        return 1
    return int(np.bincount(run.orientation.class_number[rows]).argmax())

"""The classes under a mask: their shares in words, and their maps with the difference in colour."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import Caller, in_process
from napari_graphwire.focus.result import MaskClasses
from napari_graphwire.pipeline.masking import as_shown
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.review.colors import COLORS, rgba
from napari_graphwire.review.map_surface import QUICK_BOX, Surface, on_corners
from napari_graphwire.review.picking import Ray
from napari_graphwire.review.surface import SMOOTH_BOX, isosurface, surface_level

NO_PLACES = "No place differs from the map by clearly more than noise."
MASK_COLOR, _COMMON = "#ffd75e", "#b9c6d3"
_CLASSES = COLORS["kept"], COLORS["removed"], COLORS["added"], "#d86fd8", "#e5d84a", "#8d7bff"
_FULL_COLOR = 0.5  # of the contour level; a class with so much more density has its full colour
_LISTED_COUNTS = 9  # of subunits; of more, only the likeliest are told


def mask_lines(run: Run) -> list[str]:
    """Why there are so many classes, and the share of each with its 95% bounds."""
    if run.focus is None:
        return []
    if (classes := run.focus.classes) is None:
        return [run.focus.reason]
    whole = "subunits" if classes.are_subunits else "particles"
    lines = [run.focus.reason] + [
        f"Class {k} has {share:.0%} ± {max(2 * error, 0.01):.0%} of the {whole}"
        + (", and the most density." if k == classes.densest else ".")
        for k, (share, error) in enumerate(zip(classes.shares, classes.errors, strict=True), 1)
    ]
    if classes.are_subunits:
        counts = _counts(run, classes)[classes.densest - 1]
        listed = sorted(np.argsort(-counts, kind="stable")[:_LISTED_COUNTS])
        parts = ", ".join(f"{n or 'none'} in {counts[n]:,}" for n in listed)
        lines.append(f"Of their {len(classes.copies)} subunits, that class has {parts} particles.")
    return lines


def _counts(run: Run, classes: MaskClasses) -> np.ndarray:
    """(classes, copies + 1) of the trusted particles."""
    assert run.orientation is not None
    return np.rint(classes.occupancy * np.sum(run.orientation.trust >= TRUSTED)).astype(int)


def mask_summary(run: Run) -> dict[str, Any] | None:
    """For summary.json."""
    if run.focus is None:
        return None
    found: dict[str, Any] = {k: round(value, 3) for k, value in run.focus.evidence.items()}
    found |= {"reason": run.focus.reason, "shares": [1.0]}
    if classes := run.focus.classes:
        found |= {
            "shares": classes.shares.round(4).tolist(),
            "share_errors": classes.errors.round(4).tolist(),
            "densest_class": classes.densest,
            "subunits": len(classes.copies),
            "particles_by_subunits": _counts(run, classes).tolist(),
        }
    return found


def shown_map(run: Run, number: int | None = None) -> np.ndarray:
    """Of one class under the mask, or of all together. Without classes, the run's own."""
    assert run.reconstruction is not None
    if not (classes := run.focus and run.focus.classes):
        return run.reconstruction.volume
    change = classes.changes.max(axis=0) if number is None else classes.changes[number - 1]
    return as_shown(run, classes.mean + change)


def classes_surface(run: Run, number: int | None = None, call: Caller = in_process) -> Surface:
    """`shown_map`, with each class's colour where it has more density than another."""
    classes, volume = run.focus and run.focus.classes, shown_map(run, number)
    level = surface_level(classes.mean if classes else volume)
    mesh = call("review.surface:isosurface", volume, level, SMOOTH_BOX, False, False)
    surface = Surface.of(mesh, len(volume))
    if not classes:
        return surface
    changes = np.array([on_corners(as_shown(run, each), surface) for each in classes.changes])
    own = changes.argmax(axis=0) if number is None else np.full(changes.shape[1], number - 1)
    excess = np.take_along_axis(changes, own[None], 0)[0] - changes.min(axis=0)
    share = np.clip(excess / (_FULL_COLOR * level), 0, 1)[:, None]
    tints = (1 - share) * rgba((_COMMON,)) + share * rgba(_CLASSES)[own % len(_CLASSES)]
    numbers = [number] if number else range(1, len(classes.shares) + 1)
    legend = [(_CLASSES[(k - 1) % len(_CLASSES)], f"■ more in class {k}") for k in numbers]
    return replace(surface, tints=tints.astype(np.float32), legend=legend)


def mask_surface(region: np.ndarray) -> Surface:
    surface = Surface.of(isosurface(region, 0.5, QUICK_BOX, quick=True), len(region))
    tints = np.tile(rgba((MASK_COLOR,)), (len(surface.corners), 1)).astype(np.float32)
    return replace(surface, tints=tints, legend=[(MASK_COLOR, "■ the mask")])


def surface_point(volume: np.ndarray, ray: Ray) -> np.ndarray | None:
    """Where a ray first meets a map's surface. Places are (x, y, z) fractions of the box."""
    box, nearest = len(volume), -ray.offsets(np.zeros(3))
    points = nearest + np.linspace(-0.9, 0.9, 4 * box)[:, None] * ray.direction
    points = points[(np.abs(points) < 0.5 - 1 / box).all(axis=1)]
    values = volume[tuple(np.rint(points[:, ::-1] * box + box // 2).astype(int).T)]
    return next(iter(points[values >= surface_level(volume)]), None)

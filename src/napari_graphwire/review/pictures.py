"""Particle images to look at: aligned neighbours, the average of a region, and a gallery."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_graphwire.core.geometry import nearest_in_plane, poses_along
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.core.symmetry import nearest_mates, symmetry_group
from napari_graphwire.graph.structures import final_degree
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import (
    centre_distance,
    last_shell,
    reboxed,
    shift_phases,
    soft_edge,
    to_images,
    to_spectra,
)
from napari_graphwire.images.transform import aligned
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.placed_graph import PlacedGraph
from napari_graphwire.review.triangles import turns_onto
from napari_graphwire.sorting.classes_2d import Classes2D

_BLOCK = 256
_MEMBER_BLUR = 0.07  # in particle radii


def centred_images(
    run: Run,
    particles: np.ndarray,
    denoised: bool,
    angle: np.ndarray | float = 0.0,
    mirrored: np.ndarray | bool = False,
    origins: np.ndarray | None = None,
) -> np.ndarray:
    """(n, box, box) working images, centred, flipped and turned. Raw ones are phase flipped.

    Without (count, 2) `origins`, they are centred by the poses, if there are any.
    """
    assert run.prepared is not None
    if denoised and run.denoised is not None:
        images = run.denoised[particles]
    else:
        images = _phase_flipped(run, run.prepared.images[particles], particles)
    if origins is None:
        origins = run.orientation.origins if run.orientation else run.graph_origins
    turns, flips = (np.broadcast_to(value, len(particles)) for value in (angle, mirrored))
    return _windowed(aligned(images, turns, flips, np.nan_to_num(origins[particles])))


def _windowed(images: np.ndarray) -> np.ndarray:
    """Fade to the background outside the circle that every turn of an image fills."""
    box = images.shape[-1]
    distance = centre_distance(box, 2) - (box / 2 - 2)
    background = images[:, (distance > -3) & (distance <= 0)].mean(axis=1)[:, None, None]
    return background + (images - background) * soft_edge(distance, 2)


def _phase_flipped(run: Run, images: np.ndarray, particles: np.ndarray) -> np.ndarray:
    if (ctf := run.ctf) is None or ctf.phase_flipped or not run.pixel_size:
        return images
    box = images.shape[-1]
    shell = last_shell(box)
    signs = np.sign(ctf_values(ctf, particles, shell, run.pixel_size * run.particles.box))
    return to_images(to_spectra(images, shell) * signs, shell, box)


def neighbor_images(
    run: Run, placed: PlacedGraph, particle: int, rows: np.ndarray, denoised: bool
) -> np.ndarray:
    """The other ends of a particle's edges `rows`, laid onto it as each edge says."""
    turns = turns_onto(placed.graph, rows, particle)
    ends = placed.other_ends(rows, particle)
    return centred_images(run, ends, denoised, *turns, edge_origins(run, placed))


def edge_origins(run: Run, placed: PlacedGraph) -> np.ndarray | None:
    """The origins that the angles of a graph's edges go with, for `centred_images`."""
    return None if placed.kind == "poses" else run.graph_origins


def member_images(run: Run, classes: Classes2D, rows: np.ndarray) -> np.ndarray:
    """(n, box, box) some particles, each laid onto its 2D class and blurred so that it shows."""
    turns = classes.angle[rows], classes.mirrored[rows]
    origins = None if classes is run.pose_classes else run.graph_origins
    return blurred(run, centred_images(run, rows, False, *turns, origins))


def blurred(run: Run, images: np.ndarray) -> np.ndarray:
    assert run.prepared is not None
    blur = _MEMBER_BLUR * run.prepared.radius_px
    return ndimage.gaussian_filter(images, (0, blur, blur))


def region_members(placed: PlacedGraph, centre: np.ndarray, radius_deg: float) -> np.ndarray:
    """The particles, not excluded, within an angle of a direction or of its symmetry mates."""
    assert placed.group is not None
    nearest = np.max(placed.positions @ (centre @ placed.group).T, axis=1)
    inside = np.flatnonzero(nearest >= np.cos(np.radians(radius_deg)))
    return np.setdiff1d(inside, np.array(list(placed.decisions.excluded), int))


def region_average(
    run: Run, poses: np.ndarray, members: np.ndarray, progress: Progress = silent
) -> np.ndarray:
    """(box, box) the mean of some particles' raw images, turned to agree by (count, 3, 3) poses."""
    group = symmetry_group(run.symmetry)
    poses = poses[members]
    poses = poses @ group[nearest_mates(poses[0, 2], poses[:, 2], group)]
    middle = poses[:, 2].mean(axis=0, keepdims=True)
    upright = np.broadcast_to(poses_along(middle / np.linalg.norm(middle)), poses.shape)
    turns = nearest_in_plane(upright, poses, np.zeros(len(poses), bool))
    total = np.zeros(())
    for start in range(0, len(members), _BLOCK):
        progress("Averaging", start / len(members))
        part = slice(start, start + _BLOCK)
        total = total + centred_images(run, members[part], False, turns[part]).sum(axis=0)
    return total / len(members)


def gallery(run: Run, count: int = 28) -> tuple[np.ndarray, np.ndarray]:
    """The best particle of each of up to `count` distinct views, and how many share that view.

    A view and its opposite count as one. The most common view comes first.
    """
    assert run.orientation is not None and run.edges is not None
    orientation = run.orientation
    usable = np.isfinite(orientation.poses).all(axis=(1, 2)) & (orientation.weight > 0)
    excluded = np.array(list(run.decisions.excluded), int)
    rows = np.setdiff1d(np.flatnonzero(usable), excluded, assume_unique=True)
    if not len(rows):
        return rows, rows
    directions, group = orientation.poses[rows, 2], symmetry_group(run.symmetry)
    merit = orientation.trust[rows] * np.log(2 + final_degree(run.edges)[rows])
    doubtful = orientation.trust[rows] < np.median(orientation.trust[rows]) / 2
    nearest, view = np.full(len(rows), -1.0), np.zeros(len(rows), int)
    seed = int(np.argmax(merit))
    for index in range(min(count, len(rows))):
        closeness = np.abs(directions @ (directions[seed] @ group).T).max(axis=1)
        view[closeness > nearest] = index
        nearest = np.maximum(nearest, closeness)
        seed = int(np.argmin(nearest + 2 * doubtful))
    sizes = np.bincount(view)
    views = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    # Only the inner half of each view competes, so that the choices stay apart.
    best = []
    for index in views:
        inner = np.flatnonzero((view == index) & (nearest >= np.median(nearest[view == index])))
        best.append(rows[inner[np.argmax(merit[inner])]])
    return np.array(best), sizes[views]


class MapProjections:
    """Its class's map as each particle would see it, computed when indexed. A model, not data."""

    dtype = np.dtype(np.float32)

    def __init__(self, run: Run) -> None:
        from napari_graphwire.images.fourier_grid import volume_to_grid

        assert run.prepared and run.poses is not None and run.origins is not None
        box = run.prepared.box
        self.shape = (run.particles.count, box, box)
        self._grids: list[np.ndarray] = []
        self._grid_of = np.full(run.particles.count, -1)
        for part in run.each_class():
            if part.reconstruction is not None and part.poses is not None:
                self._grid_of[np.isfinite(part.poses).all(axis=(1, 2))] = len(self._grids)
                volume = reboxed(part.reconstruction.volume, box)
                self._grids.append(volume_to_grid(volume, last_shell(box)))
        self._poses = np.nan_to_num(run.poses)
        self._shifts = -np.nan_to_num(run.origins) / run.particles.box

    def __getitem__(self, key: Any, /) -> np.ndarray:
        from napari_graphwire.images.slices import take_slices

        wanted = np.arange(self.shape[0])[key]
        rows, box = np.atleast_1d(wanted), self.shape[-1]
        shell = last_shell(box)
        spectra = shift_phases(self._shifts[rows], shell) * (self._grid_of[rows, None] >= 0)
        for index, grid in enumerate(self._grids):
            own = self._grid_of[rows] == index
            spectra[own] *= take_slices(grid, self._poses[rows[own]], shell)
        return to_images(spectra, shell, box).reshape(*np.shape(wanted), box, box)


def to_grey(images: np.ndarray, size: int, together: bool = False) -> np.ndarray:
    """(n, size, size) uint8 for the screen, stretched to each one's range or to that of all."""
    box = images.shape[-1]
    offsets = np.subtract.outer((np.arange(size) + 0.5) * box / size - 0.5, np.arange(box))
    weights = np.maximum(1 - np.abs(offsets) / max(box / size, 1), 0).astype(np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    images = np.nan_to_num(np.asarray(images, np.float32))
    axes = (0, 1, 2) if together else (1, 2)
    low, high = np.percentile(images, [0.3, 99.9], axis=axes, keepdims=True).astype(np.float32)
    shares = (images - low) / np.maximum(high - low, np.float32(1e-30))
    return (255 * np.clip(weights @ shares @ weights.T, 0, 1)).astype(np.uint8)

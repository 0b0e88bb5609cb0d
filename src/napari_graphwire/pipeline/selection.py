"""Choose particles from a run, and export them with their poses."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_graphwire.errors import GraphwireError
from napari_graphwire.io.export import write_cs, write_star
from napari_graphwire.pipeline.state import Run
from napari_graphwire.symmetry import symmetry_group, view_angles_deg


def select_particles(
    run: Run,
    min_trust: float = 0.0,
    direction: Sequence[float] | np.ndarray | None = None,
    radius_deg: float = 15.0,
) -> np.ndarray:
    """Rows of the particles that have a pose, are not excluded, and have at least `min_trust`.

    With an (x, y, z) `direction`, only those seen from within `radius_deg` of it or of one of its
    symmetry mates.
    """
    poses = run.poses
    if run.orientation is None or poses is None:
        raise GraphwireError("This run has no poses yet. Finish it, then choose particles.")
    if not 0 <= min_trust <= 1:
        raise GraphwireError(f"The trust level must be from 0 to 1, not {min_trust}.")
    chosen = np.isfinite(poses).all(axis=(1, 2)) & (run.orientation.trust >= min_trust)
    rows = np.setdiff1d(np.flatnonzero(chosen), list(run.decisions.excluded))
    if direction is None:
        return rows
    length = np.linalg.norm(direction)
    if np.shape(direction) != (3,) or not 0 < length < np.inf or not 0 < radius_deg <= 180:
        raise GraphwireError(
            "A region needs a finite, non-zero (x, y, z) direction and a radius of up to 180 "
            "degrees."
        )
    centre = np.broadcast_to(np.divide(direction, length), (len(rows), 3))
    group = symmetry_group(run.settings.symmetry)
    apart = view_angles_deg(centre, poses[rows, 2], np.zeros(len(rows), bool), group)
    return rows[apart <= radius_deg]


def export_particles(
    run: Run, path: str | Path, rows: np.ndarray | None = None, overwrite: bool = False
) -> int:
    """Write `rows` to a .star or .cs file that points at the original images.

    By default, all that `select_particles` gives. Returns how many particles were written.
    """
    if Path(path).suffix.lower() not in (".star", ".cs"):
        raise GraphwireError(f"Cannot tell the format of {path}. Name a .star or .cs file.")
    if Path(path).exists() and not overwrite:
        raise GraphwireError(f"{path} exists already. Choose another name, or overwrite it.")
    rows = select_particles(run) if rows is None else rows
    if run.orientation is None or run.prepared is None:
        raise GraphwireError("This run has no poses yet. Finish it, then export particles.")
    write = write_cs if Path(path).suffix.lower() == ".cs" else write_star
    particles = run.particles
    if particles.ctf and run.settings.phase_flipped:
        particles = replace(particles, ctf=replace(particles.ctf, phase_flipped=True))
    write(
        path,
        particles,
        rows=rows,
        poses=run.poses,
        origins=run.orientation.origins * run.particles.box / run.prepared.images.shape[-1],
        extra={
            "graphwireTrust": run.orientation.trust,
            "rlnRandomSubset": run.orientation.half.astype(int) + 1,
        },
        pixel_size=run.pixel_size,
    )
    return len(np.arange(run.particles.count)[rows])

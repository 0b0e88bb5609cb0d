"""Export a run's particles with their poses, for RELION or cryoSPARC."""

from pathlib import Path

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.cryosparc import on_cryosparcs_axes
from napari_graphwire.io.export import write_cs, write_star
from napari_graphwire.io.optics import with_ctf
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles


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
    particles, poses = with_ctf(run.particles, run.ctf), run.poses
    if write is write_cs and poses is not None:
        poses = poses.copy()
        for part in run.each_class():
            own = np.isfinite(np.asarray(part.poses)).all(axis=(1, 2))
            poses[own] = on_cryosparcs_axes(poses[own], part.symmetry)
    extra = {
        "graphwireTrust": run.orientation.trust,
        "rlnRandomSubset": run.orientation.half.astype(int) + 1,
    }
    if run.classes_2d is not None:
        extra["graphwireClass2D"] = run.classes_2d.number
    if run.orientation.class_number is not None:
        extra["rlnClassNumber"] = run.orientation.class_number
    write(
        path,
        particles,
        rows=rows,
        poses=poses,
        origins=run.origins,
        extra=extra,
        pixel_size=run.pixel_size,
    )
    return len(np.arange(run.particles.count)[rows])

"""Asking where to export particles or a map, and writing them there."""

import numpy as np
from qtpy.QtWidgets import QWidget

from napari_graphwire.io.cryosparc import has_other_axes
from napari_graphwire.io.export import came_from_cs
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.map_export import export_map
from napari_graphwire.results.particle_export import export_particles
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.controls import ask_save_path, confirmed
from napari_graphwire.ui.workbench import Workbench


def ask_to_export(parent: QWidget, bench: Workbench, name: str, rows: np.ndarray) -> None:
    run, kinds = bench.inspection.graph.run, "STAR (*.star);;cryoSPARC (*.cs)"
    path = ask_save_path(parent, "Export particles", f"{name}.star", kinds)
    if run is not None and path is not None:
        for warning in run.export_warnings if path.suffix == ".star" else ():
            notify.warn(warning)
        bench.session.start(
            "Exporting",
            lambda job: export_particles(run, path, rows, overwrite=True),
            lambda _: notify.inform(f"Wrote {len(rows):,} particles to {path}."),
        )


def ask_to_export_map(parent: QWidget, bench: Workbench, run: Run) -> None:
    if path := ask_save_path(parent, "Export the map", "map.mrc", "MRC (*.mrc *.map)"):
        question = (
            f"cryoSPARC lays {run.symmetry} on other axes than RELION. Turn the map to fit "
            "particles.cs? Otherwise it fits particles.star."
        )
        in_doubt = came_from_cs(run.particles) and has_other_axes(run.symmetry)
        axes = (
            "cryosparc" if in_doubt and confirmed(parent, "Export the map", question) else "relion"
        )
        bench.session.start(
            "Exporting",
            lambda job: export_map(run, path, overwrite=True, axes=axes),
            lambda _: notify.inform(f"Wrote the map at {run.particles.box} px to {path}."),
        )

"""Asking where to export particles or a map, and writing them there."""

import numpy as np
from qtpy.QtWidgets import QWidget

from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.map_export import export_map
from napari_graphwire.results.particle_export import export_particles
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.controls import ask_save_path
from napari_graphwire.ui.workbench import Workbench


def ask_to_export(parent: QWidget, bench: Workbench, name: str, rows: np.ndarray) -> None:
    run, kinds = bench.inspection.run, "STAR (*.star);;cryoSPARC (*.cs)"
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
        bench.session.start(
            "Exporting",
            lambda job: export_map(run, path, overwrite=True),
            lambda _: notify.inform(f"Wrote the map at {run.particles.box} px to {path}."),
        )

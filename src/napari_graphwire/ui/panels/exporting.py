"""Asking where to export particles, a map, figures or a movie, and writing them there."""

import numpy as np
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_graphwire.io.cryosparc import has_other_axes
from napari_graphwire.io.export import came_from_cs
from napari_graphwire.io.given_poses import has_given_poses
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.map_export import export_map
from napari_graphwire.results.particle_export import WhosePoses, export_particles
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.controls import ask_save_path, confirmed
from napari_graphwire.ui.workbench import Workbench

_TITLE = "Export particles"
_WHOSE_POSES = (
    "<b>Replace the input's angles with Graphwire's poses?</b>"
    "<p><b>Yes</b> writes these particles with Graphwire's poses, shifts and trust.</p>"
    "<p><b>No</b> writes the input's rows unchanged, with their own angles, shifts and half "
    "sets, so that they still fit the map that they were refined against.</p>"
)
_WRITTEN = {"ours": "with Graphwire's poses", "input": "as the input had them"}


def ask_to_export(
    parent: QWidget, bench: Workbench, name: str, rows: np.ndarray, whose: WhosePoses | None = None
) -> None:
    run, kinds = bench.inspection.graph.run, "STAR (*.star);;cryoSPARC (*.cs)"
    if run is None or (poses := whose or _ask_whose_poses(parent, run)) is None:
        return
    if path := ask_save_path(parent, _TITLE, f"{name}.star", kinds):
        for warning in run.export_warnings if path.suffix == ".star" else ():
            notify.warn(warning)
        bench.session.start(
            "Exporting",
            lambda job: export_particles(run, path, rows, overwrite=True, poses=poses),
            lambda _: notify.inform(f"Wrote {len(rows):,} particles to {path}, {_WRITTEN[poses]}."),
        )


def _ask_whose_poses(parent: QWidget, run: Run) -> WhosePoses | None:
    """None if the user cancels."""
    if not has_given_poses(run.particles):
        return "ours"
    buttons = QMessageBox.StandardButton
    answers: dict[QMessageBox.StandardButton, WhosePoses] = {
        buttons.Yes: "ours",
        buttons.No: "input",
    }
    shown = buttons.Yes | buttons.No | buttons.Cancel
    return answers.get(QMessageBox.question(parent, _TITLE, _WHOSE_POSES, shown, buttons.Yes))


def ask_to_export_figures(parent: QWidget, bench: Workbench, run: Run, format: str) -> None:
    from napari_graphwire.results.figure_export import export_figures, figure_paths

    if not (folder := QFileDialog.getExistingDirectory(parent, "Choose a folder for the figures")):
        return
    names = ", ".join(path.name for path in figure_paths(run, folder, format) if path.exists())
    if not names or confirmed(parent, "Export figures", f"That folder has {names}. Replace them?"):
        bench.session.start(
            "Drawing figures",
            lambda job: export_figures(run, folder, format, True, job.progress),
            lambda paths: notify.inform(f"Wrote {len(paths)} figures to {folder}."),
        )


def ask_to_export_movie(
    parent: QWidget, bench: Workbench, run: Run, through: np.ndarray | None
) -> None:
    from napari_graphwire.results.movie_export import export_movie

    if path := ask_save_path(parent, "Save the movie", "motion.gif", "GIF (*.gif);;MP4 (*.mp4)"):
        bench.session.start(
            "Drawing the movie",
            lambda job: export_movie(run, path, through, True, job.progress),
            lambda _: notify.inform(f"Wrote the movie to {path}."),
        )


def ask_to_export_map(
    parent: QWidget, bench: Workbench, run: Run, state: np.ndarray | None = None
) -> None:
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
            lambda job: export_map(run, path, overwrite=True, axes=axes, state=state),
            lambda _: notify.inform(f"Wrote the map at {run.particles.box} px to {path}."),
        )

"""The Export menu: particles, a map, what is on the screen, and the run itself."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QApplication, QFileDialog, QMenu, QMessageBox, QWidget, QWidgetAction

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.cryosparc import has_other_axes
from napari_graphwire.io.export import came_from_cs
from napari_graphwire.io.given_poses import has_given_poses
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.results.map_export import export_map
from napari_graphwire.results.particle_export import WhosePoses, export_particles
from napari_graphwire.review.audit import input_support
from napari_graphwire.review.look import AUTOMATIC
from napari_graphwire.review.map_surface import settled
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.controls import (
    ask_save_path,
    column,
    confirmed,
    holder,
    label,
    number_box,
    row,
)
from napari_graphwire.ui.views.base import Writer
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
    parent: QWidget,
    bench: Workbench,
    name: str,
    rows: np.ndarray,
    whose: WhosePoses | None = None,
    subunit_class: int | None = None,
) -> None:
    run, kinds = bench.inspection.graph.run, "STAR (*.star);;cryoSPARC (*.cs)"
    if run is None or (poses := whose or _ask_whose_poses(parent, run)) is None:
        return
    if path := ask_save_path(parent, _TITLE, f"{name}.star", kinds):
        for warning in run.export_warnings if path.suffix == ".star" else ():
            notify.warn(warning)
        bench.session.jobs.start(
            "Exporting",
            lambda job: export_particles(run, path, rows, True, poses, subunit_class),
            lambda count: notify.inform(f"Wrote {count:,} particles to {path}, {_WRITTEN[poses]}."),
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


class ExportMenu(QMenu):
    """Everything that can be written. What cannot be yet is left out."""

    def __init__(self, parent: QWidget, bench: Workbench) -> None:
        super().__init__(parent)
        self._owner, self._bench = parent, bench
        self._session, self._state = bench.session, bench.inspection
        self.trust = number_box("The least trust of a trusted particle.", 0, 1, TRUSTED, 0.05)
        self.trust.valueChanged.connect(self._refresh)
        self._trust = QWidgetAction(self)
        limit = column(row(label("with a trust of at least", "muted"), self.trust), margin=4)
        self._trust.setDefaultWidget(holder(limit))
        self.entries: dict[str, Any] = {}
        for group in (
            {
                name: partial(self._particles, name)
                for name in ("trusted", "selected", "included", "supported")
            },
            {
                "map": self._map,
                "mask": self._mask,
                "picture": self._picture,
                "movie": self._movie,
                "figures": self._figures,
            },
            {"save": self._save, "command": self._copy_command},
        ):
            self.addSeparator()
            self.entries |= {name: self.addAction("", action) for name, action in group.items()}
        self.insertAction(self.entries["selected"], self._trust)
        self.aboutToShow.connect(self._refresh)

    def _rows(self, name: str) -> np.ndarray:
        run, edits, data = self._state.graph.run, self._state.edits, self._session.particles
        if name == "selected":
            return np.intersect1d(self._state.selection.chosen, edits.exportable(0))
        if run is None or run.orientation is None or data is None or name == "included":
            return edits.exportable(0)
        if name == "trusted":
            rows = select_particles(run, self.trust.value(), class_number=data.class_number)
        elif input_support(run) is None:
            return np.arange(0)
        else:
            rows = select_particles(run, min_support=TRUSTED)
        return np.intersect1d(rows, edits.exportable(0))

    def _refresh(self) -> None:
        data, view, shown = self._session.particles, self._bench.scene.view, self._state.map.run
        explorer, run = self._state.explorer, self._session.run
        of_class = f" of class {data.class_number}" if data and run and run.class_count > 1 else ""
        counted = {
            "trusted": f"Trusted particles{of_class}",
            "selected": "Selected particles",
            "included": "All particles that are not excluded",
            "supported": "The input's rows that have support",
        }
        counts = {name: len(self._rows(name)) for name in counted}
        texts = {name: (f"{counted[name]} ({n:,})…", n) for name, n in counts.items()}
        is_state, has_picture = explorer.volume is not None, not explorer.is_empty_place
        others: dict[str, tuple[str, Any]] = {
            "map": (
                "The map of this state…" if is_state else f"The map{of_class}…",
                shown and has_picture,
            ),
            "mask": ("The mask…", run and run.focus and run.region is not None),
            "picture": ("A picture of this view…", view.ROLES and has_picture),
            "movie": ("A movie of this view…", view.HAS_MOVIE and shown),
            "figures": ("All figures…", run and run.classes_2d),
            "save": ("Save run…", data and data.latest),
            "command": ("Copy command", run),
        }
        for name, (text, is_offered) in (texts | others).items():
            self.entries[name].setText(text)
            self.entries[name].setVisible(bool(is_offered))
            self.entries[name].setEnabled(
                name in ("save", "command") or self._session.jobs.is_idle()
            )
        self._trust.setVisible(counts["included"] > 0)

    def _write(self, title: str, write: Callable[[Progress], object], told: str) -> None:
        self._session.jobs.start(
            title, lambda job: write(job.progress), lambda _: notify.inform(told)
        )

    def _particles(self, name: str) -> None:
        whose: WhosePoses | None = "input" if name == "supported" else None
        ask_to_export(self._owner, self._bench, name, self._rows(name), whose)

    def _map(self) -> None:
        run, state, title = self._state.map.run, self._state.explorer.point, "Export the map"
        if run and (path := ask_save_path(self._owner, title, "map.mrc", "MRC (*.mrc *.map)")):
            question = (
                f"cryoSPARC lays {run.symmetry} on other axes than RELION. Turn the map to fit "
                "particles.cs? Otherwise it fits particles.star."
            )
            in_doubt = came_from_cs(run.particles) and has_other_axes(run.symmetry)
            axes = "cryosparc" if in_doubt and confirmed(self._owner, title, question) else "relion"
            told = f"Wrote the map at {run.particles.box} px to {path}."
            self._write(
                "Exporting", lambda _: export_map(run, path, "volume", True, axes, state), told
            )

    def _mask(self) -> None:
        run = self._session.run
        if run and (
            path := ask_save_path(self._owner, "Export the mask", "mask.mrc", "MRC (*.mrc)")
        ):
            told = f"Wrote the mask at {run.particles.box} px to {path}."
            self._write("Exporting", lambda _: export_map(run, path, "region", True), told)

    def _picture(self) -> None:
        self._draw(self._bench.scene.view.figure, "picture", "PNG (*.png);;SVG (*.svg)", ".png")

    def _movie(self) -> None:
        self._draw(self._bench.scene.view.movie, "movie", "GIF (*.gif);;MP4 (*.mp4)", ".gif")

    def _draw(self, writer: Callable[[], Writer], what: str, kinds: str, suffix: str) -> None:
        name = self._bench.scene.view.NAME + suffix
        if path := ask_save_path(self._owner, f"Save the {what}", name, kinds):
            self._write(
                f"Drawing the {what}", partial(writer(), path), f"Wrote the {what} to {path}."
            )

    def _figures(self) -> None:
        from napari_graphwire.results.figure_export import export_figures, figure_paths

        title, kinds = "Name a folder for the figures", "PNG, 300 dpi (*);;SVG (*)"
        options = QFileDialog.Option.DontConfirmOverwrite
        folder, kind = QFileDialog.getSaveFileName(
            self._owner, title, "figures", kinds, "", options
        )
        if not folder or (run := self._session.run) is None:
            return
        format, shown = "svg" if "SVG" in kind else "png", self._state.map.run
        look = settled(shown, self._state.map.as_seen) if shown else AUTOMATIC
        names = ", ".join(path.name for path in figure_paths(run, folder, format) if path.exists())
        if not names or confirmed(self._owner, title, f"That folder has {names}. Replace them?"):
            write = partial(export_figures, run, folder, format, True, look=look)
            self._write("Drawing figures", write, f"Wrote the figures to {folder}.")

    def _save(self) -> None:
        if self._session.particles is not None:
            self._bench.saver.save(self._session.particles)

    def _copy_command(self) -> None:
        from napari_graphwire.micrographs.passes import scratch_folder
        from napari_graphwire.report.command import command_line

        run, data, clipboard = (
            self._session.ready(),
            self._session.particles,
            QApplication.clipboard(),
        )
        if run is None or data is None or clipboard is None:
            return
        try:
            command = command_line(run, data.folder or "graphwire-result")
            if data.picks and str(scratch_folder()) in command:
                raise GraphwireError("No flags give these very picks. Save the run first.")
        except GraphwireError as error:
            return notify.report(error)
        clipboard.setText(command)
        notify.inform("The command line is on the clipboard.")

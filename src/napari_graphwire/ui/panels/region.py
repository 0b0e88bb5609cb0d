"""A region of the sphere with its average image, and the export of particles."""

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QWidget

from napari_graphwire.review.pictures import region_average, region_members
from napari_graphwire.review.placed_graph import layout_poses
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    column,
    label,
    number_box,
    row,
    rule,
)
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.panels.tiles import pixmap
from napari_graphwire.ui.workbench import Workbench

_PICTURE = 150


class Region(QWidget):
    """`members` are the particles in the region, and `average` their mean image once ready."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._session, self._state = bench.session, bench.inspection
        self.members = np.empty(0, int)
        self.average: np.ndarray | None = None
        self.picture = label(kind="muted", wrap=True)
        self.picture.setFixedSize(_PICTURE, _PICTURE)
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.caption = label(wrap=True)
        self.radius = number_box(
            "The region's angular radius.", 1, 90, self._state.selection.radius_deg, 1, "°"
        )
        self.radius.valueChanged.connect(
            lambda radius: self._state.selection.select_region(self._state.selection.region, radius)
        )
        tip = "Write the region's particles and poses to a file that names the original images."
        self.export_region = button(
            "Export region…", tip, lambda: ask_to_export(self, bench, "region", self._in_region())
        )
        tip = "Leave the region's particles out of the denoising and the map."
        self.exclude = button(
            "Exclude region", tip, lambda: self._state.edits.record(exclude=self.members)
        )
        self.trust = number_box(
            "The least trust that a particle needs to be exported.", 0, 1, 0.5, 0.05
        )
        self.trust.valueChanged.connect(self._count_trusted)
        tip = "Write the particles with this much trust to a file that names the original images."
        self.export_trusted = button(
            "Export trusted…", tip, lambda: ask_to_export(self, bench, "trusted", self._trusted())
        )
        self.trusted_count = label(kind="muted")
        controls = column(
            self.caption,
            row(label("Radius"), self.radius, self.export_region, self.exclude, STRETCH, spacing=6),
            rule(),
            row(
                label("Trust at least"),
                self.trust,
                self.export_trusted,
                self.trusted_count,
                STRETCH,
                spacing=6,
            ),
            STRETCH,
            spacing=10,
        )
        layout = row(self.picture, controls, grow=controls, spacing=14)
        layout.setAlignment(self.picture, Qt.AlignmentFlag.AlignTop)
        layout.setContentsMargins(4, 8, 4, 0)
        self.setLayout(layout)
        self._state.selection.region_changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        state, scheduler = self._state, self._session.scheduler
        placed, run = state.graph.placed, state.graph.shown
        self.members, self.average = np.empty(0, int), None
        scheduler.drop(self)
        with QSignalBlocker(self.radius):
            self.radius.setValue(state.selection.radius_deg)
        self.picture.setText("The average of a region appears here")
        self.caption.setText(
            "Click the sphere to select a region. Ctrl-click does so from any tab."
        )
        if placed is not None and run is not None and state.selection.region is not None:
            members = self.members = region_members(
                placed, state.selection.region, state.selection.radius_deg
            )
            text = f"{len(members):,} particles within {state.selection.radius_deg:g}°"
            text = text if placed.has_lengths else f"{len(members):,} particles"
            poses = (
                layout_poses(state.graph.posed, state.graph.layout)
                if state.graph.posed and state.graph.layout
                else None
            )
            if poses is None:
                text += ". An average needs poses: run Poses, and take positions from them."
            elif len(members):
                text += ", aligned and averaged from their raw images."
                scheduler.start(
                    self, lambda job: region_average(run, poses, members, job.progress), self._show
                )
            self.caption.setText(text)
        self.exclude.setEnabled(len(self.members) > 0)
        self.export_region.setEnabled(len(self._in_region()) > 0)
        self._count_trusted()

    def _show(self, average: np.ndarray) -> None:
        self.average = average
        self.picture.setPixmap(pixmap(average, _PICTURE))

    def _in_region(self) -> np.ndarray:
        if not len(self.members):  # Spares sorting every exportable particle.
            return self.members
        return np.intersect1d(self.members, self._state.edits.exportable(0))

    def _trusted(self) -> np.ndarray:
        return self._state.edits.exportable(self.trust.value())

    def _count_trusted(self) -> None:
        run, count = self._state.graph.run, len(self._trusted())
        posed = run is not None and run.orientation is not None
        self.trusted_count.setText(f"{count:,} particles" if posed else "needs the Poses step")
        self.export_trusted.setEnabled(count > 0)

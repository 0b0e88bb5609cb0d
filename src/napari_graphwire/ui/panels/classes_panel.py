"""The Classes panel: look at the 2D classes, and keep or exclude them."""

from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QAbstractItemView, QListWidgetItem

from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.review.captions import class_captions
from napari_graphwire.review.pictures import member_images
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import button, column, label, row
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.panels.tiles import Tiles

_CLASS_TILE, _MEMBER_TILE, _MEMBERS_SHOWN = 78, 60, 40


class ClassesPanel(Panel):
    TITLE = "Classes"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        state = self.inspection
        self._shown: Classes2D | None = None
        self._member_rows = np.arange(0)
        self.caption, self.member_caption = (label(kind="muted", wrap=True) for _ in range(2))
        self.tiles = Tiles(_CLASS_TILE, "Click a class. Ctrl or Shift selects several.", lines=2)
        self.tiles.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.tiles.itemSelectionChanged.connect(self._select)
        self.members = Tiles(_MEMBER_TILE, "Click to inspect the particle.")
        self.members.setFixedHeight(2 * self.members.gridSize().height() + 6)
        self.members.itemClicked.connect(self._inspect)
        tip = "Include the selected classes, and exclude all others."
        self.keep = button("Keep only", tip, state.keep_only_classes)
        tip = "Leave the selected classes out of the map and of exports."
        self.exclude = button("Exclude", tip, lambda: state.record(exclude=state.class_members))
        tip = "Take the selected classes back in."
        self.include = button("Include", tip, lambda: state.record(include=state.class_members))
        self.undo = button("Undo", "Take back the last decision.", state.undo)
        tip = "Write the particles that are not excluded, with their poses, as STAR or .cs."
        self.export = button(
            "Export kept…",
            tip,
            lambda: ask_to_export(self, self.bench, "kept", state.exportable(0)),
        )
        tip = "Find the poses and the map again, from the particles that are not excluded."
        self.rerun = button("Run again", tip, lambda: self.session.run_to("reconstruct"), "primary")
        self.setLayout(
            column(
                self.caption,
                self.tiles,
                row(self.keep, self.exclude, self.include, self.undo),
                self.member_caption,
                self.members,
                row(self.rerun, self.export),
                grow=self.tiles,
                margin=4,
            )
        )
        for signal in (state.graph_changed, state.colors_changed, self.session.changed):
            signal.connect(self._request)
        self._request()

    def _request(self) -> None:
        self.when_seen(self._refresh)

    def _refresh(self) -> None:
        state, data = self.inspection, self.session.particles
        classes = state.run.classes_2d if state.run else None
        with QSignalBlocker(self.tiles):
            if classes is not self._shown:
                averages = classes.averages if classes else np.empty((0, 1, 1))
                self.tiles.show_images(averages, [""] * len(averages))
                self._shown, self._member_rows = classes, np.array([-1])
            heading, texts = class_captions(classes, state.history.current.excluded)
            for index, text in enumerate(texts):
                if item := self.tiles.item(index):
                    item.setText(text)
                    item.setSelected(index + 1 in state.classes)
        self.caption.setText(heading)
        for control in (self.keep, self.exclude, self.include):
            control.setEnabled(bool(state.classes))
        idle = self.session.job is None and classes is not None
        self.undo.setEnabled(state.history.can_undo)
        self.export.setEnabled(idle and len(state.exportable(0)) > 0)
        self.rerun.setEnabled(idle and bool(data and data.pending and missing_steps(data.pending)))
        self._show_members()

    def _show_members(self) -> None:
        run, everyone = self.inspection.run, self.inspection.class_members
        rows = everyone[:: max(1, len(everyone) // _MEMBERS_SHOWN)][:_MEMBERS_SHOWN]
        self.member_caption.setText(
            f"{len(rows)} of the {len(everyone):,} members, aligned and blurred"
            if len(rows)
            else "Click a class to see its members."
        )
        if np.array_equal(rows, self._member_rows):
            return
        self._member_rows = rows
        self.members.clear()
        self.bench.scheduler.drop(self)
        if run is not None and len(rows):
            self.bench.scheduler.start(
                self,
                lambda job: member_images(run, rows),
                lambda images: self.members.show_images(images, map(str, rows)),
            )

    def _select(self) -> None:
        self.inspection.select_classes(index.row() + 1 for index in self.tiles.selectedIndexes())
        self.bench.scheduler.later(self.bench.scene.face_lit)

    def _inspect(self, item: QListWidgetItem) -> None:
        self.inspection.select_node(int(self._member_rows[self.members.row(item)]))
        self.inspection.focused.emit()
        self.bench.show_inspector()

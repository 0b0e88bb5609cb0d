"""The Classes panel: look at the 2D classes, and keep or exclude them."""

from typing import Any, get_args

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QAbstractItemView, QListWidgetItem

from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.review.captions import class_figures, classes_heading
from napari_graphwire.review.class_gallery import ClassOrder, ordered_classes
from napari_graphwire.review.pictures import member_images
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import Choice, Switch, button, column, label, row
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.panels.tiles import Tiles

_CLASS_TILE, _MEMBER_TILE, _MEMBERS_SHOWN = 80, 60, 40
_FIGURES_TIP = (
    "The resolution is where the FRC of the class's two halves falls to 0.5.\n"
    "The quality Q goes from 0 to 1. Under 0.1, a class is junk.\n"
    "The trusted share is that of its members which a reliable map trusts."
)


class ClassesPanel(Panel):
    TITLE = "Classes"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        state = self.inspection
        self._shown: Classes2D | None = None
        self._numbers = self._member_rows = np.arange(0)
        self.order = Choice("The order of the classes, here and on the canvas.")
        self.order.chosen.connect(state.selection.order_classes)
        self.source = Switch(
            {
                "images": ("From the images", "The classes of the images' graph. They use no map."),
                "poses": ("From the poses", "Sharper classes, of the trusted particles' views."),
            }
        )
        self.source.chosen.connect(lambda key: state.selection.sort_by_pose(key == "poses"))
        self.caption, self.member_caption = (label(kind="muted", wrap=True) for _ in range(2))
        self.tiles = Tiles(_CLASS_TILE, "Click a class. Ctrl or Shift selects several.", lines=3)
        self.tiles.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.tiles.itemSelectionChanged.connect(self._select)
        self.members = Tiles(_MEMBER_TILE, "Click to inspect the particle.")
        self.members.setFixedHeight(2 * self.members.gridSize().height() + 6)
        self.members.itemClicked.connect(self._inspect)
        tip = "Include the selected classes, and exclude all others."
        self.keep = button("Keep only", tip, state.edits.keep_only_classes)
        tip = "Leave the selected classes out of the map and of exports."
        self.exclude = button(
            "Exclude", tip, lambda: state.edits.record(exclude=state.selection.class_members)
        )
        tip = "Take the selected classes back in."
        self.include = button(
            "Include", tip, lambda: state.edits.record(include=state.selection.class_members)
        )
        self.undo = button("Undo", "Take back the last decision.", state.edits.undo)
        tip = "Write the particles that are not excluded, with their poses, as STAR or .cs."
        self.export = button(
            "Export kept…",
            tip,
            lambda: ask_to_export(self, self.bench, "kept", state.edits.exportable(0)),
        )
        tip = "Find the poses and the map again, from the particles that are not excluded."
        self.rerun = button("Run again", tip, lambda: self.session.run_to("reconstruct"), "primary")
        self.setLayout(
            column(
                row(self.caption, self.order, grow=self.caption),
                self.source,
                self.tiles,
                row(self.keep, self.exclude, self.include, self.undo),
                self.member_caption,
                self.members,
                row(self.rerun, self.export),
                grow=self.tiles,
                margin=4,
            )
        )
        for signal in (state.graph.changed, state.display.colors_changed, self.session.changed):
            signal.connect(self._request)
        self._request()

    def _request(self) -> None:
        self.when_seen(self._refresh)

    def _refresh(self) -> None:
        state, data = self.inspection, self.session.particles
        run, selection, excluded = (
            state.graph.run,
            state.selection,
            state.edits.history.current.excluded,
        )
        classes = selection.classes_2d
        self.source.setVisible(bool(run and run.pose_classes))
        self.source.set_value("poses" if selection.by_pose else "images")
        numbers = ordered_classes(classes, selection.class_order) if classes else np.arange(0)
        with QSignalBlocker(self.tiles):
            if classes is not self._shown or not np.array_equal(numbers, self._numbers):
                averages = classes.averages[numbers - 1] if classes else np.empty((0, 1, 1))
                self.tiles.show_images(averages, [""] * len(averages))
                self._shown, self._numbers, self._member_rows = classes, numbers, np.array([-1])
            figures = class_figures(run, classes) if run and classes else []
            gone = classes.emptied_by(excluded) if classes else ()
            for index, number in enumerate(numbers):
                if item := self.tiles.item(index):
                    size, rest = figures[number - 1].split(" particles")
                    rest = "\n✗ excluded" if number in gone else rest
                    item.setText(f"#{number}  n={size}{rest}")
                    item.setToolTip(f"Class {number}: {figures[number - 1]}\n{_FIGURES_TIP}")
                    item.setSelected(number in selection.classes)
        self.order.offer(
            ((f"by {key}", key) for key in get_args(ClassOrder)), selection.class_order
        )
        self.caption.setText(classes_heading(classes, excluded))
        for control in (self.keep, self.exclude, self.include):
            control.setEnabled(bool(state.selection.classes))
        idle = self.session.job is None and classes is not None
        self.undo.setEnabled(state.edits.history.can_undo)
        self.export.setEnabled(idle and len(state.edits.exportable(0)) > 0)
        self.rerun.setEnabled(idle and bool(data and data.pending and missing_steps(data.pending)))
        self._show_members()

    def _show_members(self) -> None:
        run, everyone = self.inspection.graph.run, self.inspection.selection.class_members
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
        if run is not None and len(rows) and (classes := self.inspection.selection.classes_2d):
            self.bench.scheduler.start(
                self,
                lambda job: member_images(run, classes, rows),
                lambda images: self.members.show_images(images, map(str, rows)),
            )

    def _select(self) -> None:
        self.inspection.selection.select_classes(
            self._numbers[[i.row() for i in self.tiles.selectedIndexes()]].tolist()
        )
        self.bench.scheduler.later(self.bench.scene.face_lit)

    def _inspect(self, item: QListWidgetItem) -> None:
        self.inspection.selection.select_node(int(self._member_rows[self.members.row(item)]))
        self.inspection.selection.focused.emit()
        self.bench.show_inspector()

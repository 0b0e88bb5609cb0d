"""The 2D classes as a table, the members of the selected ones, and excluding them."""

from typing import Any, get_args

import numpy as np
from qtpy.QtCore import QItemSelection, QItemSelectionModel, QSignalBlocker
from qtpy.QtWidgets import QListWidgetItem

from napari_graphwire.review.captions import class_rows, classes_heading
from napari_graphwire.review.class_gallery import ClassOrder, ordered_classes
from napari_graphwire.review.pictures import member_images
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import Choice, Switch, Table, button, column, label, row
from napari_graphwire.ui.panels.tiles import Tiles

_MEMBER_TILE, _MEMBERS_SHOWN = 60, 40
_HEADINGS = "Class", "Particles", "Resolution", "Quality", "Trusted"
_TIP = (
    "The resolution is where the FRC of the class's two halves falls to 0.5. The quality goes from "
    "0 to 1, and under 0.1 a class is junk. Trusted is the share that a reliable map trusts."
)
_SOURCES = {
    "images": ("From images", "The classes of the images' graph. They use no map."),
    "poses": ("From poses", "Sharper classes, of the trusted particles' views."),
}


class ClassesPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        selection, edits, graph = self.state.selection, self.state.edits, self.state.graph
        self._numbers, self._member_rows = np.arange(0), np.arange(0)
        self.order = Choice("The order of the classes, here and on the canvas.")
        self.order.chosen.connect(selection.order_classes)
        self.source = Switch(_SOURCES)
        self.source.chosen.connect(lambda key: selection.sort_by_pose(key == "poses"))
        self.caption, self.member_caption = label(wrap=True), label(kind="muted", wrap=True)
        self.table = Table(_HEADINGS, 0, _TIP)
        self.table.itemSelectionChanged.connect(
            lambda: selection.select_classes(self._numbers[self.table.selected].tolist())
        )
        self.members = Tiles(_MEMBER_TILE, "Click to inspect the particle.")
        self.members.setFixedHeight(self.members.gridSize().height() + 6)
        self.members.itemClicked.connect(self._inspect)
        tip = "Leave the selected classes out of the map and of exports."
        self.exclude = button("Exclude", tip, lambda: edits.record(exclude=selection.class_members))
        tip = "Include the selected classes, and exclude all others."
        self.keep = button("Exclude the rest", tip, edits.keep_only_classes)
        tip = "Take the selected classes back in."
        self.include = button("Include", tip, lambda: edits.record(include=selection.class_members))
        self.undo = button("Undo", "Take back the last decision (Ctrl+Z).", edits.undo)
        self.sphere = button("On the sphere", "Show their views.", selection.lit_focused.emit)
        self.setLayout(
            column(
                self.caption,
                row(self.source, self.order, grow=self.order),
                self.table,
                row(self.exclude, self.keep, self.include, self.undo),
                row(self.member_caption, self.sphere, grow=self.member_caption),
                self.members,
                grow=self.table,
            )
        )
        self.enable(lambda: selection.classes, self.keep, self.exclude, self.include, self.sphere)
        self.enable(lambda: edits.history.can_undo, self.undo)
        self.offer(lambda: graph.run and graph.run.pose_classes, self.source)
        self.follow(graph.changed, selection.lit_changed)

    def refresh(self) -> None:
        run, selection = self.state.graph.run, self.state.selection
        if run is None or (classes := selection.classes_2d) is None:
            return self.table.show_lines([])
        excluded, figures = self.state.edits.history.current.excluded, class_rows(run, classes)
        self._numbers, gone = (
            ordered_classes(classes, selection.class_order),
            classes.emptied_by(excluded),
        )
        self.table.show_lines(
            [(f"{n}{' ✗' * (n in gone)}", *figures[n - 1]) for n in self._numbers]
        )
        self._mark(np.flatnonzero(np.isin(self._numbers, selection.classes)).tolist())
        self.source.set_value("poses" if selection.by_pose else "images")
        self.order.offer(
            ((f"by {key}", key) for key in get_args(ClassOrder)), selection.class_order
        )
        self.caption.setText(classes_heading(classes, excluded))
        everyone = selection.class_members
        rows = everyone[:: max(1, len(everyone) // _MEMBERS_SHOWN)][:_MEMBERS_SHOWN]
        text = f"{len(rows)} of {len(everyone):,} members, aligned"
        self.member_caption.setText(text if len(rows) else "Click a class. Ctrl adds more.")
        if not np.array_equal(rows, self._member_rows):
            self._member_rows = rows
            self.members.clear()
            self.scheduler.drop(self)
            if len(rows):
                self.scheduler.start(
                    self,
                    lambda job: member_images(run, classes, rows),
                    lambda images: self.members.show_images(images, map(str, rows)),
                )

    def _mark(self, lines: list[int]) -> None:
        model, chosen, marks = self.table.model(), QItemSelection(), self.table.selectionModel()
        if lines != self.table.selected and model and marks:
            for line in lines:
                chosen.select(model.index(line, 0), model.index(line, len(_HEADINGS) - 1))
                self.table.scrollTo(model.index(line, 0))
            with QSignalBlocker(self.table):
                marks.select(chosen, QItemSelectionModel.SelectionFlag.ClearAndSelect)

    def _inspect(self, item: QListWidgetItem) -> None:
        self.state.selection.select_node(int(self._member_rows[self.members.row(item)]))
        self.scene.open("Inspector")
        self.state.selection.focused.emit()

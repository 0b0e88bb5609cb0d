"""One card for the verdict and the findings, each with its picture and a button for its remedy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QFrame, QWidget

from napari_graphwire.pipeline.findings import Finding, findings
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.pipeline.settings import AUTO, flag_words
from napari_graphwire.pipeline.suggestions import suggested_settings, suggests_flip
from napari_graphwire.review.captions import resolution_text
from napari_graphwire.review.finding_pictures import finding_picture
from napari_graphwire.ui import docks
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    column,
    label,
    row,
    set_kind,
    set_tip,
)
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.workbench import Workbench

_PICTURE = 96


class FindingRow(QWidget):
    def __init__(self, finding: Finding, remedy: str, action: Callable[[], None]) -> None:
        super().__init__()
        self.picture, self.text = label(), label(f"{finding.text} {finding.remedy}", wrap=True)
        self.picture.setFixedWidth(_PICTURE)
        self.picture.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.remedy = button(remedy, finding.remedy, action)
        words = column(self.text, row(self.remedy, STRETCH), STRETCH)
        self.setLayout(row(self.picture, words, grow=words, spacing=8))

    def show_picture(self, title: str, colors: np.ndarray) -> None:
        height, width, _ = colors.shape
        image = QImage(colors.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888)
        smooth = Qt.TransformationMode.SmoothTransformation
        picture: QPixmap = QPixmap.fromImage(image.scaledToWidth(2 * _PICTURE, smooth))
        picture.setDevicePixelRatio(2)
        self.picture.setPixmap(picture)
        set_tip(self.picture, title)


class VerdictCard(QFrame):
    """Hidden until there is a verdict or a finding."""

    pixel_size_wanted = Signal()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._session = bench, bench.session
        self.rows: dict[str, FindingRow] = {}
        self._noted: list[Finding] = []
        self.verdict, self.reason = label(wrap=True), label(wrap=True)
        self.reason.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        tip = "Find the poses and the maps again, with the settings that the data ask for."
        self.suggestion = button("", tip, self._session.follow_suggestion, "primary")
        self._list = column(spacing=8)
        parts = self.verdict, self.reason, self.suggestion, self._list
        self.setLayout(column(*parts, spacing=6, margin=7))
        self.setProperty("kind", "card")
        self.hide()
        self._session.changed.connect(self._refresh)
        self._session.scheduler.later(self._refresh)

    def _refresh(self) -> None:
        data, idle = self._session.particles, self._session.job is None
        pending = data.pending if data else None
        shown = data.shown(pending) if data and pending else None
        found, noted = shown and shown.orientation, findings(pending) if pending else []
        if pending and noted != self._noted:
            self._list_findings(pending, noted)
        self.setVisible(bool(found or noted))
        text = "" if not found else "✓ Reliable" if found.reliable else "✗ Not reliable"
        if shown and shown.resolution_shell:
            text += f", to {resolution_text(shown).split(' (')[0]}"
        several = data is not None and shown is not pending
        self.verdict.setText(f"Class {data.class_number}: {text}" if data and several else text)
        set_kind(self.verdict, "reliable" if found and found.reliable else "unreliable")
        self.reason.setText(found.reason if found else "")
        for part in (self.verdict, self.reason):
            part.setVisible(bool(found))
        changes = suggested_settings(pending) if pending else {}
        changes.pop("map_box", None)
        wanted = " and ".join(f"{name} {value}" for name, value in changes.items())
        self.suggestion.setText(f"Run again with {wanted}")
        self.suggestion.setVisible("symmetry" in changes)
        for control in (self.suggestion, *(line.remedy for line in self.rows.values())):
            control.setEnabled(idle)

    def _list_findings(self, run: Run, noted: list[Finding]) -> None:
        for line in self.rows.values():
            line.hide()
            line.deleteLater()
        self._noted = noted
        self.rows = {item.kind: FindingRow(item, *self._remedy(run, item)) for item in noted}
        for line in self.rows.values():
            self._list.addWidget(line)
        self._session.scheduler.start(
            self,
            lambda job: [finding_picture(run, item) for item in noted],
            self._show_pictures,
        )

    def _show_pictures(self, pictures: list[tuple[str, np.ndarray]]) -> None:
        for line, picture in zip(self.rows.values(), pictures, strict=True):
            line.show_picture(*picture)

    def _remedy(self, run: Run, finding: Finding) -> tuple[str, Callable[[], None]]:
        sort, viewer = self._session.sort_into, self._bench.viewer
        remedies: dict[str, tuple[str, Callable]] = {
            "ctf": ("Check the pixel size", self.pixel_size_wanted.emit),
            "junk": ("Export without junk…", partial(self._export, "trusted")),
            "off_centre": ("Export centred…", partial(self._export, "centred")),
            "preferred_views": ("Show the views", self._show_views),
            "input_poses": ("Walk through them", self._show_audit),
            "hand": ("Flip hand", self._session.flip_hand),
            "model": ("Check the pixel size", self.pixel_size_wanted.emit),
            "pixel_size": ("Check the pixel size", self.pixel_size_wanted.emit),
            "motion": ("See how it moves", self._session.find_motion),
            "classes": ("Use one class", partial(sort, 1)),
            "mixture": ("Sort into classes", partial(sort, AUTO)),
        }
        mistake = stated_mistake(run)
        if mistake and mistake.kind == finding.kind and mistake.changes:
            if len(mistake.changes) > 1:
                return "Run with both", self._session.follow_suggestion
            ((name, value),) = mistake.changes.items()
            return f"Run with {' '.join(flag_words(name, value))}", self._session.follow_suggestion
        is_sorted = finding.kind == "mixture" and run.settings.classes == AUTO
        if is_sorted or finding.kind == "unassigned":
            return "Show the 2D classes", partial(docks.open_panel, viewer, "Classes")
        if finding.kind == "hand" and not suggests_flip(run):
            return "Show the FSC", partial(docks.open_panel, viewer, "Plots")
        if finding.kind == "model" and not run.model_class:
            return "Show the FSC", partial(docks.open_panel, viewer, "Plots")
        return remedies[finding.kind]

    def _export(self, name: str) -> None:
        if (run := self._session.run) is not None:
            ask_to_export(self, self._bench, name, select_particles(run, 0.5))

    def _show_audit(self) -> None:
        self._bench.inspection.show_audit()
        docks.open_panel(self._bench.viewer, "Audit")

    def _show_views(self) -> None:
        self._bench.view.show("sphere")
        review = docks.open_panel(self._bench.viewer, "Review")
        review.tabs.setCurrentWidget(review.view_map)

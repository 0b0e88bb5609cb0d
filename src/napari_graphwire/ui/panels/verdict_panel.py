"""The reason for the verdict, and the findings, each with its picture and its remedy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from napari_graphwire.pipeline.findings import Finding, findings
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO, flag_words
from napari_graphwire.pipeline.suggestions import suggested_settings, suggested_time, suggests_flip
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.review.finding_pictures import finding_picture
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    column,
    holder,
    label,
    row,
    set_tip,
)
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.panels.tiles import qt_picture
from napari_graphwire.workflows.optics_request import Request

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
        self.picture.setPixmap(qt_picture(colors, _PICTURE))
        set_tip(self.picture, title)


class VerdictPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.rows: dict[str, FindingRow] = {}
        self._noted: list[Finding] = []
        self._changes: dict[str, Any] = {}
        self.reason, self.warnings = label(wrap=True), label(kind="stale", wrap=True)
        self.reason.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        tip = "Find the poses and the maps again, with the settings that the data ask for."
        self.suggestion = button("", tip, self._follow_suggestion, "primary")
        self._list = column(spacing=8)
        found = holder(self._list)
        self.time = label(kind="muted")
        parts = self.reason, self.suggestion, self.time, found, self.warnings
        self.setLayout(column(*parts, STRETCH, spacing=10))
        self.enable(self.jobs.is_idle, self.suggestion, found)
        self.offer(lambda: "symmetry" in self._changes, self.suggestion, self.time)
        self.follow_run()

    def refresh(self) -> None:
        data, pending = self.session.particles, self.session.judged
        found = data.shown(pending).orientation if data and pending else None
        if (noted := findings(pending) if pending else []) != self._noted and pending:
            self._list_findings(pending, noted)
        self.reason.setText(found.reason if found else "There is no verdict yet.")
        self.warnings.setText("\n\n".join(pending.warnings if pending else ()))
        self._changes = suggested_settings(pending) if pending else {}
        wanted = " and ".join(f"{name} {value}" for name, value in self._changes.items())
        self.suggestion.setText(f"Run with {wanted}")
        time = suggested_time(pending) if pending and "symmetry" in self._changes else ""
        self.time.setText(time and f"That takes {time}.")

    def _follow_suggestion(self) -> None:
        self.session.run_with(**self._changes)

    def _list_findings(self, run: Run, noted: list[Finding]) -> None:
        for line in self.rows.values():
            line.hide()
            line.deleteLater()
        self._noted = noted
        self.rows = {item.kind: FindingRow(item, *self._remedy(run, item)) for item in noted}
        for line in self.rows.values():
            self._list.addWidget(line)
        self.scheduler.start(
            self,
            lambda job: [finding_picture(run, item) for item in noted],
            self._show_pictures,
        )

    def _show_pictures(self, pictures: list[tuple[str, np.ndarray]]) -> None:
        for line, picture in zip(self.rows.values(), pictures, strict=True):
            line.show_picture(*picture)

    def _remedy(self, run: Run, finding: Finding) -> tuple[str, Callable[[], None]]:
        run_with, show, kind = self.session.run_with, self.scene.open, finding.kind
        mistake = stated_mistake(run)
        if mistake and mistake.kind == kind and mistake.changes:
            words = " ".join(flag_words(*next(iter(mistake.changes.items()))))
            return (
                f"Run with {'both' if len(mistake.changes) > 1 else words}",
                self._follow_suggestion,
            )
        if kind == "unassigned" or (kind == "mixture" and run.settings.classes == AUTO):
            return "Show the 2D classes", partial(show, "Classes")
        if (kind == "hand" and not suggests_flip(run)) or (kind == "model" and not run.model_class):
            return "Show the FSC", partial(show, "Surface")
        remedies: dict[str, tuple[str, Callable]] = {
            "junk": ("Export without junk…", partial(self._export, "trusted")),
            "off_centre": ("Export centred…", partial(self._export, "centred")),
            "preferred_views": ("Show the views", partial(show, "Views")),
            "input_poses": ("Walk through them", self._show_audit),
            "hand": ("Flip hand", self.session.flip_hand),
            "motion": ("See how it moves", partial(run_with, motion=True)),
            "classes": ("Use one class", partial(run_with, classes=1)),
            "mixture": ("Sort into classes", partial(run_with, classes=AUTO)),
        }
        return remedies.get(kind, ("Check the pixel size", self._offer_pixel_size))

    def _offer_pixel_size(self) -> None:
        if picks := self.session.picks:
            return self.bench.opener.ask(Request.of(picks.current))
        self.scene.open("Overview")

    def _export(self, name: str) -> None:
        ask_to_export(self, self.bench, name, self.state.edits.exportable(TRUSTED))

    def _show_audit(self) -> None:
        self.scene.open("Audit")
        self.state.show_audit()

"""The History panel: the runs of these particles, any two side by side, and the way back."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_graphwire.pipeline.history import PastRun
from napari_graphwire.review.run_history import HISTORY_COLUMNS, history_rows, map_correlation
from napari_graphwire.review.surface import surface_pictures
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row, set_tip
from napari_graphwire.ui.panels.tiles import pixmap

_PICTURE = 120


class HistoryPanel(Panel):
    """`compared` are the runs whose maps are shown: the selected ones, and else the last two."""

    TITLE = "History"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.compared: list[PastRun] = []
        self._runs: tuple[PastRun, ...] = ()
        self._run: object = None
        self.table = QTableWidget(0, len(HISTORY_COLUMNS))
        self.table.setHorizontalHeaderLabels(HISTORY_COLUMNS)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        across, down = self.table.horizontalHeader(), self.table.verticalHeader()
        if across is not None and down is not None:
            across.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            across.setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
            down.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            down.hide()
        tip = "Kept particles have a trust of 0.5 or more. Select one or two runs to compare."
        set_tip(self.table, tip)
        self.table.itemSelectionChanged.connect(self._compare)
        self.names = [label(kind="title") for _ in range(2)]
        self.pictures = [[label() for _ in range(3)] for _ in range(2)]
        for picture in (picture for side in self.pictures for picture in side):
            picture.setFixedSize(_PICTURE, _PICTURE)
            set_tip(picture, "The map's surface, along z, y and x.")
        self.correlation = label(wrap=True)
        set_tip(self.correlation, "Voxel by voxel, from -1 to 1. The same map gives 1.")
        tip = "Run again with the selected run's settings and decisions, which gives its result."
        self.back = button("Go back to this run", tip, self._go_back, "primary")
        sides = [column(n, *p, spacing=2) for n, p in zip(self.names, self.pictures, strict=True)]
        parts = self.table, self.back, row(STRETCH, *sides, STRETCH), self.correlation
        self.setLayout(column(*parts, grow=self.table, margin=4))
        self.session.changed.connect(self._request)
        self._request()

    @property
    def _selected(self) -> list[PastRun]:
        return [
            self._runs[line] for line in sorted({i.row() for i in self.table.selectedIndexes()})
        ]

    def _request(self) -> None:
        self.when_seen(self._refresh)

    def _refresh(self) -> None:
        if (run := self.session.run) is not self._run:
            self._run = run
            self.table.setRowCount(0)
            self._runs, rows = (run.runs, history_rows(run)) if run else ((), [])
            self.table.setRowCount(len(rows))
            for line, texts in enumerate(rows):
                for place, text in enumerate(texts):
                    self.table.setItem(line, place, QTableWidgetItem(text))
        self._compare()

    def _go_back(self) -> None:
        self.session.go_back(self._selected[0].number)

    def _compare(self) -> None:
        chosen = self._selected
        self.back.setEnabled(len(chosen) == 1 and self.session.job is None)
        others = [past for past in self._runs[::-1] if past not in chosen]
        compared = sorted([*chosen, *others][:2], key=lambda past: past.number)
        if compared and compared == self.compared:
            return
        self.compared = compared

        def work(job: object) -> tuple[list[np.ndarray], float | None]:
            alike = map_correlation(*compared) if len(compared) == 2 else None
            return [surface_pictures(past.volume) for past in compared], alike

        self.bench.scheduler.start(self, work, lambda found: self._show(*found))

    def _show(self, maps: list[np.ndarray], alike: float | None) -> None:
        for part in (*self.names, *self.pictures[0], *self.pictures[1]):
            part.clear()
        for past, name, side, views in zip(
            self.compared, self.names, self.pictures, maps, strict=False
        ):
            name.setText(f"Run {past.number}")
            for picture, view in zip(side, views, strict=True):
                picture.setPixmap(pixmap(view, _PICTURE))
        self.correlation.setText(
            "Change a setting or exclude particles, and run again, to compare two runs here."
            if alike is None
            else f"The two maps correlate at {alike:.3f}."
        )

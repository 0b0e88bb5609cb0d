"""The History panel: the runs of these particles, any two side by side, and the way back."""

from typing import Any

import numpy as np

from napari_graphwire.pipeline.history import PastRun
from napari_graphwire.review.run_history import HISTORY_COLUMNS, history_rows, map_correlation
from napari_graphwire.review.surface import surface_pictures
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, Table, button, column, label, row, set_tip
from napari_graphwire.ui.panels.tiles import pixmap

_PICTURE = 100


class HistoryPanel(Panel):
    """`compared` are the runs whose maps are shown: the selected ones, and else the last two."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.compared: list[PastRun] = []
        self._runs: tuple[PastRun, ...] = ()
        self._run: object = None
        self.table = Table(
            (*HISTORY_COLUMNS[:3], "Result"), 1, "Select one or two runs to compare."
        )
        self.names = [label(kind="title") for _ in range(2)]
        self.pictures = [[label() for _ in range(3)] for _ in range(2)]
        for picture in (picture for side in self.pictures for picture in side):
            picture.setFixedSize(_PICTURE, _PICTURE)
            set_tip(picture, "The map's surface, along z, y and x.")
        self.correlation = label(wrap=True)
        set_tip(self.correlation, "Voxel by voxel, from -1 to 1. The same map gives 1.")
        tip = "Run again with the selected run's settings and decisions, which gives its result."
        self.back = button("Go back to this run", tip, self._go_back)
        sides = [
            row(n, STRETCH, *p, spacing=2) for n, p in zip(self.names, self.pictures, strict=True)
        ]
        self.setLayout(column(self.table, self.back, *sides, self.correlation, grow=self.table))
        self.enable_when_idle(lambda: len(self.table.selected) == 1, self.back)
        self.follow(self.session.switched, self.session.produced, self.table.itemSelectionChanged)

    def _go_back(self) -> None:
        self.session.go_back(self._runs[self.table.selected[0]].number)

    def refresh(self) -> None:
        if (run := self.session.run) is not self._run:
            self._run, self._runs = run, run.runs if run else ()
            rows = history_rows(run) if run else []
            self.table.show_lines([(*line[:3], "\n".join(line[3:])) for line in rows])
        chosen = [self._runs[line] for line in self.table.selected]
        others = [past for past in self._runs[::-1] if past not in chosen]
        compared = sorted([*chosen, *others][:2], key=lambda past: past.number)
        if compared and compared == self.compared:
            return
        self.compared = compared

        def work(job: object) -> tuple[list[np.ndarray], float | None]:
            alike = map_correlation(*compared) if len(compared) == 2 else None
            return [surface_pictures(past.volume) for past in compared], alike

        self.scheduler.start(self, work, lambda found: self._show(*found))

    def _show(self, maps: list[np.ndarray], alike: float | None) -> None:
        for part in (*self.names, *self.pictures[0], *self.pictures[1]):
            part.clear()
        for past, name, side, views in zip(
            self.compared, self.names, self.pictures, maps, strict=False
        ):
            name.setText(f"Run {past.number}")
            for picture, view in zip(side, views, strict=True):
                picture.setPixmap(pixmap(view, _PICTURE))
        self.correlation.setText("" if alike is None else f"The two maps correlate at {alike:.3f}.")

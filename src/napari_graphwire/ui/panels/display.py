"""Controls for how the graph is coloured, placed and filtered."""

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QGridLayout, QWidget

from napari_graphwire.graph.graph import Status
from napari_graphwire.pipeline.review.colors import STATUS_COLORS
from napari_graphwire.pipeline.review.edges import STATUS_NAMES, layouts
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.panels.controls import STRETCH, Choice, label, number_box, row, set_tip

_LAYOUTS = {
    "estimated": "estimated poses",
    "reference": "true or imported poses",
    "embedding": "spectral embedding",
}


class Display(QWidget):
    def __init__(self, inspection: Inspection) -> None:
        super().__init__()
        self._state = inspection
        self.edge_colors = Choice("What the colour of an edge shows.")
        self.edge_colors.chosen.connect(lambda by: inspection.set_colors(edges=by))
        self.point_colors = Choice(
            "What the colour of a point shows: trust, degree or a STAR column."
        )
        self.point_colors.chosen.connect(lambda by: inspection.set_colors(points=by))
        self.positions = Choice("What places the particles on the sphere.")
        self.positions.chosen.connect(inspection.set_layout)
        self.statuses = {status: self._status_box(status) for status in Status}
        self.scores = [
            number_box("Show only edges with such scores.", 0, 1, end, 0.05) for end in (0, 1)
        ]
        self.lengths = [
            number_box("Show only edges of such lengths.", 0, 180, end) for end in (0, 180)
        ]
        tip = "The most edges to draw, as a random sample of all that pass the filter."
        self.limit = number_box(tip, 0, 200_000, 0, 5000)
        self.limit.setSpecialValueText("as many as stay legible")
        for box in (*self.scores, *self.lengths, self.limit):
            box.valueChanged.connect(self._filter)
        self._length_label = label()

        grid = QGridLayout(self)
        grid.setContentsMargins(4, 8, 4, 0)
        grid.setHorizontalSpacing(10)
        left = (
            ("Colour edges by", self.edge_colors),
            ("Colour points by", self.point_colors),
            ("Positions from", self.positions),
            ("Draw at most", self.limit),
        )
        for line, (text, control) in enumerate(left):
            grid.addWidget(label(text), line, 0)
            grid.addWidget(control, line, 1)
        right = (
            (label("Show"), row(*self.statuses.values(), STRETCH, spacing=10)),
            (label("Scores"), row(self.scores[0], label("to"), self.scores[1], STRETCH)),
            (self._length_label, row(self.lengths[0], label("to"), self.lengths[1], STRETCH)),
        )
        for line, (caption, controls) in enumerate(right):
            grid.addWidget(caption, line, 2, Qt.AlignmentFlag.AlignRight)
            grid.addLayout(controls, line, 3)
        grid.setColumnMinimumWidth(2, 70)
        grid.setColumnStretch(1, 1)
        grid.setColumnStretch(3, 1)
        grid.setRowStretch(len(left), 1)
        inspection.graph_changed.connect(self._refresh)
        self._refresh()

    def _status_box(self, status: Status) -> QCheckBox:
        box = QCheckBox(STATUS_NAMES[status])
        box.setStyleSheet(f"QCheckBox {{ color: {STATUS_COLORS[status]}; font-weight: bold; }}")
        set_tip(box, f"Show the {STATUS_NAMES[status]} edges.")
        box.toggled.connect(self._filter)
        return box

    def _filter(self) -> None:
        def limits(low: QDoubleSpinBox, high: QDoubleSpinBox) -> tuple[float, float] | None:
            untouched = low.value() == low.minimum() and high.value() == high.maximum()
            return None if untouched else (low.value(), high.value())

        self._state.set_filter(
            statuses=frozenset(status for status, box in self.statuses.items() if box.isChecked()),
            scores=limits(*self.scores),
            lengths=limits(*self.lengths),
            limit=int(self.limit.value()) or None,
        )

    def _refresh(self) -> None:
        state = self._state
        run, placed, wanted = state.run, state.placed, state.filter
        flat = placed is not None and not placed.on_sphere
        length = "length" if flat else "angular length"
        self.edge_colors.offer(
            [("status", "status"), ("score", "score"), (length, "length")], state.edge_coloring
        )
        columns = (
            ["trust"] * bool(run and run.orientation)
            + ["degree"]
            + list(run.particles.table if run else [])
        )
        current = state.point_coloring if state.point_coloring in columns else "degree"
        self.point_colors.offer([(name, name) for name in columns], current)
        offered = layouts(state.posed) if state.posed else []
        self.positions.offer([(_LAYOUTS[name], name) for name in offered], state.layout)
        for choice in (self.point_colors, self.positions):
            choice.setEnabled(run is not None)
        self._length_label.setText("Lengths" if flat else "Angles (°)")
        longest = float(np.max(placed.lengths, initial=0)) * 1.01 if placed and flat else 180
        shown = [
            *zip(self.scores, wanted.scores or (0, 1), strict=True),
            *zip(self.lengths, wanted.lengths or (0, 2 * longest), strict=True),
            (self.limit, wanted.limit or 0),
        ]
        for box, value in shown:
            with QSignalBlocker(box):
                if box in self.lengths:
                    box.setDecimals(max(0, 2 - int(np.log10(longest or 1) // 1)))
                    box.setMaximum(longest)
                    box.setSingleStep(longest / 36)
                box.setValue(value)
        for status, check in self.statuses.items():
            with QSignalBlocker(check):
                check.setChecked(status in wanted.statuses)

"""Controls for how the graph is coloured, placed and filtered."""

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QGridLayout, QWidget
from superqt import QRangeSlider

from napari_graphwire.graph.structures import Status
from napari_graphwire.review.audit import input_support
from napari_graphwire.review.captions import reason_choices
from napari_graphwire.review.colors import STATUS_COLORS
from napari_graphwire.review.placed_graph import INPUT_SUPPORT, LAYOUT_NAMES, STATUS_NAMES, layouts
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    holder,
    label,
    number_box,
    row,
    set_tip,
)


class Limits(QWidget):
    """A low and a high handle on a scale from 0, with their values in words."""

    def __init__(self, tip: str, steps: int) -> None:
        super().__init__()
        self._steps, self._top, self._unit = steps, 1.0, ""
        self.slider = QRangeSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, steps)
        set_tip(self.slider, tip)
        self._text = label(kind="muted")
        self._text.setMinimumWidth(80)
        self.slider.valueChanged.connect(self._describe)
        self.setLayout(row(self.slider, self._text, grow=self.slider, spacing=8))

    @property
    def value(self) -> tuple[float, float] | None:
        """None while both handles are at their ends."""
        handles: tuple[int, ...] = self.slider.value()
        low, high = handles
        step = self._top / self._steps
        return None if (low, high) == (0, self._steps) else (low * step, high * step)

    def show_value(self, value: tuple[float, float] | None, top: float, unit: str = "") -> None:
        self._top, self._unit = top, unit
        with QSignalBlocker(self.slider):
            self.slider.setValue(
                [round(self._steps * min(end / top, 1)) for end in value or (0, top)]
            )
        self._describe()

    def _describe(self) -> None:
        low, high = self.value or (0, self._top)
        self._text.setText(f"{low:.3g} to {high:.3g}{self._unit}")


class Display(QWidget):
    def __init__(self, inspection: Inspection) -> None:
        super().__init__()
        self._state = inspection
        self.edge_colors = Choice("What the colour of an edge shows.")
        self.edge_colors.chosen.connect(lambda by: inspection.display.set_colors(edges=by))
        self.point_colors = Choice(
            "What the colour of a point shows: trust, degree or a STAR column."
        )
        self.point_colors.chosen.connect(lambda by: inspection.display.set_colors(points=by))
        self.positions = Choice("What places the particles on the sphere.")
        self.positions.chosen.connect(inspection.graph.set_layout)
        self.reason = Choice("Show only the edges that were kept, cut or added for this reason.")
        self.reason.chosen.connect(lambda reason: inspection.display.set_filter(reason=reason))
        self.statuses = {status: self._status_box(status) for status in Status}
        self.scores = Limits("Show only edges with such scores.", 100)
        self.lengths = Limits("Show only edges of such lengths.", 180)
        tip = "The most edges to draw, as a random sample of all that pass the filter."
        self.limit = number_box(tip, 0, 200_000, 0, 5000)
        self.limit.setSpecialValueText("what stays legible")
        for control in (self.scores.slider, self.lengths.slider, self.limit):
            control.valueChanged.connect(self._filter)

        grid = QGridLayout(self)
        grid.setContentsMargins(4, 8, 4, 0)
        grid.setHorizontalSpacing(10)
        left = {
            "Colour edges by": self.edge_colors,
            "Colour points by": self.point_colors,
            "Place points by": self.positions,
            "Draw at most": self.limit,
        }
        right = {
            "Show": holder(row(*self.statuses.values(), STRETCH, spacing=10)),
            "Reason": self.reason,
            "Scores": self.scores,
            "Lengths": self.lengths,
        }
        for side, controls in ((0, left), (3, right)):
            grid.setColumnStretch(side + 1, 1)
            for line, (text, widget) in enumerate(controls.items()):
                grid.addWidget(label(text), line, side)
                grid.addWidget(widget, line, side + 1)
        grid.setColumnMinimumWidth(2, 4)
        grid.setRowStretch(len(left), 1)
        inspection.graph.changed.connect(self._refresh)
        inspection.display.colors_changed.connect(self._refresh)
        self._refresh()

    def _status_box(self, status: Status) -> QCheckBox:
        box = QCheckBox(STATUS_NAMES[status])
        box.setStyleSheet(f"QCheckBox {{ color: {STATUS_COLORS[status]}; font-weight: bold; }}")
        set_tip(box, f"Show the {STATUS_NAMES[status]} edges.")
        box.toggled.connect(self._filter)
        return box

    def _filter(self) -> None:
        self._state.display.set_filter(
            statuses=frozenset(status for status, box in self.statuses.items() if box.isChecked()),
            scores=self.scores.value,
            lengths=self.lengths.value,
            limit=int(self.limit.value()) or None,
        )

    def _refresh(self) -> None:
        state = self._state
        run, placed, wanted = state.graph.run, state.graph.placed, state.display.filter
        if placed is not None and not placed.on_sphere:
            length, longest, unit = "length", 1.001 * float(np.max(placed.lengths, initial=0)), ""
        else:
            length, longest, unit = "angular length", 180, "°"
        ways = [("status", "status"), ("reason", "reason"), ("score", "score")]
        ways += [(length, "length")] * (has_lengths := placed is None or placed.has_lengths)
        self.lengths.setEnabled(has_lengths)
        self.edge_colors.offer(ways, state.display.edge_coloring)
        present = [] if placed is None else reason_choices(placed.reasons)
        self.reason.offer([("any", None), *present], wanted.reason)
        columns = ["trust", "degree"] if run and run.orientation else ["degree"]
        columns += [INPUT_SUPPORT] * (input_support(run) is not None)
        columns += list(run.particles.table) if run else []
        current = (
            state.display.point_coloring if state.display.point_coloring in columns else "degree"
        )
        self.point_colors.offer([(name, name) for name in columns], current)
        offered = layouts(state.graph.posed) if state.graph.posed else []
        self.positions.offer([(LAYOUT_NAMES[name], name) for name in offered], state.graph.layout)
        for choice in (self.point_colors, self.positions):
            choice.setEnabled(run is not None)
        self.scores.show_value(wanted.scores, 1)
        self.lengths.show_value(wanted.lengths, longest or 1, unit)
        with QSignalBlocker(self.limit):
            self.limit.setValue(wanted.limit or 0)
        for status, check in self.statuses.items():
            with QSignalBlocker(check):
                check.setChecked(status in wanted.statuses)

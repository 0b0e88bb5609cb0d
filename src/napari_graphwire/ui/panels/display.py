"""Controls for how the graph is coloured, placed and filtered."""

from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QWidget
from superqt import QRangeSlider

from napari_graphwire.graph.structures import Status
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.review.audit import input_support
from napari_graphwire.review.captions import reason_choices
from napari_graphwire.review.placed_graph import INPUT_SUPPORT, LAYOUT_NAMES, STATUS_NAMES, layouts
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    check_box,
    column,
    holder,
    label,
    number_box,
    row,
    show_value,
)
from napari_graphwire.ui.panels.forms import Form


class Limits(QWidget):
    """A low and a high handle on a scale from 0, with their values in words."""

    def __init__(self, steps: int) -> None:
        super().__init__()
        self._steps, self._top, self._unit = steps, 1.0, ""
        self.slider = QRangeSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, steps)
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


class Display(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        display, graph = self.state.display, self.state.graph
        self.edge_colors, self.point_colors, self.positions, self.reason = (
            Choice("") for _ in range(4)
        )
        self.edge_colors.chosen.connect(lambda by: display.set_colors(edges=by))
        self.point_colors.chosen.connect(lambda by: display.set_colors(points=by))
        self.positions.chosen.connect(graph.set_layout)
        self.reason.chosen.connect(lambda reason: display.set_filter(reason=reason))
        self.statuses = {
            status: check_box(name, f"Show the {name} edges.", self._filter)
            for status, name in zip(Status, STATUS_NAMES, strict=True)
        }
        self.scores, self.lengths, self.limit = (
            Limits(100),
            Limits(180),
            number_box("", 0, 200_000, 0, 5000),
        )
        self.limit.setSpecialValueText("what stays legible")
        for control in (self.scores.slider, self.lengths.slider, self.limit):
            control.valueChanged.connect(self._filter)
        form = Form(Settings, [], 90)
        for line in (
            ("Colour edges", self.edge_colors, "What the colour of an edge shows."),
            ("Colour points", self.point_colors, "By trust, by degree or by a STAR column."),
            ("Place points", self.positions, "What places the particles on the sphere."),
            ("Show", holder(row(*self.statuses.values(), STRETCH, spacing=6)), "Which edges pass."),
            ("Reason", self.reason, "Show only the edges kept, cut or added for this reason."),
            ("Scores", self.scores, "Show only edges with such scores."),
            ("Lengths", self.lengths, "Show only edges of such lengths."),
            ("Draw at most", self.limit, "A random sample of the edges that pass is drawn."),
        ):
            form.add_row(*line)
        self.setLayout(column(form))
        self.setSizePolicy(form.sizePolicy())
        self.enable(lambda: graph.run, self.point_colors, self.positions)
        self.enable(lambda: graph.placed and graph.placed.has_lengths, self.lengths)
        self.follow(graph.changed, display.colors_changed)

    def _filter(self, _: object) -> None:
        self.state.display.set_filter(
            statuses=frozenset(status for status, box in self.statuses.items() if box.isChecked()),
            scores=self.scores.value,
            lengths=self.lengths.value,
            limit=int(self.limit.value()) or None,
        )

    def refresh(self) -> None:
        graph, display = self.state.graph, self.state.display
        run, placed, wanted = graph.run, graph.placed, display.filter
        length, longest, unit = "angular length", 180.0, "°"
        if placed is not None and not placed.on_sphere:
            length, longest, unit = "length", 1.001 * float(np.max(placed.lengths, initial=0)), ""
        ways = [("status", "status"), ("reason", "reason"), ("score", "score")]
        ways += [(length, "length")] * (placed is None or placed.has_lengths)
        self.edge_colors.offer(ways, display.edge_coloring)
        present = [] if placed is None else reason_choices(placed.reasons)
        self.reason.offer([("any", None), *present], wanted.reason)
        columns = ["trust", "degree"] if run and run.orientation else ["degree"]
        columns += [INPUT_SUPPORT] * (input_support(run) is not None)
        columns += list(run.particles.table) if run else []
        current = display.point_coloring if display.point_coloring in columns else "degree"
        self.point_colors.offer([(name, name) for name in columns], current)
        offered = layouts(graph.posed) if graph.posed else []
        self.positions.offer([(LAYOUT_NAMES[name], name) for name in offered], graph.layout)
        self.scores.show_value(wanted.scores, 1)
        self.lengths.show_value(wanted.lengths, longest or 1, unit)
        show_value(self.limit, wanted.limit or 0)
        for status, check in self.statuses.items():
            check.setChecked(status in wanted.statuses)

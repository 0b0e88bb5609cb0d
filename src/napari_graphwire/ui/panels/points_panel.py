"""The Rewire points panel: build and rewire the neighbour graph of any Points layer."""

from typing import Any

import numpy as np
from napari.layers import Points

from napari_graphwire.graph.structures import Status
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.review.accuracy import precision_recall
from napari_graphwire.simulate.manifolds import MANIFOLDS
from napari_graphwire.ui.datasets import ROLE, TOY, PointSet
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    button,
    column,
    label,
    number_box,
    rule,
)
from napari_graphwire.ui.panels.forms import Form
from napari_graphwire.ui.panels.job_bar import JobBar


class PointsPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.source, self.prior = Choice(""), Choice("")
        self.source.setPlaceholderText("add a Points layer")
        self.source.chosen.connect(self._choose)
        self.neighbors = number_box("", 1, 200, 10)
        building = Form(Settings, [])
        building.add_row("Points", self.source, "The layer whose points are the nodes.")
        building.add_row(
            "Neighbours", self.neighbors, "Each point is joined to this many nearest ones."
        )
        self.build = button(
            "Build graph", "Join each point to its nearest neighbours.", self._build
        )
        self.rewiring = Form(Settings, ["threshold"])
        self.rewiring.add_row(
            "Prior", self.prior, "The shape that a clean graph would be sampled from."
        )
        self.prior.offer([(name, name) for name in MANIFOLDS], "sphere")
        tip = "Train a scorer for the prior, and cut the edges that score low."
        self.rewire = button("Rewire", tip, self._rewire, "primary")
        self.caption = label(kind="muted", wrap=True)
        progress, points = JobBar(self.viewer), self.state.points
        parts = building, self.build, rule(), self.rewiring, self.rewire, progress, self.caption
        self.setLayout(column(*parts, STRETCH, spacing=6))
        self._adopted: PointSet | None = None
        self.enable_when_idle(lambda: self.source.value is not None, self.build)
        self.enable_when_idle(self.caption.text, self.rewire)
        self.offer(lambda: self.jobs.job and self.is_docked, progress)
        self.follow(self.bench.layers_changed, points.changed)

    def _layers(self) -> list[Any]:
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Points) and ROLE not in layer.metadata
        ]

    def refresh(self) -> None:
        layers, points = self._layers(), self.state.points.current
        current = self.source.value if self.source.value in layers else next(reversed(layers), None)
        if points is not None and points is not self._adopted:
            self._adopted, current = points, points.layer
            self.prior.offer([(name, name) for name in MANIFOLDS], points.prior or self.prior.value)
            self.rewiring.show_values({"threshold": points.threshold})
        self.source.offer([(layer.name, layer) for layer in layers], current)
        self.caption.setText(_caption(points) if points and points.layer == current else "")

    def _choose(self, layer: Any) -> None:
        if TOY in layer.metadata:
            self.state.points.show(PointSet.of_toy(layer))
        self.request()

    def _build(self) -> None:
        self.state.points.link(self.source.value, int(self.neighbors.value()))

    def _rewire(self) -> None:
        self.state.points.rewire(self.prior.value, self.rewiring.values["threshold"])


def _caption(points: PointSet) -> str:
    text = f"{points.graph.node_count:,} points, {points.graph.edge_count:,} edges"
    if points.spurious is not None:
        text += f", of which {np.count_nonzero(points.spurious):,} are random"
    if points.rewiring is not None:
        cut = points.rewiring.status == Status.REMOVED
        text += f".\nRewiring cut {np.count_nonzero(cut):,}"
        if points.spurious is not None and cut.any():
            shares = precision_recall(cut, ~points.spurious, points.spurious)
            text += ": precision {:.1%}, recall {:.1%}".format(*shares)
    return text + "."

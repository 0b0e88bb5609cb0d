"""The Rewire points panel: build and rewire the neighbour graph of any Points layer."""

from typing import Any

import numpy as np
from napari.layers import Points

from napari_graphwire.graph.structures import Status
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.review.accuracy import precision_recall
from napari_graphwire.simulate.manifolds import MANIFOLDS
from napari_graphwire.ui import notify
from napari_graphwire.ui.datasets import ROLE, TOY, PointSet, world_positions
from napari_graphwire.ui.panels.bars import JobBar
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


class PointsPanel(Panel):
    TITLE = "Rewire points"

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
        self.setLayout(
            column(
                building,
                self.build,
                rule(),
                self.rewiring,
                self.rewire,
                JobBar(self.session),
                self.caption,
                STRETCH,
                spacing=6,
                margin=4,
            )
        )
        self.session.changed.connect(self._refresh)
        self.bench.layers_changed.connect(self._refresh)
        self.session.points_changed.connect(self._adopt)
        self._refresh()
        self._adopt()

    def _layers(self) -> list[Any]:
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Points) and ROLE not in layer.metadata
        ]

    def _refresh(self) -> None:
        layers, points, idle = self._layers(), self.session.points, self.session.job is None
        current = self.source.value if self.source.value in layers else next(reversed(layers), None)
        self.source.offer([(layer.name, layer) for layer in layers], current)
        self.build.setEnabled(idle and current is not None)
        linked = points is not None and points.layer == current
        self.rewire.setEnabled(idle and linked)
        self.caption.setText(_caption(points) if points and linked else "")

    def _adopt(self) -> None:
        if (points := self.session.points) is not None:
            self.source.offer([(layer.name, layer) for layer in self._layers()], points.layer)
            self.prior.offer([(name, name) for name in MANIFOLDS], points.prior or self.prior.value)
            self.rewiring.show_values({"threshold": points.threshold})

    def _choose(self, layer: Any) -> None:
        if TOY in layer.metadata:
            self.session.show_points(PointSet.of_toy(layer))
        self._refresh()

    def _build(self) -> None:
        layer = self.source.value
        if layer.ndim > 3:
            notify.warn("Edges can be shown for points in two or three dimensions only.")
        else:
            self.session.link_points(layer, world_positions(layer), int(self.neighbors.value()))

    def _rewire(self) -> None:
        self.session.rewire_points(self.prior.value, self.rewiring.values["threshold"])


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

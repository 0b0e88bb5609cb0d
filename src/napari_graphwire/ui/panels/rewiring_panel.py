"""The Rewiring panel: a particle's average before and after, as the threshold is dragged."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtGui import QColor

from napari_graphwire.graph.structures import Status
from napari_graphwire.review.before_after import BeforeAfter, Neighbourhood, typical_particles
from napari_graphwire.review.captions import gain_text, good_edges_text
from napari_graphwire.review.colors import COLORS
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    column,
    holder,
    label,
    row,
    set_kind,
    set_tip,
)
from napari_graphwire.ui.panels.threshold import Threshold
from napari_graphwire.ui.panels.tiles import Tiles, captioned_pictures, pixmap

_PICTURE, _TILE, _EXAMPLES = 100, 44, 12
_CAPTIONS = {
    "Particle": "The particle, phase flipped and centred.",
    "First graph": "Its average with all the neighbours that it had before rewiring.",
    "Rewired": "Its average with the neighbours that it has now. No map is used.",
}
_GAIN_TIP = (
    "Once there is a reliable map, the averages of 150 trusted particles are compared with its "
    "projections. Until then, the scores say how many of the edges to expect to be good."
)


class RewiringPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.shown: BeforeAfter | None = None
        self._known: Neighbourhood | None = None
        self._listed: Neighbourhood | None = None
        self._source: object = None
        self._example = 0
        self.title, self.gain, self.counts = label(kind="title"), label(wrap=True), label(wrap=True)
        set_tip(self.gain, _GAIN_TIP)
        self.another = button("Another", "Show another typical particle.", self._show_another)
        self.pictures, averages = captioned_pictures(_CAPTIONS.items(), _PICTURE)
        self.tiles = Tiles(_TILE, "Its first neighbours, aligned and blurred, with their scores.")
        header = row(self.title, STRETCH, self.another)
        parts = header, averages, self.gain, self.counts, self.tiles
        self.threshold, example = Threshold(self.viewer), holder(column(*parts, grow=self.tiles))
        layout = column(self.threshold, example, grow=example)
        layout.addStretch()
        self.setLayout(layout)
        self.offer(lambda: self.state.graph.run and self.state.graph.run.rewiring, example)
        self.follow(self.state.display.filter_changed, self.state.selection.selected)

    def _show_another(self) -> None:
        self._example += 1
        self.state.selection.select_node(None)

    def refresh(self) -> None:
        state, known = self.state, self._known
        run, node, example = state.graph.run, state.selection.node, self._example
        threshold, decisions = state.display.filter.threshold, state.edits.history.current
        if run is None or run.rewiring is None:
            return self.scheduler.drop(self)
        shown, placed = state.display.filtered, state.graph.placed
        text = gain_text(run.gain, threshold) if run.gain else ""
        if not text and placed and shown and run.settings.method == "default":
            status = np.where(shown.present, shown.status, Status.REMOVED)
            text = good_edges_text(placed.edges, placed.first_count, status)
        self.gain.setText(text and f"{text}.")
        set_kind(self.gain, "stale" if run.gain and run.gain.at(threshold) < 1 else "done")
        source = run, decisions, node, example
        known = known if source == self._source else None

        def work(job: object) -> tuple[Neighbourhood, BeforeAfter]:
            own = known
            if own is None:
                rows = typical_particles(run, _EXAMPLES) if node is None else np.array([node])
                own = Neighbourhood(replace(run, decisions=decisions), rows[example % len(rows)])
            return own, own.at(threshold)

        def show(found: tuple[Neighbourhood, BeforeAfter]) -> None:
            self._source = source
            self._show(*found, state.graph.threshold if threshold is None else threshold)

        self.scheduler.start(self, work, show)

    def _show(self, own: Neighbourhood, found: BeforeAfter, threshold: float) -> None:
        self._known, self.shown = own, found
        self.title.setText(f"Particle {own.particle}, at threshold {threshold:.2f}")
        for picture, image in zip(self.pictures, found.images, strict=True):
            picture.setPixmap(pixmap(image, _PICTURE))
        self.counts.setText(
            f"{found.is_cut.sum()} of {len(found.is_cut)} neighbours are cut (✗), and "
            f"{found.added} added."
        )
        if own is not self._listed:
            self._listed = own
            self.tiles.show_images(own.pictures, [""] * len(own.scores))
        for index, (score, is_cut) in enumerate(zip(own.scores, found.is_cut, strict=True)):
            if item := self.tiles.item(index):
                item.setText("✗" * bool(is_cut) + ("" if np.isnan(score) else f"{score:.2f}"))
                item.setBackground(QColor(COLORS["removed"] if is_cut else self.colors.background))

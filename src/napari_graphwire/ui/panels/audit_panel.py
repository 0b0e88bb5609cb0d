"""The Audit panel: the least supported of the input's poses, each beside the pose that we found."""

from functools import partial
from typing import Any

from napari_graphwire.pipeline.findings import attractor_text
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.audit import (
    COMPARED,
    Comparison,
    compare_poses,
    input_support,
    least_supported,
    place_text,
)
from napari_graphwire.review.captions import audit_text
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row, rule, set_tip
from napari_graphwire.ui.panels.tiles import captioned_pictures, pixmap

_PICTURE = 112
_TIPS = (
    "The particle, phase flipped, centred and blurred.",
    "What the map looks like at the angles that the particle came with.",
    "What the map looks like at the angles that fit the particle best.",
)


class AuditPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.shown: Comparison | None = None
        self.headline, self.title = label(kind="title", wrap=True), label(kind="title")
        self.gathering, self.text = label(wrap=True), label(wrap=True)
        set_tip(self.text, "Support is the probability that the given pose is right to within 15°.")
        step = self.state.selection.select_least_supported
        tip = "Go to the next of the least supported particles. Junk comes after wrong poses."
        self.next = button("Next least supported", tip, partial(step, 1), "primary")
        self.previous = button("Previous", "Go back by one particle.", partial(step, -1))
        tip = "Place the particles by their given poses, and draw the edges that contradict those."
        self.sphere = button("Show on the sphere", tip, self.state.show_audit)
        self.pictures, pictures = captioned_pictures(zip(COMPARED, _TIPS, strict=True), _PICTURE)
        parts = self.headline, self.gathering, row(self.sphere, STRETCH), rule()
        walk = row(self.next, self.previous, STRETCH), self.title, pictures, self.text
        self.setLayout(column(*parts, *walk, STRETCH, spacing=6))
        self.follow(self.state.selection.selected, self.session.produced)

    def refresh(self) -> None:
        run, node = self.session.run, self.state.selection.node
        if run is None or not run.has("reconstruct") or input_support(run) is None:
            return self.scheduler.drop(self)
        self.headline.setText(f"Input poses: {audit_text(run)}")
        self.gathering.setText(attractor_text(run))
        self.scheduler.start(
            self,
            lambda job: compare_poses(run, least_supported(run)[0] if node is None else node),
            partial(self._show, run),
        )

    def _show(self, run: Run, found: Comparison) -> None:
        self.shown = found
        self.title.setText(place_text(run, found.particle))
        self.text.setText(found.text)
        for picture, image in zip(self.pictures, found.images, strict=True):
            picture.setPixmap(pixmap(image, _PICTURE))

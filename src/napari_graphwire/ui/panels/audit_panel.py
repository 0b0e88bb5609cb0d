"""The Audit panel: the least supported of the input's poses, each beside the pose that we found."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt

from napari_graphwire.pipeline.findings import attractor_text
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.poses.pose_graph import TRUSTED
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
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.panels.tiles import captioned_pictures, pixmap

_PICTURE = 112
_TIPS = (
    "The particle, phase flipped, centred and blurred.",
    "What the map looks like at the angles that the particle came with.",
    "What the map looks like at the angles that fit the particle best.",
)
_EMPTY = "Set Poses to input in the Pipeline and run it, to check the poses of a refinement."


class AuditPanel(Panel):
    TITLE = "Audit"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.shown: Comparison | None = None
        self.headline, self.title = label(kind="title", wrap=True), label(kind="title")
        self.gathering, self.text = label(wrap=True), label(wrap=True)
        self.text.setAlignment(Qt.AlignmentFlag.AlignTop)
        set_tip(self.text, "Support is the probability that the given pose is right to within 15°.")
        step = self.inspection.selection.select_least_supported
        tip = "Go to the next of the least supported particles. Junk comes after wrong poses."
        self.next = button("Next least supported", tip, partial(step, 1), "primary")
        self.previous = button("Previous", "Go back by one particle.", partial(step, -1))
        tip = "Place the particles by their given poses, and draw the edges that contradict those."
        self.sphere = button("Show on the sphere", tip, self.inspection.show_audit)
        tip = "Write the input's own rows, unchanged, whose support is 0.5 or more."
        self.supported = button("Export supported rows…", tip, self._export_supported)
        tip = "Write the particles with a trust of 0.5 or more, with the poses that fit them best."
        self.corrected = button("Export corrected poses…", tip, self._export_corrected)
        self.pictures, pictures = captioned_pictures(zip(COMPARED, _TIPS, strict=True), _PICTURE)
        exports = row(self.supported, self.corrected)
        parts = self.headline, self.gathering, row(self.sphere, STRETCH), exports
        walk = row(self.next, self.previous, STRETCH), self.title, pictures, self.text
        self.setLayout(column(*parts, rule(), *walk, grow=self.text, spacing=6, margin=4))
        self.inspection.selection.selected.connect(self._request)
        self.session.produced.connect(self._request)
        self._request()

    def _request(self) -> None:
        self.when_seen(self._compute)

    def _compute(self) -> None:
        run, node = self.session.run, self.inspection.selection.node
        is_ready = run is not None and run.has("reconstruct") and input_support(run) is not None
        for control in (self.next, self.previous, self.sphere, self.supported, self.corrected):
            control.setEnabled(is_ready)
        if run is None or not is_ready:
            self.bench.scheduler.drop(self)
            self.shown = None
            self.headline.setText(_EMPTY)
            for part in (*self.pictures, self.gathering, self.title, self.text):
                part.clear()
            return
        self.headline.setText(f"Input poses: {audit_text(run)}")
        self.gathering.setText(attractor_text(run))
        self.bench.scheduler.start(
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

    def _export_supported(self) -> None:
        if (run := self.session.run) is not None:
            rows = select_particles(run, min_support=TRUSTED)
            ask_to_export(self, self.bench, "supported", rows, "input")

    def _export_corrected(self) -> None:
        if (run := self.session.run) is not None:
            ask_to_export(self, self.bench, "corrected", select_particles(run, TRUSTED), "ours")

"""The particles in a few lines, and what to check before a run."""

from typing import Any

from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.review.captions import step_caption
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, column, label
from napari_graphwire.ui.panels.forms import Form

_HINT = "If the circles do not fit the particles, drag one. All other settings are under Steps."


class OverviewPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.facts = label(wrap=True)
        self.form = Form(Settings, ["poses", "diameter", "pixel_size", "contrast"])
        self.form.edited.connect(self.session.edit)
        self.setLayout(
            column(self.facts, self.form, label(_HINT, "muted", True), STRETCH, spacing=10)
        )
        self.follow_run()

    def refresh(self) -> None:
        pending = self.session.pending
        self.facts.setText(step_caption(pending, "prepare") if pending else "")
        self.form.show_settings(self.session)

"""Each particle beside its denoised image and the map's projection."""

from typing import Any

import numpy as np

from napari_graphwire.review.colors import Legend
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.run_layers import STACK_ROLES
from napari_graphwire.ui.scene.stacks import COLUMN_PITCH, Frame
from napari_graphwire.ui.views.base import View

_COLUMNS = "the input", "its denoised image", "the map's projection, which is not data"


class ImagesView(View):
    NAME, GROUP, ROLES, UNUSED_AXES = "images", "2D", STACK_ROLES, (-3,)

    @property
    def _columns(self) -> int:
        return 1 + self.has_reached("denoise") + self.has_reached("reconstruct")

    def is_offered(self) -> bool:
        return self.session.run is not None

    def panels(self) -> tuple[str, ...]:
        return ("Images",)

    def main_layer(self) -> Any:
        return self.scene.results.input

    def follow_results(self) -> None:
        self.scene.results.redraw()
        self.scheduler.later(self.scene.frame)
        self.scene.relabel()

    def frame(self, turn: bool) -> None:
        if (run := self.session.run) is not None:
            frame, extra = Frame.of(run), COLUMN_PITCH * (self._columns - 1)
            centre = frame.centre + frame.width * np.array([0, 0, extra / 2])
            camera.frame_flat(self.viewer, centre, frame.width * np.array([1.08, 1.08 + extra]))

    def legend(self) -> Legend:
        text = f"From the left: {'; '.join(_COLUMNS[: self._columns])}. " * (self._columns > 1)
        return [("", f"{text}The slider under the canvas goes through the particles.")]

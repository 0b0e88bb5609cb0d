"""The mask that is being made, and which of the classes under it is on show."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.core.checksums import digest
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.focus.region import checked, softened
from napari_graphwire.focus.result import MaskClasses
from napari_graphwire.pipeline.masking import VaryingPlace, as_shown, given_region
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import MASKS, Settings
from napari_graphwire.results.painted_masks import painted_mask_file
from napari_graphwire.ui import notify
from napari_graphwire.ui.session import Session

Tool = Literal["ball", "paint", "chains"]
_TURN_MS = 800


class MaskState(QObject):
    """What the Mask panel and its view share.

    Attributes:
        draft: A mask that is not sorted under yet, on the map as it is shown.
        places: None until they have been looked for.
        number: The class on show; None for all together.
    """

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._next_class)
        self._reset()
        session.switched.connect(self._reset)
        session.produced.connect(self._follow_run)

    def _reset(self) -> None:
        self.tool: Tool = "ball"
        self.draft: np.ndarray | None = None
        self.places: list[VaryingPlace] | None = None
        self.number: int | None = None
        self._setting: dict[str, Any] = {}
        self._looked_at: object = None
        self._timer.stop()
        self.changed.emit()

    @property
    def run(self) -> Run | None:
        return run if (run := self._session.run) and run.reconstruction else None

    @property
    def classes(self) -> MaskClasses | None:
        return run.focus.classes if (run := self.run) and run.focus else None

    @property
    def region(self) -> np.ndarray | None:
        """The draft, or else the run's own."""
        if self.draft is None and (run := self.run) and run.region is not None:
            return as_shown(run, run.region)
        return self.draft

    @property
    def is_playing(self) -> bool:
        return self._timer.isActive()

    def _follow_run(self) -> None:
        self.number = None
        self.play(False)

    def find_places(self) -> None:
        """Once for each set of poses."""
        if (run := self.run) is None or run.orientation is None:
            return
        if (key := (digest(run.orientation.poses.tobytes()), run.hand_flipped)) != self._looked_at:
            self._looked_at, self.places = key, None
            work = "pipeline.masking:varying_places"
            self._session.scheduler.start(self, lambda job: in_worker(work, run), self._offer)

    def _offer(self, places: list[VaryingPlace]) -> None:
        self.places = places
        self.changed.emit()

    def set_tool(self, tool: Tool) -> None:
        self.tool = tool
        self.changed.emit()

    def take(self, **setting: Any) -> None:
        """A file, a ball or chains, named as in `Settings`. A bad one changes nothing."""
        if (run := self.run) is None:
            return
        try:
            self.draft, self._setting = given_region(run, Settings(**setting)), setting
        except GraphwireError as error:
            return notify.report(error)
        self.changed.emit()

    def take_file(self, path: Path) -> None:
        self.take(mask=path)
        self.set_tool("ball")

    def paint(self, inside: np.ndarray) -> None:
        """A cube of bools at the working box."""
        self.draft, self._setting = softened(inside), {"mask": inside}
        self.changed.emit()

    def sort(self) -> None:
        if (run := self.run) is None:
            return
        setting = dict(self._setting)
        try:
            if isinstance(inside := setting.get("mask"), np.ndarray):
                checked(softened(inside), "The painted mask")
                setting["mask"] = painted_mask_file(inside, run.field_of_view)
        except GraphwireError as error:
            return notify.report(error)
        self.draft, self._setting = None, {}
        self.tool = "ball" if self.tool == "paint" else self.tool
        self.changed.emit()
        self._session.run_with(**dict.fromkeys(MASKS if setting else ()) | setting)

    def clear(self) -> None:
        """The draft, or without one the run's mask and its classes."""
        if self.draft is None:
            self._session.run_with(**dict.fromkeys(MASKS), classes=1)
        self.draft, self._setting = None, {}
        self.changed.emit()

    def show_class(self, number: int | None) -> None:
        self._timer.stop()
        self.number = number
        if number and (classes := self.classes) and not classes.are_subunits:
            self._session.show_class(number)
        self.changed.emit()

    def play(self, is_on: bool) -> None:
        self._timer.start(_TURN_MS) if is_on else self._timer.stop()
        self._next_class() if is_on else self.changed.emit()

    def _next_class(self) -> None:
        if classes := self.classes:
            self.number = (self.number or 0) % len(classes.shares) + 1
        self.changed.emit()

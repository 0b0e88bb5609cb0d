"""Which micrograph is on show, and the user's changes to its picks."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, Literal

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.coordinates import Coordinates, read_coordinates
from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.cutoffs import cutoffs_of
from napari_graphwire.micrographs.picking import NO_PICKS, Picking
from napari_graphwire.review.history import PickHistory
from napari_graphwire.review.pick_marks import pick_at, pick_columns
from napari_graphwire.ui import notify, unsaved
from napari_graphwire.ui.datasets import world_positions
from napari_graphwire.ui.scheduler import Job
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.selection import Selection

Tool = Literal["select", "add", "delete", "diameter"]
_LEAST_PIXELS = 8  # of a diameter that is dragged


class MicrographState(QObject):
    """Places are (x, y) in the micrograph's own pixels.

    Attributes:
        dragged: The diameter in angstroms, while it is being dragged.
    """

    changed = Signal()

    def __init__(self, session: Session, selection: Selection) -> None:
        super().__init__()
        self._session, self._selection = session, selection
        self._history: PickHistory | None = None
        self._coloring = "trust"
        self._reading = Lock()
        self.index = 0
        self.tool: Tool = "select"
        self.dragged: float | None = None
        session.switched.connect(self._follow_set)
        session.edited.connect(self.changed)
        session.produced.connect(self.changed)
        selection.selected.connect(self._follow_selection)

    @property
    def picking(self) -> Picking | None:
        return self._history.current if self._history else None

    @property
    def picks(self) -> np.ndarray:
        return self.picking.picks(self.index) if self.picking else NO_PICKS

    @property
    def rows(self) -> np.ndarray:
        """Of each of `picks` among the run's particles, or -1."""
        run, picking = self._session.run, self.picking
        if not (run and run.extraction and picking):
            return np.full(len(self.picks), -1)
        return run.extraction.rows_at(picking.stamps[self.index], self.picks)

    @property
    def diameter(self) -> float | None:
        return self.dragged or (self.picking.diameter if self.picking else None)

    @property
    def coloring(self) -> str | None:
        """The one that was chosen, if the run has it."""
        columns = pick_columns(self._session.run)
        return self._coloring if self._coloring in columns else next(iter(columns), None)

    def _follow_set(self) -> None:
        if self._history is not self._session.picks:
            self._history, self.index, self.tool = self._session.picks, 0, "select"
        self.changed.emit()

    def _follow_selection(self) -> None:
        node = self._selection.node
        data = self._session.particles
        is_ours = data is not None and self._selection.is_among(data)
        cut = data.run.extraction if data and data.run else None
        if self.picking and cut and is_ours and node is not None and node < len(cut.places):
            self.index = self.picking.index_of.get(cut.place(node)[0], self.index)
        self.changed.emit()

    def go_to(self, index: int) -> None:
        if self.picking and 0 <= index < self.picking.count:
            self.index = index
            self.changed.emit()

    def set_tool(self, tool: Tool) -> None:
        self.tool = tool
        self.changed.emit()

    def set_coloring(self, name: str) -> None:
        self._coloring = name
        self.changed.emit()

    def read(
        self, make: Callable[[Picking, int], Any], on_result: Callable, on_error: Callable
    ) -> None:
        """Make a picture off the UI thread. However fast the user steps, one file is in memory."""
        assert self.picking is not None
        made = partial(make, self.picking, self.index)

        def work(job: Job) -> Any:
            with self._reading:
                job.progress("", 0)
                return made()

        self._session.scheduler.start(make, work, on_result, on_error=on_error)

    def click(self, place: np.ndarray) -> None:
        if (picking := self.picking) is None:
            return
        radius = (picking.diameter or 0) / picking.micrographs.pixel_size / 2
        at = pick_at(self.picks, place, radius)
        if self.tool == "add":
            self._change(lambda old: old.decide(add=[(self.index, place[0], place[1])]))
        elif self.tool == "delete" and at is not None:
            x, y = self.picks[at].tolist()
            self._change(lambda old: old.decide(delete=[(self.index, x, y)]))
        elif self.tool == "select":
            row = -1 if at is None else int(self.rows[at])
            self._selection.select_node(row if row >= 0 else None)

    def drag_diameter(self, pressed: np.ndarray, place: np.ndarray) -> None:
        """Until the circle that was nearest to the press goes through `place`."""
        if self.picking is not None:
            at = pick_at(self.picks, pressed)
            across = 2 * np.linalg.norm(place - (pressed if at is None else self.picks[at]))
            self.dragged = round(max(across, _LEAST_PIXELS) * self.picking.micrographs.pixel_size)
            self.changed.emit()

    def set_diameter(self, diameter: float | None) -> None:
        """In angstroms, or None to have it found. The micrographs are picked again."""
        self.dragged = None
        self._change(lambda old: old.with_diameter(diameter), pick=True)

    def take_size(self, blob: Blob | None) -> None:
        """One of those that competed, or None to have it found. They are picked again."""
        self._change(lambda old: old.with_size(blob), pick=True)

    def toggle_excluded(self) -> None:
        if self.picking is not None:
            is_out = self.picking.state(self.index) == "excluded"
            choice: dict[str, Any] = {"include" if is_out else "exclude": [self.index]}
            self._change(lambda old: old.decide(**choice))

    def cut_off(self, column: str, above: bool, value: float | None) -> None:
        """None lifts it."""
        self._change(lambda old: old.decide(cutoffs=cutoffs_of({column: value}, above)))

    def light_up(self) -> None:
        """Show the views of this micrograph's particles."""
        self._selection.select_lasso(self.rows[self.rows >= 0])
        self._selection.lit_focused.emit()

    def use_picker(self) -> None:
        self._change(lambda old: old.without_picks() if old.is_picked else old, pick=True)

    def use_files(self, files: list[Path]) -> None:
        """STAR or .box files in the picker's place."""
        if (picking := self.picking) is None:
            return

        def use(found: Coordinates) -> None:
            if self.picking and self.picking.stamps == picking.stamps:
                self._change(lambda old: old.with_coordinates(found, files), pick=True)

        names = picking.micrographs.names
        self._session.jobs.start(
            "Reading the picks", lambda job: read_coordinates(files, names), use
        )

    def use_points(self, layer: Any) -> None:
        self._change(
            lambda old: old.with_coordinates(Coordinates(self._points(old, layer))), pick=True
        )

    def _points(self, picking: Picking, layer: Any) -> dict[int, np.ndarray]:
        """Three columns are micrograph, y and x in pixels. Other points lie on the one on show."""
        data = np.asarray(layer.data)
        if not len(data) or not np.isfinite(data).all():
            raise GraphwireError(f"The layer {layer.name} has no usable points. Add some first.")
        if layer.ndim != 3:
            found = picking.found if picking.picker == "coordinates" else {}
            own = {picking.index_of[stamp]: picks for stamp, picks in found.items()}
            places = world_positions(layer)[:, :-3:-1] / picking.micrographs.pixel_size
            return own | {self.index: places}
        numbers = np.rint(data[:, 0]).astype(int)
        if numbers.min() < 0 or numbers.max() >= picking.count:
            raise GraphwireError(
                f"The first column of {layer.name} must be the micrograph's number, from 0 to "
                f"{picking.count - 1}, and the others y and x in pixels."
            )
        return {number: data[numbers == number, :0:-1] for number in set(numbers.tolist())}

    def undo(self) -> None:
        self._step(PickHistory.undo)

    def redo(self) -> None:
        self._step(PickHistory.redo)

    def _change(self, changed: Callable[[Picking], Picking], pick: bool = False) -> None:
        try:
            self._step(lambda history: history.record(changed(history.current)))
        except GraphwireError as error:
            notify.report(error)
        else:
            if pick:
                self._session.pick()

    def _step(self, take: Callable[[PickHistory], None]) -> None:
        if self._history is None or (data := self._session.particles) is None:
            return
        before = self._history.current
        take(self._history)
        self.index = min(self.index, (picking := self._history.current).count - 1)
        unsaved.write_aside(data)
        if picking.given_diameter != before.given_diameter:
            self._session.edit("diameter", picking.given_diameter)
        self._session.edited.emit()

"""Manual decisions on the selection, with undo."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_graphwire.pipeline.decisions import decide
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.review.history import History
from napari_graphwire.ui import unsaved
from napari_graphwire.ui.datasets import ParticleSet
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.graph import ShownGraph
from napari_graphwire.ui.state.selection import Selection


class Edits:
    def __init__(
        self, session: Session, graph: ShownGraph, selection: Selection, on_edit: Callable[[], None]
    ) -> None:
        self._session, self._graph, self._selection = session, graph, selection
        self._on_edit = on_edit

    @property
    def history(self) -> History:
        return self._graph.history

    def record(self, **choices: Any) -> None:
        """Add manual decisions, named as `decide` names them."""
        self.history.record(decide(self.history.current, **choices))
        self._edited()

    def undo(self) -> None:
        self.history.undo()
        self._edited()

    def redo(self) -> None:
        self.history.redo()
        self._edited()

    def keep(self) -> None:
        self._decide_edge("keep")

    def cut(self) -> None:
        self._decide_edge("cut")

    def toggle_excluded(self) -> None:
        if (node := self._selection.node) is not None:
            excluded = node in self.history.current.excluded
            self.record(**{"include" if excluded else "exclude": [node]})

    def keep_only_classes(self) -> None:
        """Include the selected classes, and exclude all others."""
        if (run := self._graph.run) is not None and self._selection.classes:
            self.record(exclude=range(run.particles.count), include=self._selection.class_members)

    def exportable(self, least_trust: float) -> np.ndarray:
        """The rows of the particles that have a pose and this much trust, and are not excluded."""
        run = self._graph.run
        if run is None or run.orientation is None:
            return np.empty(0, int)
        excluded = np.array(list(self.history.current.excluded), int)
        return np.setdiff1d(select_particles(run, least_trust), excluded, assume_unique=True)

    def _decide_edge(self, decision: str) -> None:
        placed, row = self._graph.placed, self._selection.row
        if placed and row is not None:
            self.record(**{decision: [placed.pair(row)]})

    def _edited(self) -> None:
        if isinstance(subject := self._graph.subject, ParticleSet):
            unsaved.write_aside(subject)
        self._on_edit()
        self._session.edited.emit()

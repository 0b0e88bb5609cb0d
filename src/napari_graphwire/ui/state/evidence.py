"""What tells against the edges of the graph on show, worked out off the UI thread."""

from collections.abc import Callable

from qtpy.QtCore import QObject, Signal

from napari_graphwire.review.causes import Group
from napari_graphwire.review.edge_evidence import EdgeEvidence, Witness
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.edits import Edits
from napari_graphwire.ui.state.graph import ShownGraph


class Evidence(QObject):
    """Each question is answered later, and `found` says when to ask again."""

    found = Signal()

    def __init__(self, session: Session, graph: ShownGraph, edits: Edits) -> None:
        super().__init__()
        self._scheduler, self._graph, self._edits = session.scheduler, graph, edits
        self._witness: Witness | None = None
        self._edge: tuple[object, EdgeEvidence | None] = None, None
        self._groups: tuple[object, list[Group] | None] = None, None
        self._change: tuple[object, str] = None, ""

    @property
    def is_offered(self) -> bool:
        run = self._graph.run
        return bool(run and run.rewiring and run.settings.method == "default")

    @property
    def change(self) -> str:
        """What the last action on a group did, for as long as it is the last decision."""
        return self._change[1] if self._change[0] == self._edits.history.current else ""

    def on_edge(self, row: int, node: int) -> EdgeEvidence | None:
        """None until `found` says that it is there."""
        placed, key = self._graph.placed, (self._graph.run, self._graph.placed, row, node)
        if self._edge[0] != key and placed and self.is_offered:
            self._edge = key, None
            self._ask("_edge", key, lambda witness: witness.on(placed, row, node))
        return self._edge[1] if self._edge[0] == key else None

    def groups(self) -> list[Group] | None:
        """The worst edges by cause; None until `found` says that they are there."""
        decisions = self._edits.history.current
        if self._groups[0] != (key := (self._graph.run, decisions)) and self.is_offered:
            self._groups = key, None
            self._ask("_groups", key, lambda witness: witness.causes.groups(decisions))
        return self._groups[1] if self._groups[0] == key else None

    def act_on(self, group: Group) -> None:
        assert self._witness is not None
        text = self._witness.causes.change_text(self._edits.history.current, group)
        self._edits.record(**group.choices)
        self._change = self._edits.history.current, text
        self.found.emit()

    def _ask(self, name: str, key: object, question: Callable[[Witness], object]) -> None:
        run, known = self._graph.run, self._witness
        assert run is not None

        def work(job: object) -> tuple[Witness, object]:
            witness = known if known and known.run is run else Witness(run)
            return witness, question(witness)

        def accept(found: tuple[Witness, object]) -> None:
            self._witness = found[0]
            setattr(self, name, (key, found[1]))
            self.found.emit()

        self._scheduler.start((self, name), work, accept)

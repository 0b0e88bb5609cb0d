"""Undo and redo for manual decisions."""

from typing import Generic, TypeVar

from napari_graphwire.pipeline.decisions import Decisions

State = TypeVar("State")


class UndoStack(Generic[State]):
    """The state in force, those before it and those undone."""

    def __init__(self, first: State) -> None:
        self._states, self._at = [first], 0

    @property
    def current(self) -> State:
        return self._states[self._at]

    @property
    def can_undo(self) -> bool:
        return self._at > 0

    @property
    def can_redo(self) -> bool:
        return self._at < len(self._states) - 1

    def record(self, state: State) -> None:
        if state != self.current:
            self._at += 1
            self._states[self._at :] = [state]

    def undo(self) -> None:
        self._at -= self.can_undo

    def redo(self) -> None:
        self._at += self.can_redo


class History(UndoStack[Decisions]):
    """Of the decisions on edges and particles."""

    def __init__(self, decisions: Decisions | None = None) -> None:
        super().__init__(decisions or Decisions())

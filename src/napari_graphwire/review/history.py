"""Undo and redo for manual decisions, and for changes to the picks."""

from collections.abc import Callable
from typing import Generic, Self, TypeVar

from napari_graphwire.micrographs.growth import with_work_of
from napari_graphwire.micrographs.picking import Picking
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

    def carried(self, carry: Callable[[Decisions], Decisions]) -> Self:
        """The same steps, on the rows of other particles."""
        other = type(self)()
        other._states, other._at = list(map(carry, self._states)), self._at
        return other


class PickHistory(UndoStack[Picking]):
    """Only the user's changes are steps. What a picker finds is filled into the steps."""

    def fill_in(self, found: Picking) -> None:
        self.change_all(lambda state: with_work_of(state, found))

    def change_all(self, changed: Callable[[Picking], Picking]) -> None:
        """For what no undo takes back, such as the micrographs that a watch brings."""
        self._states = list(map(changed, self._states))

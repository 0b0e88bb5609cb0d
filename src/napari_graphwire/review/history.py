"""Undo and redo for manual decisions."""

from napari_graphwire.pipeline.decisions import Decisions


class History:
    """The decisions in force, those before them and those undone."""

    def __init__(self, decisions: Decisions | None = None) -> None:
        self._states = [decisions or Decisions()]
        self._at = 0

    @property
    def current(self) -> Decisions:
        return self._states[self._at]

    @property
    def can_undo(self) -> bool:
        return self._at > 0

    @property
    def can_redo(self) -> bool:
        return self._at < len(self._states) - 1

    def record(self, decisions: Decisions) -> None:
        if decisions != self.current:
            self._at += 1
            self._states[self._at :] = [decisions]

    def undo(self) -> None:
        self._at -= self.can_undo

    def redo(self) -> None:
        self._at += self.can_redo

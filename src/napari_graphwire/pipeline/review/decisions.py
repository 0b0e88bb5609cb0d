"""Manual decisions on edges and particles, with undo and redo."""

from collections.abc import Iterable

from napari_graphwire.pipeline.state import Decisions

Pair = tuple[int, int]


def decide(
    decisions: Decisions,
    *,
    keep: Iterable[Pair] = (),
    cut: Iterable[Pair] = (),
    exclude: Iterable[int] = (),
    include: Iterable[int] = (),
) -> Decisions:
    """`decisions` and these, which override earlier ones on the same edge or particle."""
    kept, dropped = _ordered(keep), _ordered(cut)
    return Decisions(
        keep=(decisions.keep | kept) - dropped,
        cut=(decisions.cut - kept) | dropped,
        excluded=decisions.excluded.union(map(int, exclude)).difference(map(int, include)),
    )


def _ordered(pairs: Iterable[Pair]) -> frozenset[Pair]:
    return frozenset((int(min(pair)), int(max(pair))) for pair in pairs)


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

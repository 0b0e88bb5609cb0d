"""Decisions that no result folder has yet, kept in the user's own state folder."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import platformdirs

from napari_graphwire.core.checksums import digest
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.pipeline.carrying import carrier
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.codecs import TEXT, many, record
from napari_graphwire.results.micrograph_schema import PICK_DECISIONS
from napari_graphwire.results.schema import DECISIONS
from napari_graphwire.results.store import Store

_NO_ARRAYS = Store(Path())
_IMAGES_COMPARED = 5


@dataclass(frozen=True)
class Decided:
    """All of a run's decisions. Those on micrographs' particles are given by their place.

    Attributes:
        stamps: The micrographs'.
    """

    decisions: Decisions
    picks: PickDecisions
    stamps: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, run: Run) -> Self:
        if run.picking is None:
            return cls(run.decisions, PickDecisions())
        decisions = carrier(run.extraction, None)(run.decisions)
        return cls(decisions, run.picking.decisions, run.picking.stamps)


_DECIDED = record(Decided, decisions=DECISIONS, picks=PICK_DECISIONS, stamps=many(TEXT))


@dataclass(frozen=True)
class Recovery:
    """The file for whatever is decided after a run was opened or saved, with the `saved` ones."""

    path: Path
    saved: Decided

    @classmethod
    def of(cls, run: Run) -> Self:
        """Micrographs find the file of any set that they share one with."""
        saved = Decided.of(run)
        before = digest(_text(Decided(saved.decisions, saved.picks)))
        folder = platformdirs.user_state_path("napari-graphwire") / "unsaved"
        if run.picking is None:
            return cls(folder / f"{before}-{_images_digest(run)}.json", saved)
        for path in sorted(folder.glob(f"{before}-*.json"), key=lambda p: -p.stat().st_mtime):
            if (found := _read(path)) and not set(found.stamps).isdisjoint(saved.stamps):
                return cls(path, saved)
        return cls(folder / f"{before}-{min(saved.stamps)}.json", saved)

    def is_behind(self, run: Run) -> bool:
        """Whether the run has other decisions, or other micrographs, than were saved."""
        now = Decided.of(run)
        return now != self.saved or now.stamps != self.saved.stamps

    def keep(self, run: Run) -> None:
        if (now := Decided.of(run)) == self.saved:
            self.drop()
        else:
            write_whole(self.path, _text(now))

    def drop(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def recovered(self, run: Run) -> Run | None:
        """`run` with the kept decisions; None if there are none, or if they do not fit it."""
        if (found := _read(self.path)) is None:
            return None
        made = found.decisions
        rows = [*made.excluded, *(end for edge in made.keep | made.cut for end in edge)]
        if not all(0 <= row < run.particles.count for row in rows):
            return None
        picking = run.picking and run.picking.with_decisions(found.picks)
        return run.with_newer(carrier(None, run.extraction)(made), picking)


def _text(decided: Decided) -> bytes:
    return json.dumps(_DECIDED.save(decided, _NO_ARRAYS)).encode()


def _read(path: Path) -> Decided | None:
    with suppress(OSError, ValueError, TypeError, LookupError):
        return _DECIDED.load(json.loads(path.read_bytes()), _NO_ARRAYS)
    return None


def _images_digest(run: Run) -> str:
    """Of a few of the images."""
    count = run.particles.count
    rows = np.unique(np.linspace(0, count - 1, _IMAGES_COMPARED).astype(int))
    try:
        images = np.ascontiguousarray(run.particles.images[rows], np.float32)
    except GraphwireError:  # The input is out of reach, so its name stands for it.
        images = np.frombuffer(repr(run.particles.sources).encode(), np.uint8)
    return digest(images, str(count).encode())

"""Manual decisions that no result folder has yet, kept in the user's own state folder."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.schema import DECISIONS
from napari_graphwire.results.store import Store, digest, write_whole

_NO_ARRAYS = Store(Path())
_IMAGES_COMPARED = 5


def recovery_file(run: Run) -> Path:
    """Named after a few of the images, and after the decisions that `run` was saved with."""
    rows = np.unique(np.linspace(0, run.particles.count - 1, _IMAGES_COMPARED).astype(int))
    try:
        images = np.ascontiguousarray(run.particles.images[rows], np.float32)
    except GraphwireError:  # The input is out of reach, so its name stands for it.
        images = np.frombuffer(repr(run.particles.sources).encode(), np.uint8)
    saved = json.dumps([run.particles.count, DECISIONS.save(run.decisions, _NO_ARRAYS)])
    folder = platformdirs.user_state_path("napari-graphwire") / "unsaved"
    return folder / f"{digest(images, saved.encode())}.json"


def keep_for_recovery(path: Path, decisions: Decisions, saved: Decisions) -> None:
    if decisions == saved:
        with suppress(OSError):
            path.unlink()
    else:
        write_whole(path, json.dumps(DECISIONS.save(decisions, _NO_ARRAYS)).encode())


def recovered(path: Path, count: int) -> Decisions | None:
    """None if there are none, or if the file does not fit so many particles."""
    try:
        found: Decisions = DECISIONS.load(json.loads(path.read_bytes()), _NO_ARRAYS)
    except (OSError, ValueError, TypeError, LookupError):
        return None
    rows = [*found.excluded, *(end for edge in found.keep | found.cut for end in edge)]
    return found if all(0 <= row < count for row in rows) else None

"""What was on the screen when a run was last looked at.

It is kept in the user's own state folder, so that looking at a run never writes to its folder, and
in the result folder when the run is saved. It holds only for the very map that it was made on.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs
from pydantic import BaseModel, Field

from napari_graphwire.core.checksums import digest
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.folder import DATA
from napari_graphwire.review.look import MapLook
from napari_graphwire.review.surface import sampled


class SavedView(BaseModel):
    """`map` is a checksum, which `save_view` fills in."""

    view: str
    class_number: int = Field(ge=1)
    look: MapLook
    map: str = ""


def save_view(run: Run, view: SavedView, folder: Path | None = None) -> None:
    """In a result folder, or else in the state folder. A view that is lost is no fault."""
    if key := _checksum(run):
        with suppress(GraphwireError):
            text = view.model_copy(update={"map": key}).model_dump_json()
            write_whole(_path(key, folder), text.encode())


def load_view(run: Run, folder: Path | None) -> SavedView | None:
    """The newest that was saved for this run's map."""
    key, found = _checksum(run), {}
    for path in {_path(key, None), _path(key, folder)} if key else ():
        with suppress(OSError, ValueError, GraphwireError):
            if (view := SavedView.model_validate_json(path.read_bytes())).map == key:
                found[path.stat().st_mtime_ns] = view
    return found[max(found)] if found else None


def _checksum(run: Run) -> str:
    result = run.reconstruction
    return digest(np.ascontiguousarray(sampled(result.volume))) if result else ""


def _path(key: str, folder: Path | None) -> Path:
    if folder is not None:
        return folder / DATA / "view.json"
    return platformdirs.user_state_path("napari-graphwire") / "views" / f"{key}.json"

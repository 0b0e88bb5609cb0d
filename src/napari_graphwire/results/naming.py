"""Where a run is saved when the user is asked."""

import os
import re
from itertools import count
from pathlib import Path

from platformdirs import user_cache_path

from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.loading import folder_of, is_project

_NAME = "graphwire-result"


def proposed_folder(run: Run, last: Path | None) -> Path:
    """One that does not exist yet: beside the `last` one, or else beside the input."""
    if last:
        return _free(last.with_name(re.sub(r"-\d+$", "", last.name) or _NAME))
    sources = (run.picking.micrographs if run.picking else run.particles).sources
    places = [path.parent for path in sources[:1] if path.parent != sample_folder()] + [Path.cwd()]
    return _free(next((p for p in places if os.access(p, os.W_OK)), Path.home()) / _NAME)


def folder_to_save_in(chosen: Path) -> Path:
    """A folder that holds other things gets a new one inside it."""
    folder = folder_of(chosen)
    in_use = folder.is_dir() and not is_project(folder) and any(folder.iterdir())
    return _free(folder / _NAME) if in_use else folder


def sample_folder() -> Path:
    """The sample is kept, so that a run that was saved from it can show its micrographs."""
    cache = os.environ.get("GRAPHWIRE_CACHE") or user_cache_path("napari-graphwire", False)
    return Path(cache).absolute() / "sample-micrographs"


def _free(folder: Path) -> Path:
    names = (folder.name + f"-{number}" * (number > 1) for number in count(1))
    return next(path for path in map(folder.with_name, names) if not path.exists())

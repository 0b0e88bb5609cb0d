"""The one check before a file is exported."""

import os
from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.export import refuse_input
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import setting_files


def refuse_target(run: Run, path: Path, overwrite: bool) -> None:
    """Nothing that the run has read is ever replaced, and nothing else without `overwrite`."""
    sources = (*run.particles.sources, *setting_files(run.settings).values())
    refuse_input(path, replace(run.particles, sources=sources))
    if os.path.lexists(path) and not overwrite:
        raise GraphwireError(f"{path} exists already. Choose another name, or overwrite it.")

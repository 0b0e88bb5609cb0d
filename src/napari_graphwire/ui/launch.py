"""Open napari with the plugin's dock in place."""

from pathlib import Path
from typing import Any

import napari

from napari_graphwire.io.micrographs import is_micrographs
from napari_graphwire.ui import docks
from napari_graphwire.ui.readers import layers_for
from napari_graphwire.ui.samples import particle_layer
from napari_graphwire.ui.workbench import workbench_of
from napari_graphwire.workflows.optics_request import Request, opened

WINDOW_SIZE = (1440, 900)


def view(target: Path | None, sample: bool = False) -> None:
    """Show micrographs, particles, a volume, a result or the sample, until the window is closed."""
    open_viewer(target, sample)
    napari.run()


def open_viewer(target: Path | None, sample: bool = False) -> Any:
    """`view` without the wait. A bad `target` raises before any window opens."""
    micrographs = opened(Request((target,))) if target and is_micrographs([target]) else None
    found = (
        layers_for([target])
        if target and not micrographs
        else ([particle_layer()] if sample else [], ())
    )
    viewer = napari.Viewer(title="Graphwire")
    panel = docks.open_workspace(viewer)
    screen = panel.screen().availableSize()
    viewer.window.resize(min(WINDOW_SIZE[0], screen.width()), min(WINDOW_SIZE[1], screen.height()))
    workbench_of(viewer).add_layers(found)
    if micrographs:
        workbench_of(viewer).opener.accept(micrographs)
    return viewer

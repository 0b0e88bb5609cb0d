"""Open napari with the panels in place."""

from pathlib import Path
from typing import Any

import napari

from napari_graphwire.ui import docks, notify
from napari_graphwire.ui.readers import layers_for
from napari_graphwire.ui.samples import particle_layer
from napari_graphwire.ui.scene.layers import add_layer

WINDOW_SIZE = (1440, 900)


def view(target: Path | None, sample: bool = False) -> None:
    """Show particles, a volume, a result folder or the sample, until the window is closed."""
    open_viewer(target, sample)
    napari.run()


def open_viewer(target: Path | None, sample: bool = False) -> Any:
    """`view` without the wait. A bad `target` raises before any window opens."""
    layers, warnings = (
        layers_for([target]) if target else ([particle_layer()] if sample else [], ())
    )
    viewer = napari.Viewer(title="Graphwire")
    panel = docks.open_panel(viewer, "Pipeline")
    screen = panel.screen().availableSize()
    viewer.window.resize(min(WINDOW_SIZE[0], screen.width()), min(WINDOW_SIZE[1], screen.height()))
    for layer in layers:
        add_layer(viewer, layer)
    for warning in warnings:
        notify.warn(warning)
    return viewer

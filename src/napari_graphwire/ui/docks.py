"""Finding a panel by its title, and giving the plugin's docks one place in the window."""

from importlib import import_module
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow

WIDTH = 380


def panel_class(title: str) -> type:
    module = import_module(f"napari_graphwire.ui.panels.{title.lower()}_panel")
    return getattr(module, f"{title.title()}Panel")


def open_workspace(viewer: Any) -> Any:
    """The plugin's dock, in front. napari's menu and its API give it different names."""
    kind: Any = panel_class("Pipeline")
    panel = next((x for x in viewer.window.dock_widgets.values() if isinstance(x, kind)), None)
    if panel is None:
        panel = kind(viewer)
        viewer.window.add_dock_widget(panel, name="Pipeline (Graphwire)")
    panel.parentWidget().show()
    panel.parentWidget().raise_()
    return panel


def settle(viewer: Any, dock: QDockWidget, window: QMainWindow) -> None:
    """A second one of ours goes into a tab beside the first, and takes no more room."""
    ours = (x.parentWidget() for x in viewer.window.dock_widgets.values() if hasattr(x, "bench"))
    area = window.dockWidgetArea(dock)
    if others := [x for x in ours if x is not dock and window.dockWidgetArea(x) == area]:
        window.tabifyDockWidget(others[-1], dock)
        dock.show()
        dock.raise_()
    else:
        window.resizeDocks([dock], [WIDTH], Qt.Orientation.Horizontal)

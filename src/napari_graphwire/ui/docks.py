"""Finding a panel by its title, and giving the plugin's docks one place in the window."""

from importlib import import_module
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow

WIDTH = 380
_SUFFIX = " (Graphwire)"


def panel_class(title: str) -> type:
    module = import_module(f"napari_graphwire.ui.panels.{title.lower()}_panel")
    return getattr(module, f"{title.title()}Panel")


def open_workspace(viewer: Any) -> Any:
    """The plugin's dock, in front."""
    if (panel := viewer.window.dock_widgets.get(f"Pipeline{_SUFFIX}")) is None:
        panel = panel_class("Pipeline")(viewer)
        viewer.window.add_dock_widget(panel, name=f"Pipeline{_SUFFIX}")
    panel.parentWidget().show()
    panel.parentWidget().raise_()
    return panel


def settle(viewer: Any, dock: QDockWidget, window: QMainWindow) -> None:
    """A second one of ours goes into a tab beside the first, and takes no more room."""
    ours = (x.parentWidget() for name, x in viewer.window.dock_widgets.items() if _SUFFIX in name)
    area = window.dockWidgetArea(dock)
    if others := [x for x in ours if x is not dock and window.dockWidgetArea(x) == area]:
        window.tabifyDockWidget(others[-1], dock)
        dock.show()
        dock.raise_()
    else:
        window.resizeDocks([dock], [WIDTH], Qt.Orientation.Horizontal)

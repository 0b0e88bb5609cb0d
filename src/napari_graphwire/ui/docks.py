"""Opening the panels, and giving each its place in the window."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow, QWidget

PANELS = {
    "Pipeline": "pipeline",
    "Micrographs": "micrographs",
    "Review": "review",
    "Inspector": "inspector",
    "Rewiring": "rewiring",
    "Audit": "audit",
    "Motion": "motion",
    "History": "history",
    "Plots": "plots",
    "Classes": "classes",
    "Gallery": "gallery",
    "Simulate": "simulate",
    "Rewire points": "points",
}
"""Titles, as in the manifest, and modules. `plots` stands for `plots_panel.PlotsPanel`."""
SIDE_WIDTH, BOTTOM_HEIGHT = 370, 250
_TAB_WIDTH = 67  # with less for each, Qt cuts the side panels' titles short
_MICROGRAPHS_WIDTH = 60  # for that long title, and the Pipeline's further view
_TITLE_BUTTONS_HEIGHT = 80  # in a lower dock, its upright title bar's buttons overlap


def panel_class(title: str) -> type:
    module = PANELS[title]
    return getattr(
        import_module(f"napari_graphwire.ui.panels.{module}_panel"), f"{module.title()}Panel"
    )


def find_panel(viewer: Any, title: str) -> Any:
    docked = viewer.window.dock_widgets.values()
    return next((widget for widget in docked if getattr(widget, "TITLE", None) == title), None)


def open_panel(viewer: Any, title: str) -> Any:
    """The viewer's panel of this title, docked first if need be."""
    panel = find_panel(viewer, title)
    if panel is None:
        panel = _docked(viewer, panel_class(title)(viewer), in_front=True)
    panel.parentWidget().show()
    panel.parentWidget().raise_()
    return panel


def opening_steps(viewer: Any, title: str) -> list[Callable[[], None]]:
    """`open_panel` behind the others, as calls that are each short enough to go unnoticed."""
    made: list[Any] = []

    def make() -> None:
        if find_panel(viewer, title) is None:
            made.append(panel_class(title)(viewer))

    def dock() -> None:
        for panel in made:
            if find_panel(viewer, title) is None:
                _docked(viewer, panel, in_front=False)
            else:  # The user has opened one meanwhile.
                panel.deleteLater()

    return [make, dock]


def _docked(viewer: Any, panel: Any, in_front: bool) -> Any:
    front = _side_docks(viewer, visible_only=True)
    area = "bottom" if panel.TITLE == "Review" else "right"
    viewer.window.add_dock_widget(panel, name=f"{panel.TITLE} (Graphwire)", area=area)
    panel.settle()
    if front and not in_front:
        front[0].raise_()
    return panel


def settle(viewer: Any, panel: QWidget, title: str) -> None:
    """Put the Review under the canvas, and the other panels in tabs at its side."""
    dock = panel.parentWidget()
    window = dock.parentWidget() if isinstance(dock, QDockWidget) else None
    if (
        title not in PANELS
        or not isinstance(dock, QDockWidget)
        or not isinstance(window, QMainWindow)
    ):
        return
    dock.setWindowTitle(title)
    areas = Qt.DockWidgetArea
    if title == "Review":
        window.setCorner(Qt.Corner.BottomLeftCorner, areas.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, areas.RightDockWidgetArea)
        if window.dockWidgetArea(dock) != areas.BottomDockWidgetArea:
            window.addDockWidget(areas.BottomDockWidgetArea, dock)
        set_height(panel, panel.sizeHint().height())
        return
    area = window.dockWidgetArea(dock)
    others = [d for d in _side_docks(viewer) if d is not dock and window.dockWidgetArea(d) == area]
    if others:
        window.tabifyDockWidget(others[-1], dock)
        dock.show()
        dock.raise_()
        needed = max(SIDE_WIDTH, _TAB_WIDTH * (len(others) + 1))
        needed += _MICROGRAPHS_WIDTH * (find_panel(viewer, "Micrographs") is not None)
        if needed > max(SIDE_WIDTH, others[-1].width()):
            window.resizeDocks([dock], [needed], Qt.Orientation.Horizontal)
    else:
        window.resizeDocks([dock], [SIDE_WIDTH], Qt.Orientation.Horizontal)


def set_height(panel: QWidget, height: int) -> None:
    dock = panel.parentWidget()
    if isinstance(dock, QDockWidget) and isinstance(window := dock.parentWidget(), QMainWindow):
        # napari fixes a dock's least height when it adds it.
        dock.setMinimumHeight(panel.minimumSizeHint().height())
        if title_bar := dock.titleBarWidget():
            title_bar.setVisible(height >= _TITLE_BUTTONS_HEIGHT)
        # Qt would apply the panel's new limits and the new height only in later turns.
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        window.resizeDocks([dock], [height], Qt.Orientation.Vertical)
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)


def _side_docks(viewer: Any, visible_only: bool = False) -> list[QDockWidget]:
    panels = [find_panel(viewer, title) for title in PANELS if title != "Review"]
    docks = [p.parentWidget() for p in panels if p is not None and (p.in_view or not visible_only)]
    return [dock for dock in docks if not dock.isFloating()]

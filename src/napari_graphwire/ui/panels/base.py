"""What every dock widget has in common."""

from collections.abc import Callable
from typing import Any

from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QSizePolicy, QWidget

from napari_graphwire.ui import docks
from napari_graphwire.ui.theme import Palette, palette_of, style_sheet
from napari_graphwire.ui.workbench import workbench_of


class Panel(QWidget):
    """A view of the viewer's workbench. It holds no state, so closing it loses nothing."""

    TITLE = ""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.bench = workbench_of(napari_viewer)
        self.session, self.inspection = self.bench.session, self.bench.inspection
        self._settled = False
        self._owed: dict[Callable[[], None], None] = {}
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setStyleSheet(style_sheet(self.colors))
        self.bench.themed.connect(self._restyle)

    @property
    def colors(self) -> Palette:
        return palette_of(self.viewer.theme)

    @property
    def in_view(self) -> bool:
        return self.isVisible() and not self.visibleRegion().isEmpty()

    def when_seen(self, call: Callable[[], None]) -> None:
        """Make a call now or, behind another tab, once the panel comes to the front."""
        self._owed[call] = None
        self._pay()

    def settle(self) -> None:
        """Take this panel's place in the window, once."""
        dock = self.parentWidget()
        if not self._settled and isinstance(dock, QDockWidget):
            self._settled = True
            dock.topLevelChanged.connect(self.on_new_window)
            dock.visibilityChanged.connect(self._on_visibility)
            self.bench.saver.watch(dock.parentWidget())
            docks.settle(self.viewer, self, self.TITLE)

    def on_new_window(self) -> None:
        """The dock has been floated, or docked again."""

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self.bench.scheduler.later(self.settle, self._pay)

    def _on_visibility(self, visible: bool) -> None:
        if visible:
            self.bench.scheduler.later(self._pay)

    def _pay(self) -> None:
        while self._owed and self.in_view:
            call = next(iter(self._owed))
            del self._owed[call]
            call()

    def _restyle(self) -> None:
        self.setStyleSheet(style_sheet(self.colors))

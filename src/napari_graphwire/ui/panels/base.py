"""What every panel has in common."""

from collections.abc import Callable
from typing import Any

from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from napari_graphwire.ui import docks
from napari_graphwire.ui.theme import Palette, palette_of, style_sheet
from napari_graphwire.ui.workbench import workbench_of

Condition = Callable[[], object]


class Panel(QWidget):
    """Shows some of the workbench's state. It holds none, so closing it loses nothing.

    It names the signals that it `follow`s, and declares when its controls are enabled or offered.
    It is refreshed only while it can be seen.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer, self.bench = napari_viewer, workbench_of(napari_viewer)
        self.session, self.state = self.bench.session, self.bench.inspection
        self.scene, self.jobs, self.scheduler = (
            self.bench.scene,
            self.session.jobs,
            self.bench.scheduler,
        )
        self._rules: list[tuple[Condition, Callable[[bool], None]]] = []
        self._is_behind, self.is_docked = True, False
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.jobs.changed.connect(self._apply_rules)

    @property
    def colors(self) -> Palette:
        return palette_of(self.viewer.theme)

    def follow(self, *signals: Any) -> None:
        for signal in signals:
            signal.connect(self.request)

    def follow_run(self) -> None:
        """Follow `session.pending`, and the class of it that is on show."""
        session = self.session
        self.follow(session.switched, session.produced, session.edited, session.class_changed)

    def enable(self, when: Condition, *controls: Any) -> None:
        self._rules += [(when, control.setEnabled) for control in controls]

    def enable_when_idle(self, when: Condition, *controls: Any) -> None:
        self.enable(lambda: self.jobs.is_idle() and when(), *controls)

    def offer(self, when: Condition, *controls: Any) -> None:
        """They are hidden otherwise."""
        self._rules += [(when, control.setVisible) for control in controls]

    def refresh(self) -> None:
        """Show the state as it is now."""

    def request(self) -> None:
        self._is_behind = not self.isVisible()
        if not self._is_behind:
            self.refresh()
            self._apply_rules()

    def _apply_rules(self) -> None:
        for when, apply in self._rules if self.isVisible() else ():
            apply(bool(when()))

    def showEvent(self, event: QShowEvent | None) -> None:
        dock = self.parentWidget()
        if not self.is_docked and isinstance(dock, QDockWidget):
            self.is_docked = True
            self._restyle()
            self.bench.themed.connect(self._restyle)
            self.scheduler.later(self.settle)
        self.request() if self._is_behind else self._apply_rules()

    def settle(self) -> None:
        """It has become a dock of its own."""
        dock = self.parentWidget()
        if isinstance(dock, QDockWidget) and isinstance(window := dock.parentWidget(), QMainWindow):
            self.bench.saver.watch(window)
            docks.settle(self.viewer, dock, window)

    def _restyle(self) -> None:
        self.setStyleSheet(style_sheet(self.colors))

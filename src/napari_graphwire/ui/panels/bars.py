"""The progress bar and the switches of view and class, which several panels carry."""

import time

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_graphwire.core.progress import time_left
from napari_graphwire.pipeline.settings import MOST_CLASSES
from napari_graphwire.ui.panels.controls import Switch, button, column, label, row, set_tip
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.view import View
from napari_graphwire.ui.workbench import Workbench

_STEPS = 1000


class JobBar(QWidget):
    """Progress and Cancel, shown while something runs."""

    def __init__(self, session: Session, with_time: bool = True) -> None:
        super().__init__()
        self._session = session
        self.bar = QProgressBar()
        self.bar.setRange(0, _STEPS)
        self.bar.setFixedHeight(22)
        self.bar.setStyleSheet("QProgressBar { text-align: center; }")
        set_tip(self.bar, "How far the running step has come.")
        self.cancel = button("Cancel", "Stop. Finished steps keep their results.", session.cancel)
        self.left = label(kind="muted")
        self.setLayout(column(row(self.bar, self.cancel, grow=self.bar), self.left, spacing=1))
        self.left.setVisible(with_time)
        self._timer = QTimer(self)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._refresh)
        session.changed.connect(self._refresh)
        self.hide()
        if session.job is not None:
            self._timer.start()

    def _refresh(self) -> None:
        job = self._session.job
        self.setVisible(job is not None)
        if job is None:
            self._timer.stop()
            return
        self._timer.start()
        self.bar.setValue(round(_STEPS * job.done))
        self.bar.setFormat("Cancelling" if job.cancelled else job.message)
        self.left.setText(time_left(time.monotonic() - job.started, job.done))
        self.cancel.setEnabled(not job.cancelled)


class ViewSwitch(Switch):
    def __init__(self, bench: Workbench, with_points: bool = True) -> None:
        super().__init__(
            {
                "micrographs": ("Picks", "Each micrograph with its picks."),
                "overview": ("Overview", "Some picks with their diameter, and the 2D classes."),
                "classes": ("2D", "The 2D classes. Click one to select it."),
                "images": ("Images", "Each particle beside its denoised image."),
                "sphere": ("Sphere", "The viewing directions, and the edges between them."),
                "volume": ("Map", "The map, as an isosurface."),
                "points": ("Points", "The graph of the Points layer."),
            }
        )
        self._view, self._with_points = bench.view, with_points
        self._session = bench.session
        self.chosen.connect(self._choose)
        self.buttons["micrographs"].clicked.connect(lambda: bench.show_panel("Micrographs"))
        bench.session.live_map_changed.connect(self._refresh)
        bench.scene.view_changed.connect(self._refresh)
        bench.session.changed.connect(self._refresh)
        self._refresh()

    def _choose(self, view: View) -> None:
        """While a map is being found, that is the volume."""
        self._view.show("live" if view == "volume" and self._view.offers("live") else view)

    def _refresh(self) -> None:
        state = self._view
        self.set_value("volume" if state.current == "live" else state.current)
        for view, option in self.buttons.items():
            option.setEnabled(state.offers(view) or (view == "volume" and state.offers("live")))
        self.buttons["points"].setVisible(self._with_points and state.offers("points"))
        self.buttons["micrographs"].setVisible(self._session.picks is not None)


class ClassSwitch(QWidget):
    """A button for each class of a mixture; hidden while there is only one."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        tip = "Show the sphere, the map and the plots of class {}."
        self.switch = Switch({str(k): (str(k), tip.format(k)) for k in range(1, MOST_CLASSES + 1)})
        self.switch.chosen.connect(lambda key: session.show_class(int(key)))
        for option in self.switch.buttons.values():
            option.setMinimumWidth(14)
            option.setMaximumWidth(34)
        self.setLayout(row(label("Class"), self.switch, spacing=6))
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        data = self._session.particles
        count = data.posed.class_count if data and data.posed else 1
        for key, option in self.switch.buttons.items():
            option.setVisible(int(key) <= count)
        self.switch.set_value(str(data.class_number) if data else None)
        if count == 1 or self.parent() is not None:
            self.setVisible(count > 1)

import gc
import os
import shutil
import sys
import warnings
from contextlib import contextmanager

import numpy as np
import platformdirs
import pytest

os.environ["NAPARI_CONFIG"] = ""  # Keep napari from reading or saving the user's settings.

from qtpy.QtCore import QEvent, QObject, QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent, QTextDocumentFragment
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class NoDrawing(QObject):
    """Software OpenGL would take most of the tests' time. Screenshots still draw."""

    def eventFilter(self, watched, event):
        return event.type() == QEvent.Type.Paint


class User:
    """Works a real viewer with the mouse and the keyboard, and notes the notifications."""

    def __init__(self, viewer):
        from napari_graphwire.ui.workbench import workbench_of

        self.viewer, self.messages = viewer, []
        # napari hands plugins a proxy that warns of private API.
        _, self.pipeline = viewer.window.add_plugin_dock_widget("napari-graphwire", "Pipeline")
        self.bench = workbench_of(viewer)
        self.session, self.state = self.bench.session, self.bench.inspection
        self.scene = self.bench.scene
        self.canvas = viewer.window._qt_viewer.canvas
        self.canvas.native.installEventFilter(NoDrawing(self.canvas.native))
        viewer.window.resize(1440, 900)
        self.wait()

    @property
    def errors(self):
        return [text for severity, text in self.messages if severity == "error"]

    def wait(self):
        QApplication.processEvents()
        self.bench.scheduler.wait()

    @property
    def header(self):
        return self.pipeline.header

    @property
    def view(self):
        return self.scene.view.NAME

    @property
    def bar(self):
        return self.pipeline.panels[self.scene.view.BAR]

    def panel(self, title):
        self.scene.open(title)
        self.wait()
        return self.pipeline.panels[title]

    def widget(self, name):
        """One of the plugin's menu."""
        dock, widget = self.viewer.window.add_plugin_dock_widget("napari-graphwire", name)
        self.wait()
        dock.raise_()
        return widget

    def card(self, title):
        """With its settings unfolded."""
        card = self.panel("Steps").cards[title]
        card.more.setChecked(True)
        self.wait()
        return card

    def show(self, name):
        """Click the view's button on the switch, and then its first tab if need be."""
        view = self.scene.views[name]
        self.click(self.pipeline.switch.buttons[view.GROUP])
        if self.view != name:
            self.open_tab(view.panels()[0])

    def export(self, entry):
        """Click Export, and then an entry of its menu."""
        menu, clicked = self.header.menu, []

        def choose():
            clicked.append(menu.isVisible() and menu.entries[entry].isVisible())
            QTest.mouseClick(menu, LEFT, PLAIN, menu.actionGeometry(menu.entries[entry]).center())
            menu.close()

        QTimer.singleShot(0, choose)
        self.click(self.header.export)
        assert clicked == [True]

    def layer(self, role):
        return self.scene.layers.get(role)

    def open(self, path):
        path = path / "project.json" if path.is_dir() else path
        self.viewer.open(str(path), plugin="napari-graphwire")
        self.wait()

    def click(self, widget, at=None, modifier=PLAIN, wait=True):
        assert widget.isVisible() and widget.isEnabled()
        QTest.mouseClick(widget, LEFT, modifier, at or widget.rect().center())
        if wait:
            self.wait()

    def open_tab(self, text):
        bar = self.pipeline.tabs
        index = [bar.tabText(i) for i in range(bar.count())].index(text)
        self.click(bar, bar.tabRect(index).center())
        return self.pipeline.panels[text]

    @property
    def legend(self):
        return QTextDocumentFragment.fromHtml(self.pipeline.legend.text()).toPlainText()

    def drag(self, widget, start, stop, via=()):
        self._move(widget, start, Qt.MouseButton.NoButton)
        QTest.mousePress(widget, LEFT, PLAIN, start)
        for point in [*via, stop] if via else [start + (stop - start) * s for s in (0.3, 0.6, 1.0)]:
            self._move(widget, point, LEFT)
        QTest.mouseRelease(widget, LEFT, PLAIN, stop)
        self.wait()

    def _move(self, widget, point, buttons):
        places = QPointF(point), QPointF(widget.mapToGlobal(point))
        event = QMouseEvent(QEvent.Type.MouseMove, *places, Qt.MouseButton.NoButton, buttons, PLAIN)
        QApplication.sendEvent(widget, event)
        QTest.qWait(30)

    def press(self, key, modifier=PLAIN, on=None):
        target = on or self.canvas.native
        target.activateWindow()
        QTest.qWaitForWindowActive(target.window())
        target.setFocus()
        QTest.keyClick(target, key, modifier)
        self.wait()

    def type(self, field, text):
        field.selectAll()
        QTest.keyClicks(field, text)
        self.press(Qt.Key.Key_Return, on=field)

    def choose(self, box, text):
        """Step through a drop-down list with the arrow keys."""
        steps = box.findText(text) - box.currentIndex()
        assert box.findText(text) >= 0
        for _ in range(abs(steps)):
            QTest.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
        self.wait()

    def pixel(self, world):
        """Where vispy draws a point given in world coordinates."""
        view = self.canvas.view
        mapped = (view.transform * view.scene.transform).map(list(world)[::-1])
        return QPoint(*np.rint(mapped[:2] / mapped[3]).astype(int).tolist())

    def sphere_pixel(self, direction):
        from napari_graphwire.ui.scene.graphs import RADIUS

        return self.pixel(self.layer("globe").data_to_world(RADIUS * direction[::-1]))

    @property
    def facing(self):
        """The (x, y, z) direction that points at the eye."""
        return -np.array(self.viewer.scene.camera.view_direction)[::-1]


@contextmanager
def user_of_new_viewer():
    import napari
    from napari.utils.notifications import notification_manager

    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("napari needs a display: run the tests under xvfb-run")
    viewer = napari.Viewer()
    user, closed = User(viewer), []
    user.pipeline.window().destroyed.connect(lambda: closed.append(True))

    def note(notification):
        user.messages.append((str(notification.severity), notification.message))

    notification_manager.notification_ready.connect(note)
    try:
        yield user
    finally:
        notification_manager.notification_ready.disconnect(note)
        if not closed:
            viewer.close()


@pytest.fixture(autouse=True)
def no_private_or_deprecated_api(qtbot):
    """Also makes pytest-qt fail a test on an exception in the event loop."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert not [str(found) for found in caught if "napari_graphwire/ui" in found.filename]


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    """Unsaved decisions stay out of the user's own folder."""
    folder = tmp_path_factory.mktemp("state")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(platformdirs, "user_state_path", lambda name: folder)
        yield folder


@pytest.fixture(autouse=True)
def nothing_to_recover(state_folder):
    yield
    shutil.rmtree(state_folder / "unsaved", ignore_errors=True)


@pytest.fixture(scope="session")
def new_user():
    return user_of_new_viewer


@pytest.fixture(scope="module")
def shared_user(qapp, state_folder):
    """One viewer for all the tests of a file."""
    shutil.rmtree(state_folder / "views", ignore_errors=True)
    with user_of_new_viewer() as user:
        gc.freeze()  # napari collects garbage for each layer that is removed.
        yield user
    gc.unfreeze()


@pytest.fixture
def user(shared_user, state_folder):
    """The file's viewer, emptied."""
    from napari_graphwire.pipeline.settings import Settings

    session = shared_user.session
    gc.freeze()
    shared_user.viewer.layers.clear()
    session.particles = shared_user.state.points.current = session.problem = None
    session.entries = dict(Settings())
    shared_user.scene._tabs.clear()
    shared_user.scene.show("start")
    session.switched.emit()
    shared_user.panel("Start")
    shutil.rmtree(state_folder / "views", ignore_errors=True)
    shared_user.messages.clear()
    return shared_user


@pytest.fixture(autouse=True)
def questions(monkeypatch):
    """Those that were asked. Each takes the next of `answers`, or else no."""

    class Questions(list):
        answers = ()

    def ask(parent, title, text, *_):
        asked.append(text)
        answer, *asked.answers = asked.answers or ["No"]
        return getattr(QMessageBox.StandardButton, answer)

    asked = Questions()
    monkeypatch.setattr(QMessageBox, "question", ask)
    return asked


@pytest.fixture
def answer_dialogs(monkeypatch):
    """Call with a path to have every file dialog return it."""

    def answer(path):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return answer


@pytest.fixture(scope="session")
def small_star(tmp_path_factory):
    from napari_graphwire.io.export import write_particles
    from napari_graphwire.simulate.imaging import simulate_particles
    from napari_graphwire.simulate.options import SimulationSettings
    from napari_graphwire.simulate.phantoms import phantom

    path = tmp_path_factory.mktemp("input") / "small.star"
    settings = SimulationSettings(count=500, snr=0.35)
    write_particles(path, simulate_particles(phantom(seed=3, box=32), settings, voxel_size=8.0))
    return path


@pytest.fixture(scope="session")
def small_result(small_star, tmp_path_factory):
    """The result folder of one finished run."""
    from napari_graphwire.io.reading import read_particles
    from napari_graphwire.pipeline.run import Run
    from napari_graphwire.pipeline.sequence import run_all
    from napari_graphwire.pipeline.settings import Settings
    from napari_graphwire.results.saving import save_run

    folder = tmp_path_factory.mktemp("results") / "small"
    save_run(run_all(Run(read_particles(small_star), Settings(neighbors=15))), folder)
    return folder

"""Watch a folder fill, read its table, cut some micrographs off, and ask for the forecast."""

import shutil

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt

from napari_graphwire.micrographs import arrivals
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.workflows import watch_plan


@pytest.fixture(scope="module")
def files(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("microscope")
    simulate_micrographs(molecule, 5.0, folder, count=6, size=400, snr=0.8)
    return sorted(folder.glob("*.mrc"))


def chart_pixel(chart, x, y):
    return chart.mapFromScene(chart.item.vb.mapViewToScene(QPointF(x, y)))


def test_a_folder_is_watched_from_empty_to_a_forecast(
    user, files, tmp_path, answer_dialogs, qtbot, monkeypatch
):
    def until(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=180_000)
        user.wait()

    monkeypatch.setattr(arrivals, "_SETTLED_SECONDS", 0.2)
    monkeypatch.setattr(watch_plan, "_FOR_CLASSES", 150)
    monkeypatch.setattr(watch_plan, "_FOR_MAP", 350)
    monkeypatch.setattr(watch_plan, "_REST", 0)
    answer_dialogs(tmp_path)
    user.click(user.panel("Start").watch)
    assert "no micrograph yet" in user.header.watching.text()
    for path in files[:3]:
        shutil.copy(path, tmp_path)
    until(lambda: user.scene.drawer == "Optics")
    for name, value in {"neighbors": 15, "working_box": 24}.items():
        user.session.edit(name, value)
    fields = user.pipeline.panels["Optics"].fields
    fields["voltage"].setText("300")
    user.type(fields["cs"], "2.7")
    until(lambda: user.session.run and user.session.run.classes_2d)
    assert user.view == "classes" and user.session.run.orientation is None
    for path in files[3:5]:
        shutil.copy(path, tmp_path)
    until(lambda: user.view == "map")
    assert (
        "Reliable" in user.header.verdict.text() and "5 micrographs" in user.header.watching.text()
    )

    user.show("micrographs")
    panel = user.open_tab("Table")
    user.click(
        panel.table.horizontalHeader().viewport(), QPoint(panel.table.columnWidth(0) + 15, 8)
    )
    defocus = user.session.picks.current.figures["defocus"]
    assert panel.model.table["number"].tolist() == np.argsort(defocus).tolist()
    user.click(panel.table.viewport(), panel.table.visualRect(panel.model.index(1, 1)).center())
    assert user.state.micrographs.index == np.argsort(defocus)[1]
    line, level = panel.chart.lines[True], np.sort(defocus)[-2:].mean()
    x = np.mean(panel.chart.item.viewRange()[0])
    user.drag(
        panel.chart.viewport(), *(chart_pixel(panel.chart, x, y) for y in (line.value(), level))
    )
    assert list(user.session.picks.current.cut_off) == [defocus.argmax()]
    assert "1 cut off (defocus above" in panel.note.text()
    shutil.copy(files[5], tmp_path)
    until(lambda: len(user.session.picks.current.surveys) == 6)
    above = np.flatnonzero(user.session.picks.current.figures["defocus"] > level).tolist()
    assert above == [defocus.argmax(), 5] == list(user.session.picks.current.cut_off)
    until(lambda: not np.isin(user.session.run.extraction.places[:, 0], above).any())
    assert user.scene.panel == "Table"

    user.click(user.header.stop)
    user.press(Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    picking = user.session.picks.current
    assert not picking.cut_off and picking.count == 6
    user.click(panel.sphere)
    own = user.session.run.extraction.places[:, 0] == user.state.micrographs.index
    assert user.view == "sphere" and np.array_equal(user.state.selection.lit, np.flatnonzero(own))

    grid = user.panel("Grid")
    assert "trusted particles on average" in grid.answer.text() and not grid.watch.isChecked()
    user.click(grid.forecast)
    assert user.panel("Grid").chart.isVisible() and "The map reaches" in grid.answer.text()
    assert not user.errors


def test_a_watch_ends_when_the_question_for_the_optics_is_cancelled(user, files, qtbot):
    user.bench.watch.start([files[0].parent])
    qtbot.waitUntil(lambda: user.scene.drawer == "Optics", timeout=60_000)
    user.click(user.panel("Optics").cancel)
    qtbot.waitUntil(lambda: not user.session.is_watched, timeout=60_000)
    assert "were not opened" in user.messages[-1][1] and user.panel("Start").watch.isVisible()


def test_a_watch_outlasts_a_look_while_its_first_micrographs_are_being_shown(user, files, qtbot):
    watch, inserted = user.bench.watch, user.viewer.layers.events.inserted
    watch.start([files[0].parent])
    qtbot.waitUntil(lambda: user.scene.drawer == "Optics", timeout=60_000)
    inserted.connect(look := lambda _: user.bench.scheduler.next(watch._look))
    fields = user.panel("Optics").fields
    fields["voltage"].setText("300")
    fields["cs"].setText("2.7")
    user.click(user.pipeline.panels["Optics"].accept, wait=False)
    qtbot.waitUntil(lambda: user.session.picks is not None, timeout=60_000)
    inserted.disconnect(look)
    assert user.session.is_watched
    user.click(user.header.stop)

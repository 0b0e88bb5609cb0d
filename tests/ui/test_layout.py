"""The workspace on a laptop's screen: room for the canvas, whole labels, and few clicks."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QLabel,
    QLineEdit,
    QScrollArea,
    QTabBar,
    QTableWidget,
)

import napari_graphwire as gw
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.ui.docks import WIDTH

SCREEN, WINDOW = (1366, 768), (1366, 700)  # The second is what a desktop leaves of it.


@pytest.fixture
def laptop(user):
    user.viewer.window.resize(*SCREEN)
    user.wait()
    yield user
    user.viewer.theme = "dark"
    assert not user.errors


def shown(user, *kinds):
    return [x for kind in kinds for x in user.pipeline.findChildren(kind) if x.isVisible()]


def cut_off(user):
    """The texts that do not fit their widget, or whose widget does not fit the dock."""
    found = []
    for widget in shown(user, QLabel, QAbstractButton):
        left = widget.mapTo(user.pipeline, QPoint()).x()
        is_wrapped = isinstance(widget, QLabel) and widget.wordWrap()
        size = widget.width(), widget.heightForWidth(widget.width())
        width, height = (
            size if is_wrapped else (widget.sizeHint().width(), widget.sizeHint().height())
        )
        fits = width <= widget.width() and height <= widget.height()
        if widget.text() and not (fits and left + widget.width() <= user.pipeline.width()):
            found.append(widget.text())
    for line in shown(user, QLineEdit):
        if line.fontMetrics().horizontalAdvance(line.placeholderText()) > line.width() - 12:
            found.append(line.placeholderText())
    for box in shown(user, QComboBox):
        if box.fontMetrics().horizontalAdvance(box.currentText()) > box.width() - 24:
            found.append(box.currentText())
    found += [
        bar.tabText(0) for bar in shown(user, QTabBar) if bar.sizeHint().width() > bar.width()
    ]
    found += [
        table.lines[0]
        for table in shown(user, QTableWidget)
        if table.horizontalScrollBar().maximum()
    ]
    return found + [
        "a panel" for x in shown(user, QScrollArea) if x.widget().width() > x.viewport().width()
    ]


def check(user, size=SCREEN):
    user.wait()
    QTest.qWait(20)
    where = user.view, user.scene.panel
    assert user.viewer.window.geometry()[2:] == size and user.pipeline.width() == WIDTH, where
    assert np.prod(user.viewer.canvas.size) >= 0.4 * np.prod(size), where
    assert not cut_off(user), where
    assert not [x for x in user.viewer.canvas.overlays.values() if x.visible and hasattr(x, "text")]
    for control in shown(user, QAbstractButton, QComboBox, QAbstractSpinBox):
        assert control.toolTip() or control.parent().toolTip(), (where, control)


def tour(user, size=SCREEN):
    """Check every tab of every view that is offered, and both drawers. Returns their names."""
    seen = []
    for group, option in user.pipeline.switch.buttons.items():
        if option.isVisible():
            user.click(option)
            titles = [user.pipeline.tabs.tabText(i) for i in range(user.pipeline.tabs.count())]
            for title in titles:
                if len(titles) > 1:
                    user.open_tab(title)
                assert (user.scene.view.GROUP, user.scene.panel) == (group, title)
                assert user.pipeline.panels[title].isVisible()
                check(user, size)
                seen.append(f"{group}/{title}")
    for drawer in filter(QAbstractButton.isEnabled, (user.header.verdict, user.header.steps)):
        user.click(drawer)
        check(user, size)
        user.click(drawer)
    return seen


@pytest.mark.parametrize(("theme", "size"), [("dark", SCREEN), ("light", WINDOW)])
def test_every_view_of_an_audit_fits(laptop, audit_result, theme, size):
    laptop.viewer.window.resize(*size)
    laptop.viewer.theme = theme
    laptop.open(audit_result)
    assert {"2D/Classes", "Graph/Audit", "Map/Surface"} <= set(tour(laptop, size))
    laptop.click(laptop.panel("Inspector").worst)
    check(laptop, size)
    laptop.click(laptop.panel("Edges").more)
    check(laptop, size)
    laptop.click(laptop.panel("Edges").more)
    for card in laptop.panel("Steps").cards.values():
        card.more.setChecked(True)
        check(laptop, size)
        card.more.setChecked(False)


def test_a_motion_and_its_graph_fit(laptop, moving_result):
    laptop.open(moving_result)
    laptop.click(laptop.panel("Motion").graph)
    assert {"Motion/Motion", "Points/Points", "Points/Edges"} <= set(tour(laptop))


def test_micrographs_fit_and_views_with_nothing_to_show_are_not_offered(laptop, molecule, tmp_path):
    assert tour(laptop) == []
    laptop.open(simulate_micrographs(molecule, 5.0, tmp_path / "grid", count=2, size=520, snr=0.6))
    assert tour(laptop) == [f"Micrographs/{tab}" for tab in ("Picks", "CTF", "Table", "Grid")]


def test_five_clicks_lead_from_a_drop_to_the_trusted_particles(
    laptop, small_star, answer_dialogs, tmp_path, qtbot
):
    """The symmetry, Run all, Export, its first entry, and the file dialog's Save."""
    header, sizes = laptop.header, set()
    laptop.open(small_star.with_suffix(".mrcs"))
    assert tour(laptop) == ["2D/Overview", "2D/Images"]
    laptop.panel("Overview")
    symmetry = header.forms["symmetry"].controls["symmetry"].native
    for control in (symmetry, header.run_all, header.export):
        assert control.visibleRegion().boundingRect() == control.rect()
    laptop.click(symmetry)
    laptop.type(symmetry, "C1")
    laptop.click(header.run_all, wait=False)

    def has_ended():
        sizes.add((laptop.pipeline.width(), laptop.viewer.window.geometry()[2:]))
        return laptop.bench.scheduler.idle

    qtbot.waitUntil(has_ended, timeout=300_000)
    assert sizes == {(WIDTH, SCREEN)} and laptop.view == "map"
    check(laptop)
    assert not any(area.verticalScrollBar().maximum() for area in shown(laptop, QScrollArea))
    answer_dialogs(tmp_path / "trusted.star")
    laptop.export("trusted")
    trusted = np.sum(laptop.session.run.orientation.trust >= 0.5)
    assert gw.read_particles(tmp_path / "trusted.star").count == trusted > 0
    laptop.click(header.steps)
    for card in laptop.pipeline.panels["Steps"].cards.values():
        assert card.run.visibleRegion().boundingRect() == card.run.rect()

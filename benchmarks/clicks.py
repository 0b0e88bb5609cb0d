"""How fast the napari panels answer, with real mouse events. Needs a display.

    python benchmarks/clicks.py RESULT_FOLDER      clicks and threshold moves
    python benchmarks/clicks.py PARTICLES.star     first Run all, watching the UI thread

Drawing is left out, since without a GPU it costs more than all the rest: the canvases are kept from
painting while the clock runs. `--draw` leaves it in.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["NAPARI_CONFIG"] = ""

import numpy as np
from measure import print_table
from qtpy.QtCore import QEvent, QObject, QPoint, QPointF, Qt, QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_graphwire.ui import docks
from napari_graphwire.ui.launch import open_viewer
from napari_graphwire.ui.workbench import Workbench, workbench_of

REPEATS = 20
LEFT, MODIFIER = Qt.MouseButton.LeftButton, Qt.KeyboardModifier


class NoDrawing(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        return event.type() == QEvent.Type.Paint and isinstance(watched, QOpenGLWidget)


def pauses_in_a_run(bench: Workbench) -> np.ndarray:
    """Seconds between the ticks of a fast timer, from Run all until the last layer is there."""
    ticks = [time.perf_counter()]
    timer = QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    QTest.mouseClick(docks.open_workspace(bench.viewer).header.run_all, LEFT)
    bench.scheduler.wait()
    return np.diff([*ticks, time.perf_counter()])


def timed(bench: Workbench, gesture: Callable[[int], None], clock: Callable[[], float]) -> Any:
    """(repeats, 2) seconds until the event has been handled, and until every view has followed."""
    seconds = []
    for index in range(REPEATS):
        start = clock()
        gesture(index)
        handled = clock()
        while not bench.scheduler.idle:
            QApplication.processEvents()
            time.sleep(0.001)  # as Qt's own loop does; spinning would starve the worker threads
        seconds.append((handled - start, clock() - start))
        QApplication.processEvents()
    return np.array(seconds)


def panel(bench: Workbench, title: str) -> Any:
    bench.scene.open(title)
    bench.scheduler.wait()
    return docks.open_workspace(bench.viewer).panels[title]


def gestures(bench: Workbench) -> dict[str, tuple[str, Callable[[int], None]]]:
    """Each with the panel that is open while it is made."""
    viewer, state = bench.viewer, bench.inspection
    chart, inspector = panel(bench, "Rewiring").threshold.chart, panel(bench, "Inspector")
    canvas, panels = (
        inspector.window().findChild(QOpenGLWidget),
        docks.open_workspace(viewer).panels,
    )

    def pixel(direction: np.ndarray) -> QPoint:
        camera = viewer.scene.camera
        up, ahead = (np.array(axis)[::-1] for axis in (camera.up_direction, camera.view_direction))
        radius = camera.zoom * bench.scene.graph.space.frame.width / 2
        offset = radius * np.array([np.cross(ahead, up), -up]) @ direction
        return canvas.rect().center() + QPoint(*np.rint(offset).astype(int).tolist())

    def near(spots: np.ndarray, index: int) -> QPoint:
        facing = -np.array(viewer.scene.camera.view_direction)[::-1]
        front = spots[spots @ facing > 0.5]
        return pixel(front[index * len(front) // REPEATS])

    def particle(index: int) -> None:
        spot = near(state.graph.placed.positions[state.graph.placed.drawn_nodes], index)
        QTest.mouseClick(canvas, LEFT, MODIFIER.NoModifier, spot)
        assert inspector.title.text() == f"Particle {state.selection.node}"

    def edge(index: int) -> None:
        spot = near(bench.scene.graph.lines.mean(axis=1), index)
        QTest.mouseClick(canvas, LEFT, MODIFIER.ShiftModifier, spot)
        assert inspector.title.text().startswith("Edge")

    def threshold(index: int) -> None:
        score = 0.05 + 0.9 * index / REPEATS
        spot = chart.mapFromScene(chart.item.vb.mapViewToScene(QPointF(score, 1)))
        QTest.mouseClick(chart.viewport(), LEFT, MODIFIER.NoModifier, spot)
        assert abs(state.display.filter.threshold - score) < 0.03

    def landscape(index: int) -> None:
        plot = panels["Motion"].chart
        places = state.explorer.landscape.coordinates[:, :2]
        place = places[np.isfinite(places[:, 0])][index]
        spot = plot.mapFromScene(plot.item.vb.mapViewToScene(QPointF(*map(float, place))))
        QTest.mouseClick(plot.viewport(), LEFT, MODIFIER.NoModifier, spot)

    found = {
        "click a particle": ("Inspector", particle),
        "click an edge": ("Inspector", edge),
        "move the threshold": ("Rewiring", threshold),
    }
    if state.explorer.landscape:
        found["click the landscape"] = "Motion", landscape
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("input", type=Path, help="a result folder, or particles to run first")
    parser.add_argument("--draw", action="store_true", help="include OpenGL drawing")
    parser.add_argument(
        "--cpu", action="store_true", help="time gestures by the UI thread's CPU time"
    )
    arguments = parser.parse_args()
    viewer, start = open_viewer(None), time.perf_counter()
    saved = Path(arguments.input, "project.json")
    viewer.open(saved if saved.is_file() else arguments.input, plugin="napari-graphwire")
    bench = workbench_of(viewer)
    bench.scheduler.wait()
    print(f"Opened in {time.perf_counter() - start:.1f} s")
    no_drawing = NoDrawing()

    def stop_drawing() -> None:
        for widget in QApplication.allWidgets():
            if isinstance(widget, QOpenGLWidget) and not arguments.draw:
                widget.installEventFilter(no_drawing)

    if bench.session.run.reconstruction is None:
        stop_drawing()
        pauses = pauses_in_a_run(bench)
        print(f"Run all: {pauses.sum():.1f} s; the UI thread's longest pause: {pauses.max():.3f} s")
    rows = []
    for name, (title, gesture) in gestures(bench).items():
        panel(bench, title)
        stop_drawing()
        ms = 1000 * timed(bench, gesture, time.thread_time if arguments.cpu else time.perf_counter)
        rows.append([name, *(f"{np.median(part):.0f} ({part.max():.0f})" for part in ms.T)])
        rows[-1].append(f"{ms[0, 1]:.0f}")
    graph = bench.inspection.graph.placed.graph
    print(
        f"{graph.node_count:,} particles, {graph.edge_count:,} edges; median (worst) of {REPEATS}\n"
    )
    print_table(
        ["gesture", "ms to the updated panel", "ms to the updated layers", "the first"], rows
    )
    bench.viewer.close()


if __name__ == "__main__":
    main()

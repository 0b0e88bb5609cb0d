"""Film a run on the sample, for the README.

    xvfb-run -a -s "-screen 0 1600x1000x24" python scripts/animation.py [FILE]

A frame is taken whenever the canvas has something new, so the film is quicker than the run.
"""

import os
import sys
import tempfile
from pathlib import Path

os.environ |= {"NAPARI_CONFIG": "", "XDG_STATE_HOME": tempfile.mkdtemp()}

import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QDockWidget

from napari_graphwire.ui import docks, workbench
from napari_graphwire.ui.launch import open_viewer
from napari_graphwire.ui.scene import camera

WINDOW, FILM = (1100, 700), (880, 560)


def film() -> tuple[list[Image.Image], list[int]]:
    """The frames, and how many milliseconds each is shown."""
    viewer, frames, times = open_viewer(None, sample=True), [], []
    bench, pipeline = workbench.workbench_of(viewer), docks.open_workspace(viewer)
    for dock in pipeline.window().findChildren(QDockWidget):
        dock.setVisible(dock is pipeline.parentWidget())
    viewer.window.resize(*WINDOW)

    def take(milliseconds: int, settled: bool = True) -> None:
        for _ in range(2 * settled):
            QTest.qWait(100)
            bench.scheduler.wait()
        picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        frames.append(picture.resize(FILM, Image.Resampling.LANCZOS))
        times.append(milliseconds)

    QTest.qWait(300)
    bench.scene.frame()
    take(1800)
    pipeline.header.run_all.click()
    shown = None
    while bench.session.jobs.job:
        QTest.qWait(30)
        live_map, view = bench.session.jobs.live_map, bench.scene.view.NAME
        news = live_map if view == "live" else bench.scene.layers.get("classes")
        if news is not None and news is not shown:
            QTest.qWait(60)
            drawn = bench.scene.layers.get("directions") in viewer.layers
            if view == "live" and not (drawn and viewer.dims.ndisplay == 3):
                continue  # the canvas is between two views
            take(1500 if view != "live" else 450 if live_map.surface else 150, settled=False)
            shown = news
    take(900)
    for turn in np.linspace(0, 1.2, 7)[1:] + np.arctan2(0.36, 0.8):
        camera.look_from(viewer, np.array([np.cos(turn), np.sin(turn), 0.55]))
        take(130)
    times[-1] = 1200
    bench.scene.open("Inspector")
    take(1800)
    bench.scene.open("Rewiring")
    for threshold in (0.05, 0.5, 0.9, 0.99, 1):
        pipeline.panels["Rewiring"].threshold.preview(threshold)
        take(1100)
    viewer.close()
    return frames, times


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/images/run.gif"
    pictures, durations = film()
    first, *rest = (picture.quantize(128, Image.Quantize.FASTOCTREE) for picture in pictures)
    first.save(path, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)

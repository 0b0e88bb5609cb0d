"""Regenerate docs/images from the sample data.

    xvfb-run -a -s "-screen 0 3000x2000x24" python scripts/screenshots.py [SHOOT...] [-o DIR]

The shoots are `tour`, which has most pictures, `mixture`, `micrographs`, `motion` and `mask`.
Without one, all run. The window is drawn at twice its size and scaled down, which smooths lines.
"""

import argparse
import os
import tempfile
from pathlib import Path

os.environ |= {"NAPARI_CONFIG": "", "QT_SCALE_FACTOR": "2"}
os.environ["XDG_STATE_HOME"] = tempfile.mkdtemp()

import numpy as np
from PIL import Image
from qtpy.QtTest import QTest

from napari_graphwire.ui import docks
from napari_graphwire.ui.launch import open_viewer
from napari_graphwire.ui.workbench import workbench_of

WINDOW = 1366, 768


class Studio:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.viewer = open_viewer(None)
        self.viewer.window.resize(*WINDOW)
        self.bench, self.dock = workbench_of(self.viewer), docks.open_workspace(self.viewer)
        self.wait()

    def wait(self) -> None:
        for _ in range(2):
            QTest.qWait(100)
            self.bench.scheduler.wait()

    def panel(self, title: str):
        self.bench.scene.open(title)
        self.wait()
        return self.dock.panels[title]

    def open(self, sample: str) -> None:
        self.viewer.layers.clear()
        self.viewer.open_sample("napari-graphwire", sample)
        self.wait()

    def run_all(self) -> None:
        self.dock.header.run_all.click()
        self.wait()

    def save(self, name: str, whole: bool = False) -> None:
        """The window, or all of it but napari's own docks on the left."""
        self.wait()
        picture = Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")
        picture = picture.resize(WINDOW, Image.Resampling.LANCZOS)
        if not whole:
            left = self.dock.window().centralWidget().x()
            picture = picture.crop((left, 22, picture.width, picture.height - 22))
        picture = picture.quantize(256, Image.Quantize.FASTOCTREE, kmeans=3)
        picture.save(self.folder / f"{name}.png", optimize=True)


def tour(studio: Studio) -> None:
    studio.open("particles")
    state = studio.bench.inspection
    studio.save("overview", whole=True)
    studio.panel("Steps").cards["Scorer"].run.click()
    studio.save("steps")
    studio.run_all()
    studio.save("volume", whole=True)
    studio.panel("Images")
    studio.save("images")

    studio.panel("Inspector")
    studio.save("sphere")
    studio.panel("Inspector").worst.click()
    studio.save("edge")
    state.selection.clear()
    studio.panel("Rewiring")
    studio.save("rewiring")

    classes = studio.panel("Classes")
    classes.table.selectRow(classes.table.rowCount() - 1)
    classes.exclude.click()
    classes.table.selectRow(2)
    studio.save("classes")
    state.selection.clear()
    studio.run_all()
    studio.panel("History")
    studio.save("history")

    studio.viewer.theme = "light"
    studio.panel("Views")
    state.display.set_filter(stage="after")
    state.selection.select_region(-np.array(studio.viewer.scene.camera.view_direction)[::-1], 18)
    studio.save("views")

    state.display.set_filter(stage="both")
    studio.viewer.open_sample("napari-graphwire", "moebius")
    studio.wait()
    studio.panel("Points").rewire.click()
    studio.save("points")


def mixture(studio: Studio) -> None:
    studio.open("mixture")
    studio.run_all()
    studio.panel("Verdict").rows["mixture"].remedy.click()
    studio.wait()
    studio.bench.session.show_class(2)
    studio.save("mixture")


def micrographs(studio: Studio) -> None:
    studio.open("micrographs")
    studio.run_all()
    studio.panel("Picks")
    studio.dock.panels["Stepper"].next.click()
    state = studio.bench.inspection
    state.selection.select_node(int(state.micrographs.rows[0]))
    studio.save("micrographs")
    studio.panel("Grid").forecast.click()
    studio.wait()
    studio.panel("Grid")
    studio.save("forecast")
    studio.panel("Table")
    state.micrographs.cut_off("defocus", True, 2.5)
    studio.save("table")


def motion(studio: Studio) -> None:
    studio.open("moving")
    studio.bench.session.edit("motion", True)
    studio.run_all()
    studio.panel("Motion")
    studio.bench.inspection.explorer.show_frame(2)
    studio.save("motion")


def mask(studio: Studio) -> None:
    studio.open("partner")
    studio.run_all()
    panel = studio.panel("Mask")
    panel.places[0].click()
    panel.sort.click()
    studio.wait()
    studio.save("mask")


SHOOTS = {shoot.__name__: shoot for shoot in (tour, mixture, micrographs, motion, mask)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("shoots", nargs="*", default=list(SHOOTS), help=", ".join(SHOOTS))
    parser.add_argument("-o", type=Path, default=Path(__file__).parents[1] / "docs/images")
    arguments = parser.parse_args()
    arguments.o.mkdir(parents=True, exist_ok=True)
    for shoot in [SHOOTS[name] for name in arguments.shoots]:
        studio = Studio(arguments.o)
        shoot(studio)
        studio.viewer.close()

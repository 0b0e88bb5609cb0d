"""Regenerate docs/images from the sample data.

    xvfb-run -a -s "-screen 0 3000x2000x24" python scripts/screenshots.py [SHOOT...] [-o DIR]

The shoots are `tour`, which has most pictures, `micrographs` and `motion`. Without one, all run.
The window is drawn at twice its size and scaled down, which smooths thin lines.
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
from qtpy.QtWidgets import QScrollArea

from napari_graphwire.ui import docks
from napari_graphwire.ui.launch import WINDOW_SIZE, open_viewer
from napari_graphwire.ui.workbench import workbench_of


class Studio:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.viewer = open_viewer(None)
        self.bench = workbench_of(self.viewer)
        self.wait()

    def wait(self) -> None:
        for _ in range(2):
            QTest.qWait(100)
            self.bench.scheduler.wait()

    def panel(self, title: str):
        panel = docks.open_panel(self.viewer, title)
        self.wait()
        return panel

    def open(self, sample: str) -> None:
        self.viewer.layers.clear()
        self.viewer.open_sample("napari-graphwire", sample)
        self.wait()

    def run_all(self) -> None:
        self.panel("Pipeline").run_all.click()
        self.wait()

    def save(self, name: str, whole: bool = False, shrink: float = 1) -> None:
        """The window, or all of it but napari's own docks on the left."""
        self.wait()
        picture = Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")
        picture = picture.resize(WINDOW_SIZE, Image.Resampling.LANCZOS)
        if not whole:
            left = docks.find_panel(self.viewer, "Review").parentWidget().x()
            picture = picture.crop((left, 22, picture.width, picture.height - 22))
        picture.thumbnail((picture.width / shrink, picture.height), Image.Resampling.LANCZOS)
        picture = picture.quantize(256, Image.Quantize.FASTOCTREE, kmeans=3)
        picture.save(self.folder / f"{name}.png", optimize=True)


def tour(studio: Studio) -> None:
    studio.open("particles")
    bench, state = studio.bench, studio.bench.inspection
    studio.save("overview", whole=True)
    studio.panel("Pipeline").run_all.click()
    studio.save("volume", whole=True)
    bench.view.show("images")
    studio.save("images")

    bench.view.show("classes")
    classes = studio.panel("Classes")
    classes.tiles.setCurrentRow(classes.tiles.count() - 1)
    classes.exclude.click()
    classes.tiles.clearSelection()
    classes.tiles.setCurrentRow(2)
    studio.save("classes")
    state.selection.clear()
    classes.rerun.click()
    studio.wait()
    studio.panel("History")
    studio.save("history")

    bench.view.show("sphere")
    studio.panel("Plots")
    studio.save("sphere")
    review = studio.panel("Review")
    review.tabs.setCurrentWidget(review.threshold)
    review.threshold.preview(0.99)
    studio.save("rewiring")
    review.threshold.reset.click()
    state.display.set_filter(stage="worst")
    studio.panel("Plots")
    review.tabs.setCurrentWidget(review.view_map)
    studio.wait()
    review.view_map.chart.circled.emit(np.array([[0, 40], [70, 30], [80, 80], [10, 95]]))
    studio.save("views")
    review.tabs.setCurrentIndex(0)
    state.selection.clear()
    review.worst.click()
    studio.save("edge")

    studio.viewer.theme = "light"
    state.selection.clear()
    state.display.set_filter(stage="after")
    review.tabs.setCurrentWidget(review.region)
    state.selection.select_region(-np.array(studio.viewer.scene.camera.view_direction)[::-1], 18)
    plots = studio.panel("Plots")
    plots.findChild(QScrollArea).ensureWidgetVisible(plots.figures["coverage"])
    studio.save("region")

    state.display.set_filter(stage="both")
    review.tabs.setCurrentIndex(0)
    studio.viewer.open_sample("napari-graphwire", "moebius")
    studio.wait()
    studio.panel("Rewire points").rewire.click()
    studio.save("points")

    studio.viewer.theme = "dark"
    studio.open("mixture")
    pipeline = studio.panel("Pipeline")
    pipeline.run_all.click()
    studio.wait()
    pipeline.verdict.rows["mixture"].remedy.click()
    studio.wait()
    pipeline.cards["Reconstruct"].classes.switch.buttons["2"].click()
    studio.save("mixture")


def micrographs(studio: Studio) -> None:
    studio.open("micrographs")
    studio.run_all()
    studio.panel("Micrographs").next.click()
    state = studio.bench.inspection
    state.selection.select_node(int(state.micrographs.rows[0]))
    studio.save("micrographs", shrink=1.25)


def motion(studio: Studio) -> None:
    studio.open("moving")
    studio.bench.session.edit("motion", True)
    studio.run_all()
    studio.panel("Motion")
    studio.bench.inspection.explorer.show_frame(2)
    studio.save("motion")


SHOOTS = {shoot.__name__: shoot for shoot in (tour, micrographs, motion)}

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

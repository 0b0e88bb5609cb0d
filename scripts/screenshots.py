"""Regenerate docs/images from the sample data.

    xvfb-run -a -s "-screen 0 3000x2000x24" python scripts/screenshots.py [FOLDER]

The window is drawn at twice its size and scaled down, which smooths thin lines.
"""

import os
import sys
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
        self.viewer = open_viewer(None, sample=True)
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

    def save(self, name: str, whole: bool = False) -> None:
        """The window, or all of it but napari's own docks on the left."""
        self.wait()
        picture = Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")
        picture = picture.resize(WINDOW_SIZE, Image.Resampling.LANCZOS)
        if not whole:
            left = docks.find_panel(self.viewer, "Review").parentWidget().x()
            picture = picture.crop((left, 22, picture.width, picture.height - 22))
        picture = picture.quantize(256, Image.Quantize.FASTOCTREE, kmeans=3)
        picture.save(self.folder / f"{name}.png", optimize=True)


def photograph(studio: Studio) -> None:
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
    studio.viewer.layers.clear()
    studio.viewer.open_sample("napari-graphwire", "mixture")
    studio.wait()
    pipeline = studio.panel("Pipeline")
    pipeline.run_all.click()
    studio.wait()
    pipeline.verdict.rows["mixture"].remedy.click()
    studio.wait()
    pipeline.cards["Reconstruct"].classes.switch.buttons["2"].click()
    studio.save("mixture")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs/images"
    folder.mkdir(parents=True, exist_ok=True)
    studio = Studio(folder)
    photograph(studio)
    studio.viewer.close()

"""How long a user waits before anything happens. Opening the widget needs a display."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from measure import GRAPHWIRE, print_table, watch

REPEATS = 5
OPEN_WIDGET = """
import time, napari, npe2
from qtpy.QtWidgets import QApplication
viewer = napari.Viewer()
QApplication.processEvents()
name = npe2.PluginManifest.from_distribution("napari-graphwire").contributions.widgets[0]
start = time.perf_counter()
viewer.window.add_plugin_dock_widget("napari-graphwire", name.display_name)
QApplication.processEvents()
print(f"Finished widget in {time.perf_counter() - start:.3f} s")
viewer.close()
"""


def median_seconds(command: list, stage: str = "total") -> str:
    with tempfile.TemporaryDirectory() as scratch:
        seconds = [watch(command, Path(scratch))[stage].seconds for _ in range(REPEATS)]
    return f"{statistics.median(seconds):.2f}"


def main() -> None:
    python = [sys.executable, "-c"]
    rows = [
        ["`import napari_graphwire`", median_seconds([*python, "import napari_graphwire"])],
        ["`graphwire --help`", median_seconds([*GRAPHWIRE, "--help"])],
    ]
    if sys.platform != "linux" or os.environ.get("DISPLAY"):
        rows.append(["the first widget", median_seconds([*python, OPEN_WIDGET], "widget")])
    sample = "import napari_graphwire as gw; gw.run_job(gw.sample_particles())"
    rows.append(["the sample, from a new process to its map", median_seconds([*python, sample])])
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        first = watch([*python, sample], Path(cache))["total"].seconds
    rows.append(["the same, once, with no kernel compiled", f"{first:.2f}"])
    print_table(["wait", f"s, median of {REPEATS}"], rows)


if __name__ == "__main__":
    main()

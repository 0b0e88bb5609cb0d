"""Figures for the HTML reports, drawn by matplotlib without a display and embedded as PNG."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator
from PIL import Image

from napari_graphwire.graph.structures import Graph
from napari_graphwire.report.figure_files import write_gif
from napari_graphwire.review.colors import COLORS
from napari_graphwire.review.mosaics import stretched
from napari_graphwire.review.plots import Plot

_INCHES, _DPI = (4.4, 2.9), 160  # twice the size on the page, for dense screens
_QUICK_COMPRESSION = 3


def drawn(plot: Plot) -> str:
    """A plot as a figure of a page."""
    axes = Figure(_INCHES, _DPI).add_axes((0.18, 0.17, 0.78, 0.74))
    draw_plot(axes, plot)
    return _rendered(plot.title, axes, plot.note)


def draw_plot(axes: Axes, plot: Plot) -> None:
    """Everything but the plot's title and note."""
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    if plot.grid is not None:
        axes.imshow(plot.shades, extent=(-180, 180, 180, 0), aspect="auto", vmin=0, vmax=1)
    for series in plot.series:
        style = "steps-mid" if series.steps else "default"
        line = "o-" if series.dots else "--" if series.role == "removed" else "-"
        axes.plot(series.x, series.y, line, c=COLORS[series.role], label=series.name, ds=style)
        if series.steps:
            axes.fill_between(series.x, series.y, step="mid", color=COLORS[series.role], alpha=0.15)
    if plot.log_y and any(np.any(series.y > 0) for series in plot.series):
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(EngFormatter())
    if plot.level is not None:
        axes.axhline(plot.level, color=COLORS["neutral"], linestyle="--", linewidth=1)
    if plot.ticks:
        axes.set_xticks(*zip(*plot.ticks, strict=True))
    if plot.y_ticks:
        axes.set_yticks(*zip(*plot.y_ticks, strict=True))
    if len(plot.series) > 1:
        place: dict[str, Any] = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 0.97),
            "columnspacing": 1,
        }
        axes.legend(ncols=3, frameon=False, handlelength=1.5, **place)


def drawn_by(draw: Callable[[Axes], None], title: str, note: str) -> str:
    axes = Figure(_INCHES, _DPI).add_axes((0.18, 0.17, 0.78, 0.8))
    draw(axes)
    return _rendered(title, axes, note)


def animation(title: str, frames: Iterable[np.ndarray], frames_per_second: int) -> str:
    """(height, width, 3) uint8 frames that play by themselves."""
    write_gif(gif := io.BytesIO(), frames, frames_per_second)
    return _captioned(title, gif, format="gif")


def graph_figure(title: str, xy: np.ndarray, graph: Graph, colors: np.ndarray) -> str:
    """Nodes at (n, 2) positions, and edges in (edges,) colours."""
    axes = Figure(_INCHES, _DPI).add_axes((0, 0, 1, 1), aspect="equal")
    lines = np.stack([xy[graph.source], xy[graph.target]], axis=1)
    axes.add_collection(LineCollection(list(lines), colors=list(colors), linewidths=0.4))
    axes.plot(*xy.T, "k.", markersize=1.5)
    axes.set_axis_off()
    return _rendered(title, axes)


def picture(title: str, image: np.ndarray, note: str = "") -> str:
    """A (height, width) array in grey, stretched to its range, or (height, width, 3) uint8."""
    pixels = np.rint(255 * stretched(image)).astype(np.uint8) if image.ndim == 2 else image
    return _as_png(title, Image.fromarray(pixels), note)


def _rendered(title: str, axes: Axes, note: str = "") -> str:
    # With these places given, matplotlib does not lay out every tick again to find them.
    axes.xaxis.set_label_coords(0.5, -0.13)
    axes.set_title("", y=1)
    canvas = FigureCanvasAgg(cast(Figure, axes.figure))
    canvas.draw()
    return _as_png(title, Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), note)


def _as_png(title: str, image: Image.Image, note: str) -> str:
    image.save(png := io.BytesIO(), "PNG", compress_level=_QUICK_COMPRESSION)
    return _captioned(title, png, note)


def _captioned(title: str, file: io.BytesIO, note: str = "", format: str = "png") -> str:
    source = f"data:image/{format};base64," + base64.b64encode(file.getvalue()).decode()
    return (
        f'<figure><figcaption>{escape(title)}</figcaption><img alt="{escape(title)}" '
        f'src="{source}"><small>{escape(note)}</small></figure>'
    )

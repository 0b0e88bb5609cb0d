"""Figures of a run for a talk or a paper. For a class of a mixture, give `run.of_class(number)`."""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.spatial.transform import Rotation

from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.maps.fsc import GOLD_STANDARD
from napari_graphwire.pipeline.run import Run
from napari_graphwire.report.figure_files import DPI
from napari_graphwire.report.figures import draw_plot
from napari_graphwire.report.motion_figures import draw_landscape
from napari_graphwire.report.rendering import Camera, camera_of, rendered, whole_width
from napari_graphwire.review.captions import class_figures, length_text, shell_text
from napari_graphwire.review.class_gallery import ordered_classes
from napari_graphwire.review.colors import Legend
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.review.map_surface import Surface
from napari_graphwire.review.pictures import to_grey
from napari_graphwire.review.plots import Plot

_PLOT_INCHES = 4.4, 3.3
_TILE_INCHES, _PANEL_INCHES, _LONE_INCHES = 0.85, 2.3, 4
_TILE_PITCH, _LINE = 1.04, 0.16  # in tiles; the second is a line of a caption
_FRAMES, _FRAME_PX = 90, 512
_ELEVATION_DEG = 15  # the movie looks down a little on the plane that it turns in
_LEGEND_INCHES, _LEGEND_LETTERS = 0.17, 62  # for each line
_WARNING_COLOR = "#c62828"
# Rows point right, up and towards the viewer. None is a mirror, so the map keeps its hand.
ALONG = {"z": np.eye(3), "y": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])}
ALONG["x"] = np.eye(3)[[1, 2, 0]]


def classes_figure(run: Run) -> Figure:
    """The 2D classes, the best first, with their captions and a scale bar."""
    assert run.classes_2d is not None
    order = ordered_classes(run.classes_2d, "quality") - 1
    captions = class_figures(run, run.classes_2d)
    columns, across = max(int(np.ceil(np.sqrt(1.6 * len(order)))), 3), _TILE_PITCH
    down = _TILE_PITCH + _LINE * max(len(text.splitlines()) for text in captions)
    foot = down * -(-len(order) // columns)
    axes = _sheet(across * columns + across - 1, foot + 0.35, _TILE_INCHES)
    greys = to_grey(run.classes_2d.averages[order], round(DPI * _TILE_INCHES))
    for place, (row, grey) in enumerate(zip(order, greys, strict=True)):
        x, y = across * (place % columns) + across - 1, down * (place // columns) + across - 1
        axes.imshow(grey, "gray", vmin=0, vmax=255, extent=(x, x + 1, y + 1, y), origin="upper")
        axes.text(x + 0.04, y + 0.04, str(row + 1), color="white", size=7, va="top")
        axes.text(x + 0.5, y + 1.03, captions[row], size=6.5, ha="center", va="top")
    _scale_bar(axes, run, 1, (across - 1, foot + 0.17), 0.65)
    return _figure_of(axes)


def fsc_figure(run: Run, plot: Plot) -> Figure:
    """Every curve of the run's FSC `plot`, against spatial frequency and resolution."""
    unit = "Å" if run.pixel_size else "pixel"
    axes = Figure(_PLOT_INCHES, DPI).add_axes((0.15, 0.15, 0.8, 0.69))
    draw_plot(axes, replace(plot, x_label=f"Spatial frequency (1/{unit})", ticks=()))
    end = max(series.x[-1] for series in plot.series)
    lowest = min(np.nan_to_num(series.y).min() for series in plot.series)
    axes.set(
        xlim=(0, 1.03 * end), ylim=(min(lowest, 0) - 0.02, 1.03), ylabel="Fourier shell correlation"
    )
    axes.text(0.02 * end, GOLD_STANDARD + 0.02, str(GOLD_STANDARD), size=9, color="dimgrey")
    top = axes.secondary_xaxis("top")
    places = [place for place, _ in plot.ticks]
    top.set_xticks(places, [f"{1 / place:g}" for place in places])
    top.set_xlabel(f"Resolution ({'Å' if run.pixel_size else 'pixels'})")
    axes.spines["right"].set_visible(True)
    if shell := run.resolution_shell:
        text = shell_text(run, shell) + " (Nyquist)" * run.resolution_at_limit
        place = shell / (run.field_of_view or run.particles.box)
        axes.axvline(place, color="black", linestyle=":", linewidth=1, label=text)
    axes.legend(frameon=False, fontsize=9, loc="best")
    return _with_verdict(axes, run)


def views_figure(run: Run, plot: Plot) -> Figure:
    """The run's view distribution `plot`, with a colour bar."""
    assert plot.grid is not None
    figure = Figure((5.2, 2.7), DPI)
    axes = figure.add_axes((0.125, 0.19, 0.7, 0.76))
    image = axes.imshow(
        plot.grid,
        "viridis",
        vmin=0,
        vmax=max(plot.grid.max(), 2),
        extent=(-180, 180, 180, 0),
        origin="upper",
        aspect="auto",
        interpolation="bilinear",
    )
    axes.set(xlabel=plot.x_label.capitalize(), ylabel=plot.y_label.capitalize())
    axes.set(xticks=range(-180, 181, 90), yticks=range(0, 181, 45))
    bar = figure.add_axes((0.845, 0.19, 0.025, 0.76))
    figure.colorbar(image, bar, label="Density (uniform = 1)")
    return _with_verdict(axes, run)


def landscape_figure(run: Run) -> Figure:
    figure = Figure((3.5, 3.3), DPI, layout="constrained")
    draw_landscape(figure.add_subplot(), run)
    return figure


def map_figure(run: Run, surface: Surface, look: MapLook = AUTOMATIC) -> Figure:
    """The surface from the look's side or else along z, y and x, with a scale bar and a legend."""
    poses, inches = (ALONG, _PANEL_INCHES) if look.view is None else ({"": np.eye(3)}, _LONE_INCHES)
    cameras = [camera_of(run, look, pose, whole_width(surface)) for pose in poses.values()]
    top = 0.1 * (look.view is None)
    axes = _map_sheet(run, surface, cameras[0], len(poses), top + 1, inches)
    for x, (name, camera) in enumerate(zip(poses, cameras, strict=True)):
        picture = rendered(surface, camera, round(DPI * inches))
        axes.imshow(picture, extent=(x, x + 1, top + 1, top), origin="upper")
        axes.text(x + 0.5, 0.06, name and f"Along {name}", size=9, ha="center", va="center")
    return _figure_of(axes)


def turning_map(
    run: Run, surface: Surface, look: MapLook = AUTOMATIC, progress: Progress = silent
) -> Iterator[np.ndarray]:
    """(height, width, 3) uint8 frames of one turn about z, or about the look's upright axis."""
    raised = Rotation.from_euler("x", _ELEVATION_DEG, degrees=True).as_matrix()
    camera = camera_of(run, look, ALONG["y"] @ raised, whole_width(surface))
    axis = np.array([0, 0, 1]) if look.view is None else camera.pose[1]
    labelled = movie_labeller(run, surface, camera, _FRAME_PX)
    for index in range(_FRAMES):
        progress("Turning the map", index / _FRAMES)
        turn = Rotation.from_rotvec(2 * np.pi * index / _FRAMES * axis).as_matrix()
        yield labelled(rendered(surface, camera._replace(pose=camera.pose @ turn), _FRAME_PX))


def movie_labeller(
    run: Run, surface: Surface, camera: Camera, size: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Gives each (size, size, 3) frame a foot with the scale bar and the legend."""
    figure = _figure_of(_map_sheet(run, surface, camera, 1, 1, _LONE_INCHES))
    figure.set_dpi(size / _LONE_INCHES)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    foot = np.asarray(canvas.buffer_rgba())[size:, :, :3]
    return lambda frame: np.vstack([frame, foot[len(foot) % 2 :]])  # An MP4 needs even sides.


def screen_figure(picture: np.ndarray, legend: Legend) -> Figure:
    """A (height, width, 3) picture of the canvas, over its legend."""
    height = picture.shape[0] / picture.shape[1]
    legend = [(c, line) for c, text in legend for line in textwrap.wrap(text, _LEGEND_LETTERS)]
    axes = _sheet(1, height + (len(legend) + 0.5) * _LEGEND_INCHES / _LONE_INCHES, _LONE_INCHES)
    axes.imshow(picture, extent=(0, 1, height, 0), origin="upper")
    _write_legend(axes, legend, (0.03, height), _LONE_INCHES)
    return _figure_of(axes)


def _map_sheet(
    run: Run, surface: Surface, camera: Camera, width: int, height: float, inches: float
) -> Axes:
    """For pictures that are one unit wide, over a scale bar, the legend and any warning."""
    line = _LEGEND_INCHES / inches
    axes = _sheet(width, height + line * (max(len(surface.legend), 1) + 1.5), inches)
    _write_legend(axes, surface.legend, (width - 2.3 / inches, height), inches)
    _scale_bar(axes, run, camera.width, (0.05, height + line), 0.2 if width == 1 else 0.45)
    _with_verdict(axes, run)
    return axes


def _write_legend(axes: Axes, legend: Legend, start: tuple[float, float], inches: float) -> None:
    line = _LEGEND_INCHES / inches
    for index, (color, text) in enumerate(legend):
        x, y = start[0], start[1] + line * (index + 0.75)
        if color:
            axes.plot(x + line / 3, y, "s", ms=6, color=color, mec="dimgrey", mew=0.4)
        words = text.removeprefix("■ ").removeprefix("• ")
        axes.text(x + line * bool(color), y, words, size=8, va="center", parse_math=False)


def _sheet(width: float, height: float, unit_inches: float) -> Axes:
    """Bare axes that fill a figure, with y pointing down."""
    axes = Figure((width * unit_inches, height * unit_inches), DPI).add_axes((0, 0, 1, 1))
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    return axes


def _scale_bar(
    axes: Axes, run: Run, unit_fraction: float, start: tuple[float, float], longest: float
) -> None:
    """A bar of a round length, up to `longest`. One unit of the axes is a fraction of the box."""
    unit = unit_fraction * (run.field_of_view or run.particles.box)
    lengths = np.outer(10 ** np.arange(6), [1, 2, 5]).ravel()
    length = lengths[lengths <= max(longest * unit, 1)][-1]
    (x, y), thickness = start, 0.04 * axes.get_ylim()[0] / _figure_of(axes).get_figheight()
    corner = x, y - thickness / 2
    axes.add_patch(Rectangle(corner, length / unit, thickness, fc="black", lw=0, gid="scale-bar"))
    axes.text(x + length / unit + 1.5 * thickness, y, length_text(run, length, 0), va="center")


def _with_verdict(axes: Axes, run: Run) -> Figure:
    figure = _figure_of(axes)
    if run.orientation and not run.orientation.reliable:
        style = {"color": _WARNING_COLOR, "weight": "bold", "size": 9}
        figure.text(0.99, 0.015, "Not reliable", style, ha="right", va="bottom")
    return figure


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure

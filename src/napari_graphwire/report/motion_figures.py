"""The landscape of a motion as a figure, and its movie as pictures."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import landscape_of, moving_class
from napari_graphwire.report.rendering import FINE_BOX, Camera, camera_of, rendered, whole_width
from napari_graphwire.review.landscape import AXES, Movie, landscape_density, telling_pose
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.review.map_surface import QUICK_BOX, Surface, map_surface


def draw_landscape(axes: Axes, run: Run) -> None:
    """With the main path, and a dot for each of its frames."""
    (shades, low, high), landscape = landscape_density(run), landscape_of(run)
    axes.imshow(shades, origin="lower", extent=(low[0], high[0], low[1], high[1]), vmin=0, vmax=1)
    stops = landscape.stops[[*range(len(landscape.stops)), *[0] * landscape.closed], :2]
    axes.plot(*stops.T, ".-", color="white", linewidth=1)
    axes.annotate("frame 0", stops[0], (4, 4), textcoords="offset points", color="white", size=8)
    axes.set(xlabel=AXES[0], ylabel=AXES[1])


def movie_pictures(
    run: Run,
    movie: Movie,
    size: int,
    look: MapLook = AUTOMATIC,
    quick: bool = False,
    progress: Progress = silent,
) -> tuple[list[np.ndarray], Surface, Camera]:
    """(size, size, 3) uint8 for one cycle, at one level; the first surface; and their camera."""
    run, surfaces, how = moving_class(run), [], (QUICK_BOX if quick else FINE_BOX, quick)
    for surface in map_threads(partial(map_surface, run, look), zip(movie.maps), how):
        surfaces.append(surface)
        progress("Drawing the movie", len(surfaces) / len(movie.maps))
    camera = camera_of(run, look, telling_pose(run), max(map(whole_width, surfaces)))
    pictures = [rendered(surface, camera, size) for surface in surfaces]
    return [pictures[index] for index in movie.cycle], surfaces[0], camera

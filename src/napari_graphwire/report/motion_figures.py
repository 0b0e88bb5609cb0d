"""The landscape of a motion as a figure, and its movie as pictures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import landscape_of
from napari_graphwire.report.rendering import rendered, surface_mesh
from napari_graphwire.review.landscape import AXES, Movie, landscape_density, telling_pose
from napari_graphwire.review.surface import surface_level


def draw_landscape(axes: Axes, run: Run) -> None:
    """With the main path, and a dot for each of its frames."""
    (shades, low, high), landscape = landscape_density(run), landscape_of(run)
    axes.imshow(shades, origin="lower", extent=(low[0], high[0], low[1], high[1]), vmin=0, vmax=1)
    stops = landscape.stops[[*range(len(landscape.stops)), *[0] * landscape.closed], :2]
    axes.plot(*stops.T, ".-", color="white", linewidth=1)
    axes.annotate("frame 0", stops[0], (4, 4), textcoords="offset points", color="white", size=8)
    axes.set(xlabel=AXES[0], ylabel=AXES[1])


def movie_pictures(
    run: Run, movie: Movie, size: int, quick: bool = False, progress: Progress = silent
) -> Iterator[np.ndarray]:
    """(size, size, 3) uint8 for one cycle, from one side, at one level and one scale."""
    level, meshes = surface_level(np.mean(movie.maps, axis=0)), []
    for mesh in map_threads(surface_mesh, zip(movie.maps), (level, quick)):
        meshes.append(mesh)
        progress("Drawing the movie", len(meshes) / len(movie.maps))
    width, pose = max(mesh.width_fraction for mesh in meshes), telling_pose(run)
    pictures = [rendered(mesh, pose, size, width) for mesh in meshes]
    return (pictures[index] for index in movie.cycle)

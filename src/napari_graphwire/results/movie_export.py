"""Export the movie of a run's motion."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.motion.landscape import FRAMES_PER_SECOND
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import StateMapper, moving_class
from napari_graphwire.report.figure_files import write_movie
from napari_graphwire.report.motion_figures import movie_pictures
from napari_graphwire.report.publication import movie_labeller
from napari_graphwire.results.targets import refuse_target
from napari_graphwire.review.landscape import main_movie, movie_through
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.review.map_surface import refuse_look

_SIZE_PX = 720


def export_movie(
    run: Run,
    path: str | Path,
    through: Sequence | np.ndarray | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    look: MapLook = AUTOMATIC,
) -> None:
    """Write the molecule's surface as it moves along the main path, as a .gif or an .mp4 file.

    With `through`, (n, 2) values of `graphwireMotion1` and `graphwireMotion2`, the path is the
    line through those, less any places that hold no particles. `look` gives the contour, the
    colours and the camera.
    """
    path = Path(path)
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise GraphwireError(f"A movie cannot be saved as {path}. Name a .gif or .mp4 file.")
    refuse_target(run, path, overwrite)
    refuse_look(moving_class(run), look)
    if through is None:
        movie = main_movie(run)
    else:
        movie = movie_through(StateMapper(run), through, span(progress, 0, 0.2))
    drawing = span(progress, 0.2, 1)
    pictures, surface, camera = movie_pictures(run, movie, _SIZE_PX, look, progress=drawing)
    labelled = movie_labeller(moving_class(run), surface, camera, _SIZE_PX)
    write_movie(path, map(labelled, pictures), FRAMES_PER_SECOND)

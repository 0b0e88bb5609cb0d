"""Export a run's figures for a talk or a paper."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import StateMapper, moving_class
from napari_graphwire.report.figure_files import write_figure, write_movie
from napari_graphwire.report.publication import (
    classes_figure,
    fsc_figure,
    landscape_figure,
    map_figure,
    turning_map,
    views_figure,
)
from napari_graphwire.report.rendering import FINE_BOX
from napari_graphwire.results.movie_export import export_movie
from napari_graphwire.results.targets import refuse_target
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.review.map_surface import map_surface, refuse_look, settled
from napari_graphwire.review.plots import map_plots

FORMATS = ("png", "svg")
_MOVIE_COST = 6  # in figures, for the share of the progress bar
_Writer = Callable[[Path, Progress], None]


def export_figures(
    run: Run,
    folder: str | Path,
    format: str = "png",
    overwrite: bool = False,
    progress: Progress = silent,
    look: MapLook = AUTOMATIC,
) -> list[Path]:
    """Write the figures that a run has the results for, as 300 dpi "png" or as "svg".

    They are `classes_2d`, `fsc`, `views` and `map`, and the turning map is `map.gif`. In a mixture,
    the names of each class's figures start with `class_1_`, `class_2_` and so on. A motion adds
    `landscape` and `motion.gif`. The maps are drawn as `look` says. If one name is refused, nothing
    is written.
    """
    if format not in FORMATS:
        raise GraphwireError(f"Figures cannot be saved as {format!r}. Choose png or svg.")
    refuse_look(run, look)
    writers = {Path(folder) / name: write for name, write in _writers(run, format, look).items()}
    if not writers:
        raise GraphwireError("This run has no 2D classes and no map to draw. Finish the run first.")
    for path in writers:
        refuse_target(run, path, overwrite)
    costs = [_MOVIE_COST if path.suffix == ".gif" else 1 for path in writers]
    for index, (path, write) in enumerate(writers.items()):
        stage = span(
            progress, sum(costs[:index]) / sum(costs), sum(costs[: index + 1]) / sum(costs)
        )
        stage(f"Drawing {path.name}", 0)
        write(path, stage)
    return list(writers)


def export_picture(
    run: Run,
    path: str | Path,
    look: MapLook = AUTOMATIC,
    state: Sequence[float] | np.ndarray | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> None:
    """Draw the map as `look` says, as a .png or .svg file. In a .gif or .mp4 file it turns.

    For a class of a mixture, give `run.of_class(number)`. With `state`, values of
    `graphwireMotion1` and so on, it is the map of that state.
    """
    path, run = Path(path), run.of_class(1) if state is None else moving_class(run)
    if (suffix := path.suffix.lower()) not in (".png", ".svg", ".gif", ".mp4"):
        raise GraphwireError(f"A map cannot be drawn as {path}. Name a .png, .svg, .gif or .mp4.")
    if run.reconstruction is None:
        raise GraphwireError("This run has no map. Finish the run, or choose a class that has one.")
    refuse_target(run, path, overwrite)
    refuse_look(run, look)
    surface = map_surface(
        run, look, None if state is None else StateMapper(run).at(state), FINE_BOX
    )
    if suffix in (".gif", ".mp4"):
        write_movie(path, turning_map(run, surface, look, progress))
    else:
        write_figure(path, map_figure(run, surface, look))


def figure_paths(run: Run, folder: str | Path, format: str) -> list[Path]:
    """The files that `export_figures` would write."""
    return [Path(folder) / name for name in _writers(run, format, AUTOMATIC)]


def _writers(run: Run, format: str, look: MapLook) -> dict[str, _Writer]:
    writers = {}
    if run.classes_2d is not None and len(run.classes_2d.averages):
        writers[f"classes_2d.{format}"] = _still(partial(classes_figure, run))
    if run.motion and run.motion.landscape:
        writers[f"landscape.{format}"] = _still(partial(landscape_figure, run))
        own = settled(moving_class(run), look)
        writers["motion.gif"] = lambda path, stage: export_movie(run, path, None, True, stage, own)
    for number, part in enumerate(run.each_class(), 1):
        prefix = f"class_{number}_" * (run.class_count > 1)
        for name, write in _class_writers(part, format, look).items():
            writers[prefix + name] = write
    return writers


def _class_writers(run: Run, format: str, look: MapLook) -> dict[str, _Writer]:
    plots, writers = {plot.name: plot for plot in map_plots(run)}, {}
    if "fsc" in plots:
        writers[f"fsc.{format}"] = _still(partial(fsc_figure, run, plots["fsc"]))
    if "coverage" in plots:
        writers[f"views.{format}"] = _still(partial(views_figure, run, plots["coverage"]))
    if run.reconstruction is not None:
        surface = cache(partial(map_surface, run, look, None, FINE_BOX))
        writers[f"map.{format}"] = _still(lambda: map_figure(run, surface(), look))
        writers["map.gif"] = lambda path, stage: write_movie(
            path, turning_map(run, surface(), look, stage)
        )
    return writers


def _still(draw: Callable[[], Figure]) -> _Writer:
    return lambda path, _: write_figure(path, draw())

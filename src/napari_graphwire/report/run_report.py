"""The one-page report of a run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.motion.landscape import FRAMES_PER_SECOND
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.optional import optional
from napari_graphwire.pipeline.run import Run
from napari_graphwire.report.command import command_line
from napari_graphwire.report.figures import animation, drawn, drawn_by, picture
from napari_graphwire.report.motion_figures import draw_landscape, movie_pictures
from napari_graphwire.report.page import code, heading, page, paragraph, section, table
from napari_graphwire.report.summary import headlines, run_warnings, verdict
from napari_graphwire.review.before_after import Neighbourhood, typical_particles
from napari_graphwire.review.class_gallery import class_gallery
from napari_graphwire.review.finding_pictures import finding_picture
from napari_graphwire.review.landscape import main_movie
from napari_graphwire.review.mosaics import mosaic
from napari_graphwire.review.placed_graph import place_run
from napari_graphwire.review.plots import edge_plots, map_plots
from napari_graphwire.review.run_history import HISTORY_COLUMNS, history_rows
from napari_graphwire.review.surface import surface_pictures

_VIEWS, _EXAMPLES = 6, 3
_MOVIE_PX = 400


def run_report(run: Run, folder: Path, failures: list[str]) -> str:
    """A self-contained HTML page, with whatever the finished steps give.

    `failures` gains a warning for each of its parts that could not be drawn.
    """

    def part(name: str, draw: Callable[[Run], list[str]], shown: Run = run) -> list[str]:
        with optional(f"The report's {name}", failures):
            return draw(shown)
        return []

    figures = [
        *(
            section(
                f"Class {number}" if run.class_count > 1 else "The map and its views",
                *part("figure of the map", _map, each),
                *part("figure of the FSC and the views", _map_plots, each),
            )
            for number, each in enumerate(run.each_class(), 1)
        ),
        section(
            "Motion", *part("figure of the landscape", _landscape), *part("motion movie", _movie)
        ),
        section("Findings", *(part("figure of a finding", _findings) or _in_words(run))),
        *part("figure of the 2D classes", _classes),
        section("Images", *part("figure of the particles", _images)),
        section("Before and after rewiring", *part("figure of the averages", _before_and_after)),
        section("The images' graph", *part("figure of the edges", _edge_plots)),
        *part("figure of the history", _history),
    ]
    reliable, reason = verdict(run)
    timings = ", ".join(f"{step} {seconds:.1f} s" for step, seconds in run.seconds.items())
    return page(
        f"Graphwire report: {folder.name}",
        paragraph(f"Reliable. {reason}", "good")
        if reliable
        else paragraph(f"Not reliable. {reason}", "bad"),
        *(paragraph(f"Warning: {warning}", "bad") for warning in run_warnings(run) + failures),
        table(headlines(run)),
        *figures,
        heading("To repeat this run"),
        code(command_line(run, folder)),
        paragraph(f"napari-graphwire {__version__}. {timings}"),
    )


def _findings(run: Run) -> list[str]:
    return [
        picture(*finding_picture(run, found), f"{found.text} {found.remedy}")
        for found in findings(run)
    ]


def _in_words(run: Run) -> list[str]:
    return [paragraph(f"{found.text} {found.remedy}") for found in findings(run)]


def _landscape(run: Run) -> list[str]:
    if run.motion is None or run.motion.landscape is None:
        return []
    note = "Bright places hold many particles. The line is the main path."
    return [drawn_by(partial(draw_landscape, run=run), "The landscape of states", note)]


def _movie(run: Run) -> list[str]:
    if run.motion is None or run.motion.landscape is None:
        return []
    pictures = movie_pictures(run, main_movie(run), _MOVIE_PX, quick=True)
    return [animation("The map along the main path", pictures, FRAMES_PER_SECOND)]


def _map_plots(run: Run) -> list[str]:
    return list(map(drawn, map_plots(run)))


def _edge_plots(run: Run) -> list[str]:
    return list(map(drawn, edge_plots(run, place_run(run)))) if run.graph else []


def _classes(run: Run) -> list[str]:
    if run.classes_2d is None:
        return []
    title = "Each with its count, its resolution and its quality Q, from 0 to 1"
    found = [heading("2D classes"), picture(title, class_gallery(run, run.classes_2d).picture)]
    if by_pose := run.pose_classes:
        title = "Sharper ones from the poses, of the trusted particles alone"
        found.append(picture(title, class_gallery(run, by_pose, "size").picture))
    return found


def _before_and_after(run: Run) -> list[str]:
    if run.rewiring is None or run.settings.method == "mfvdm":
        return []
    figures = []
    for particle in typical_particles(run, _EXAMPLES):
        own = Neighbourhood(run, particle)
        images, is_cut, added = own.at()
        note = f"{is_cut.sum()} of its {len(is_cut)} first neighbours were cut, and {added} added."
        title = f"Particle {particle}: raw, over the first graph, and rewired"
        figures.append(picture(title, mosaic(images, 3), note))
    return figures


def _history(run: Run) -> list[str]:
    if len(runs := run.runs) < 2:
        return []
    maps = [
        picture(f"Run {past.number}", np.hstack(list(surface_pictures(past.volume))))
        for past in runs[-2:]
    ]
    return [
        heading("History"),
        table(history_rows(run), HISTORY_COLUMNS),
        section("The last two maps", *maps),
    ]


def _images(run: Run) -> list[str]:
    if run.prepared is None:
        return []
    rows = np.unique(np.linspace(0, run.particles.count - 1, _VIEWS).astype(int))
    figures = [picture("Particles, binned", mosaic(run.prepared.images[rows], 3))]
    if run.denoised is not None:
        figures.append(picture("The same particles, denoised", mosaic(run.denoised[rows], 3)))
    return figures


def _map(run: Run) -> list[str]:
    if run.reconstruction is None:
        return []
    volume = run.reconstruction.volume
    sums = [volume.sum(axis) for axis in range(3)]
    slices = [volume.take(len(volume) // 2, axis) for axis in range(3)]
    title = "Map along z, y and x: sums, then central slices"
    surface = np.hstack(list(surface_pictures(volume)))
    return [
        picture("Map along z, y and x: its surface", surface),
        picture(title, mosaic(np.stack(sums + slices), 3)),
    ]

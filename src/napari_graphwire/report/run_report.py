"""The one-page report of a run."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.motion.landscape import FRAMES_PER_SECOND
from napari_graphwire.pipeline.findings import findings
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


def run_report(run: Run, folder: Path) -> str:
    """A self-contained HTML page, with whatever the finished steps give."""
    reliable, reason = verdict(run)
    timings = ", ".join(f"{step} {seconds:.1f} s" for step, seconds in run.seconds.items())
    return page(
        f"Graphwire report: {folder.name}",
        paragraph(f"Reliable. {reason}", "good")
        if reliable
        else paragraph(f"Not reliable. {reason}", "bad"),
        *(paragraph(f"Warning: {warning}", "bad") for warning in run_warnings(run)),
        table(headlines(run)),
        *_overview(run),
        section("Motion", *_motion(run)),
        section("Findings", *_findings(run)),
        *_classes(run),
        *_results(run),
        *_history(run),
        heading("To repeat this run"),
        code(command_line(run, folder)),
        paragraph(f"napari-graphwire {__version__}. {timings}"),
    )


def _findings(run: Run) -> list[str]:
    return [
        picture(*finding_picture(run, found), f"{found.text} {found.remedy}")
        for found in findings(run)
    ]


def _motion(run: Run) -> list[str]:
    if run.motion is None or run.motion.landscape is None:
        return []
    note = "Bright places hold many particles. The line is the main path."
    pictures = movie_pictures(run, main_movie(run), _MOVIE_PX, quick=True)
    return [
        drawn_by(partial(draw_landscape, run=run), "The landscape of states", note),
        animation("The map along the main path", pictures, FRAMES_PER_SECOND),
    ]


def _overview(run: Run) -> list[str]:
    """Each map, with the views that it was made from."""
    return [
        section(
            f"Class {number}" if run.class_count > 1 else "The map and its views",
            *_map(part),
            *map(drawn, map_plots(part)),
        )
        for number, part in enumerate(run.each_class(), 1)
    ]


def _results(run: Run) -> list[str]:
    plots = edge_plots(run, place_run(run)) if run.graph else []
    return [
        section("Images", *_images(run)),
        section("Before and after rewiring", *_before_and_after(run)),
        section("The images' graph", *map(drawn, plots)),
    ]


def _classes(run: Run) -> list[str]:
    if run.classes_2d is None:
        return []
    title = "Each with its count, its resolution and its quality Q, from 0 to 1"
    return [heading("2D classes"), picture(title, class_gallery(run).picture)]


def _before_and_after(run: Run) -> list[str]:
    if run.rewiring is None or run.gain is None:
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

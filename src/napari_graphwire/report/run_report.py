"""The one-page report of a run."""

from pathlib import Path

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.run import Run
from napari_graphwire.report.command import command_line
from napari_graphwire.report.figures import drawn, picture
from napari_graphwire.report.page import code, heading, page, paragraph, section, table
from napari_graphwire.report.summary import headlines, run_warnings, verdict
from napari_graphwire.review.finding_pictures import finding_picture
from napari_graphwire.review.mosaics import mosaic
from napari_graphwire.review.placed_graph import place_run
from napari_graphwire.review.plots import edge_plots, map_plots
from napari_graphwire.review.surface import surface_pictures

_VIEWS, _CLASSES_IN_A_ROW = 6, 10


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
        section("Findings", *_findings(run)),
        *_classes(run),
        *_results(run),
        heading("To repeat this run"),
        code(command_line(run, folder)),
        paragraph(f"napari-graphwire {__version__}. {timings}"),
    )


def _findings(run: Run) -> list[str]:
    return [
        picture(*finding_picture(run, found), f"{found.text} {found.remedy}")
        for found in findings(run)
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
    return [section("Images", *_images(run)), section("Edges", *map(drawn, plots))]


def _classes(run: Run) -> list[str]:
    if run.classes_2d is None:
        return []
    title = f"{_CLASSES_IN_A_ROW} to a row, from class 1; quality falls towards the end"
    return [
        heading("2D classes"),
        picture(title, mosaic(run.classes_2d.averages, _CLASSES_IN_A_ROW)),
    ]


def _images(run: Run) -> list[str]:
    if run.prepared is None:
        return []
    rows = np.unique(np.linspace(0, run.particles.count - 1, _VIEWS).astype(int))
    figures = [picture("Particles, at the working size", mosaic(run.prepared.images[rows], 3))]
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

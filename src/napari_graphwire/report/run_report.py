"""The report of a run, for someone who was not there: the answer first, and the graph last."""

from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_graphwire import __version__
from napari_graphwire.core.geometry import poses_from_euler
from napari_graphwire.motion.landscape import FRAMES_PER_SECOND
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.masking import as_shown
from napari_graphwire.pipeline.optional import optional
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.report.command import command_line
from napari_graphwire.report.figures import animation, drawn, drawn_by, picture
from napari_graphwire.report.methods import methods_text
from napari_graphwire.report.micrograph_figures import defocus_figure, left_out, typical_micrograph
from napari_graphwire.report.motion_figures import draw_landscape, movie_pictures
from napari_graphwire.report.page import code, heading, lead, page, paragraph, section, table
from napari_graphwire.report.rendering import Camera, rendered, whole_width
from napari_graphwire.report.summary import headlines, run_warnings, verdict
from napari_graphwire.review.before_after import Neighbourhood, typical_particles
from napari_graphwire.review.captions import length_text, resolution_text, shell_text, symmetry_text
from napari_graphwire.review.class_gallery import class_gallery
from napari_graphwire.review.finding_pictures import finding_picture
from napari_graphwire.review.landscape import main_movie
from napari_graphwire.review.map_surface import box_width, map_surface
from napari_graphwire.review.mask_classes import classes_surface, mask_lines
from napari_graphwire.review.mosaics import mosaic
from napari_graphwire.review.placed_graph import place_run
from napari_graphwire.review.plots import edge_plots, map_plots
from napari_graphwire.review.run_history import HISTORY_COLUMNS, history_rows
from napari_graphwire.review.screening import forecast_plot, screening_text
from napari_graphwire.review.setting_words import setting_label, value_text
from napari_graphwire.review.surface import surface_pictures

_VIEWS, _EXAMPLES = 6, 3
_CLASS_COLUMNS = 10
_MOVIE_PX, _PORTRAIT_PX, _PORTRAIT_BOX = 400, 640, 96
_PORTRAIT_POSE = poses_from_euler(np.array([[24, 61, 90]]))[0]  # from a little above, with z up


def run_report(run: Run, folder: Path, failures: list[str]) -> str:
    """A self-contained HTML page, with whatever the finished steps give.

    `failures` gains a warning for each of its parts that could not be drawn.
    """

    def part(name: str, draw: Callable[[Run], list[str]], shown: Run = run) -> list[str]:
        with optional(f"The report's {name}", failures):
            return draw(shown)
        return []

    def each_class(title: str, draw: Callable[[Run], list[str]]) -> list[str]:
        return [
            section(f"Class {number}: {title}" if run.class_count > 1 else title, *draw(own))
            for number, own in enumerate(run.each_class(), 1)
        ]

    several = run.class_count > 1
    answers = [
        heading(f"Class {number}") * (several and number > 1)
        + _answer(own, "".join(part("figure of the map", portrait, own)), number * several)
        for number, own in enumerate(run.each_class(), 1)
    ]
    body = [
        section("Findings", *(part("figure of a finding", _findings) or _in_words(run))),
        *part("figure of the classes under the mask", _under_mask),
        *part("figure of the 2D classes", _classes),
        *each_class(
            "Resolution and views", partial(part, "figure of the FSC and the views", _map_plots)
        ),
        section(
            "Motion", *part("figure of the landscape", _landscape), *part("motion movie", _movie)
        ),
        *_micrographs(run, part("figure of the micrographs", _micrograph_figures)),
        heading("For a methods section"),
        paragraph(methods_text(run)),
        *part("figure of the history", _history),
        section("Particles", *part("figure of the particles", _images)),
        section("Before and after rewiring", *part("figure of the averages", _before_and_after)),
        section("The images' graph", *part("figure of the edges", _edge_plots)),
    ]
    sources = run.picking.micrographs.sources if run.picking else run.particles.sources
    origin = f", from {sources[0].name}" + " and others" * (len(sources) > 1) if sources else ""
    settings = [
        (setting_label(name), value_text(name, value))
        for name, value in run.settings
        if value != Settings.model_fields[name].default
    ]
    timings = ", ".join(f"{step} {seconds:.1f} s" for step, seconds in run.seconds.items())
    return page(
        f"Graphwire report: {folder.name}",
        paragraph(f"Written on {date.today().isoformat()}{origin}"),
        *(paragraph(text) for text in [screening_text(run), " ".join(mask_lines(run))] if text),
        *answers,
        *(paragraph(f"Warning: {warning}", "bad") for warning in run_warnings(run) + failures),
        *body,
        heading("Details"),
        table(headlines(run)),
        heading("Settings"),
        table(settings),
        paragraph(f"{'The other' if settings else 'All'} settings were at their defaults."),
        paragraph("This command repeats the run:"),
        code(command_line(run, folder)),
        paragraph(f"napari-graphwire {__version__}. {timings}"),
    )


def _answer(run: Run, figure: str, class_number: int) -> str:
    """On one class. `class_number` is 0 for a run that has no others."""
    (reliable, reason), count = verdict(run), f"{run.particles.count:,}"
    name = f"Class {class_number}: " * bool(class_number)
    banner = f"{name}{'Reliable' if reliable else 'Not reliable'}. {reason}"
    facts = [("Particles", count, "")]
    if run.orientation:
        shell, trusted = run.resolution_shell, len(select_particles(run, TRUSTED))
        resolution = shell_text(run, shell) if shell else "not stated"
        facts = [
            ("Resolution", resolution, resolution_text(run).removeprefix(resolution).lstrip(", ")),
            (
                "Symmetry",
                run.symmetry,
                symmetry_text(run).removeprefix(run.symmetry).split(" (")[0],
            ),
            ("Particles", f"{trusted:,}", f"trusted, of {count}"),
        ][run.reconstruction is None :]
    return lead(figure, paragraph(banner, "good" if reliable else "bad"), facts)


def portrait(run: Run, title: str = "The map's surface") -> list[str]:
    if run.reconstruction is None:
        return []
    surface = map_surface(run, least_box=_PORTRAIT_BOX, quick=True)
    camera = Camera(_PORTRAIT_POSE, whole_width(surface))
    note = f"The picture is {length_text(run, camera.width * box_width(run), 0)} wide"
    note += ", and shows the model's backbone" * (surface.backbone is not None)
    return [picture(title, rendered(surface, camera, _PORTRAIT_PX), f"{note}.")]


def _under_mask(run: Run) -> list[str]:
    """From the side that shows the mask in profile."""
    if not (run.focus and (classes := run.focus.classes) and run.reconstruction):
        return []
    assert run.region is not None
    up = np.array(ndimage.center_of_mass(as_shown(run, run.region)))[::-1] - len(run.region) // 2
    pose = Rotation.align_vectors([[0, 0.9, 0.45]], [up + 1e-6])[0].as_matrix()
    numbers = None, *range(1, len(classes.shares) + 1)
    surfaces = [classes_surface(run, number) for number in numbers]
    camera = Camera(pose, whole_width(surfaces[0]))
    note = "Colour marks more density, as far as both half sets bear it out."
    figures = [
        picture(
            f"Class {k}" if k else "All classes", rendered(each, camera, _MOVIE_PX), note * (not k)
        )
        for k, each in zip(numbers, surfaces, strict=True)
    ]
    return [section("Classes under the mask", *figures)]


def _micrographs(run: Run, figures: list[str]) -> list[str]:
    if run.picking is None:
        return []
    text, listed = left_out(run.picking)
    return [section("Micrographs", *figures) or heading("Micrographs"), paragraph(text), listed]


def _micrograph_figures(run: Run) -> list[str]:
    return typical_micrograph(run) + defocus_figure(run)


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
    pictures, *_ = movie_pictures(run, main_movie(run), _MOVIE_PX, quick=True)
    return [animation("The map along the main path", pictures, FRAMES_PER_SECOND)]


def _map_plots(run: Run) -> list[str]:
    figures = list(map(drawn, filter(None, [*map_plots(run), forecast_plot(run)])))
    if run.reconstruction is None:
        return figures
    volume = run.reconstruction.volume
    sums = [volume.sum(axis) for axis in range(3)]
    slices = [volume.take(len(volume) // 2, axis) for axis in range(3)]
    title = "The map along z, y and x: sums, then central slices"
    return [*figures, picture(title, mosaic(np.stack(sums + slices), 3))]


def _edge_plots(run: Run) -> list[str]:
    return list(map(drawn, edge_plots(run, place_run(run)))) if run.graph else []


def _classes(run: Run) -> list[str]:
    if run.classes_2d is None:
        return []
    title = "Each with its count, its resolution and its quality Q, from 0 to 1"
    gallery = partial(class_gallery, run, columns=_CLASS_COLUMNS)
    found = [heading("2D classes"), picture(title, gallery(run.classes_2d).picture)]
    if by_pose := run.pose_classes:
        title = "Sharper ones from the poses, of the trusted particles alone"
        found.append(picture(title, gallery(by_pose, "size").picture))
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

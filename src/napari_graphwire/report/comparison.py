"""Several runs side by side on one page."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from napari_graphwire.maps.forecast import MULTIPLES
from napari_graphwire.micrographs.outliers import outlier_reasons
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.report.figures import drawn, picture
from napari_graphwire.report.page import columns, heading, page, paragraph, table
from napari_graphwire.report.run_report import portrait
from napari_graphwire.review.captions import shell_text, verdict_line
from napari_graphwire.review.class_gallery import class_gallery
from napari_graphwire.review.plots import coverage_plot
from napari_graphwire.review.screening import (
    forecast_of,
    forecast_plot,
    screening_text,
    views_of,
    yield_of,
)

_BEST_CLASSES, _CLASS_COLUMNS = 8, 4
_UNKNOWN = "\N{EN DASH}"


def comparison_page(runs: Mapping[str, Run]) -> str:
    """Self-contained, with a column for each run under its name."""
    figures = list(map(comparison_figures, runs.values()))
    labels = [label for label in figures[0] if any(each[label] for each in figures)]
    rows = [(label, *(each[label] or _UNKNOWN for each in figures)) for label in labels]

    def side_by_side(title: str, draw: Callable[[str, Run], str]) -> str:
        cells = [draw(name, run) for name, run in runs.items()]
        return (heading(title) + columns(cells)) * any(cells)

    return page(
        "Graphwire comparison",
        table(rows, ("", *runs)),
        side_by_side(
            "In words", lambda k, run: (t := screening_text(run)) and paragraph(f"{k}: {t}")
        ),
        side_by_side("Maps", lambda name, run: "".join(portrait(run, name))),
        side_by_side("The best 2D classes", _classes),
        side_by_side(
            "Views",
            lambda k, run: (
                drawn(replace(p, title=k)) if (p := coverage_plot(run.of_class(1))) else ""
            ),
        ),
        side_by_side(
            "Forecast",
            lambda k, run: drawn(replace(p, title=k)) if (p := forecast_plot(run)) else "",
        ),
    )


def comparison_figures(run: Run) -> dict[str, str]:
    """By label. One that the run lacks is empty."""
    picking, found, views, forecast = run.picking, yield_of(run), views_of(run), forecast_of(run)
    later = {m: forecast.shells_at(m) if forecast else () for m in MULTIPLES[1:]}
    figures = {
        "Verdict": verdict_line(run) or "No map yet",
        "Symmetry": run.orientation and run.symmetry,
        "Micrographs in use": picking and f"{len(picking.used):,} of {picking.count:,}",
        "Micrographs flagged": picking and f"{sum(map(bool, outlier_reasons(picking))):,}",
        "Picks": f"{run.particles.count:,}",
        "Trusted particles": views and f"{len(select_particles(run, TRUSTED)):,}",
        "Trusted for each micrograph": found and f"{found.each:,.0f}",
        "Evenness of the views (SCF*)": views and f"{views.scf:.2f}",
        "With a tilt": views and views.tilt_deg and f"{views.tilted_scf:.2f} at {views.tilt_deg}°",
        **{f"With {m} times the data": s and shell_text(run, s[1]) for m, s in later.items()},
    }
    return {label: str(value or "") for label, value in figures.items()}


def _classes(name: str, run: Run) -> str:
    if run.classes_2d is None:
        return ""
    gallery = class_gallery(run, run.classes_2d, columns=_CLASS_COLUMNS, most=_BEST_CLASSES)
    return picture(name, gallery.picture)

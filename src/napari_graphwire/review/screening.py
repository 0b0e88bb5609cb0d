"""Whether a grid is worth the night: its yield, its views and the forecast, in words."""

import math
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.maps.forecast import MOST_MULTIPLE, MULTIPLES, Forecast
from napari_graphwire.maps.sampling import scf_star, tilted_poses
from napari_graphwire.micrographs.outliers import outlier_reasons
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.review.captions import shell_text
from napari_graphwire.review.pick_marks import tilt_text
from napari_graphwire.review.plots import Plot, Series

_EVEN_ENOUGH = 0.75  # of SCF*; side views alone, which leave no gap, give 0.81
_TILTS_DEG = 20, 30, 40
_WORTH_A_TILT = 1.15  # a smaller gain is lost to the thicker ice
_VIEWS_PER_SHELL, _SHELLS = 40, (5, 30)  # with fewer views, chance gaps would lower SCF*


class Views(NamedTuple):
    """SCF* as it is, and at the least tilt that evens the views; 0° if none is worth it."""

    scf: float
    tilt_deg: int
    tilted_scf: float


class Yield(NamedTuple):
    """Of the micrographs that the particles were cut from."""

    micrographs: int
    picks: int
    trusted: int

    @property
    def each(self) -> float:
        return self.trusted / self.micrographs


def yield_of(run: Run) -> Yield | None:
    """None without micrographs, or a reliable map to trust their picks."""
    cut, found = run.extraction, run.orientation
    if not (cut and found and found.reliable):
        return None
    trusted = int(np.count_nonzero(found.trust >= TRUSTED))
    return Yield(len(np.unique(cut.places[:, 0])), len(cut.places), trusted)


def views_of(run: Run) -> Views | None:
    """Of the first class, if it is reliable."""
    if not ((found := run.of_class(1).orientation) and found.reliable):
        return None
    rows, group = found.weight > 0, symmetry_group(found.symmetry)
    poses, weight = found.poses[rows], found.weight[rows]
    shell = float(np.clip(weight.sum() * len(group) / _VIEWS_PER_SHELL, *_SHELLS))
    scf = scf_star(poses, weight, group, shell)
    if scf < _EVEN_ENOUGH and not (run.picking and tilt_text(run.picking)):
        for tilt in _TILTS_DEG:
            if (
                tilted := scf_star(tilted_poses(poses, tilt), weight, group, shell)
            ) >= _EVEN_ENOUGH:
                break
        if tilted >= _WORTH_A_TILT * scf:
            return Views(scf, tilt, tilted)
    return Views(scf, 0, scf)


def forecast_of(run: Run) -> Forecast | None:
    return run.reconstruction.forecast if run.reconstruction else None


def screening_text(run: Run) -> str:
    """One paragraph. Empty for particles, unless a forecast was asked for."""
    if not (run.picking or run.settings.forecast):
        return ""
    parts = _yield_text(run), _views_text(run), forecast_text(run, run.settings.target_resolution)
    return " ".join(filter(None, parts))


def turn_text(run: Run) -> str:
    """What a watch has after working on all the particles."""
    if run.orientation is None:
        count = len(run.classes_2d.quality) if run.classes_2d else 0
        return f"Found {count} 2D classes among {run.particles.count:,} picks."
    if not run.orientation.reliable:
        return f"No reliable map from {run.particles.count:,} picks. {run.orientation.reason}"
    return f"The map is reliable, in {run.symmetry}. {screening_text(run)}"


def _yield_text(run: Run) -> str:
    if (picking := run.picking) is None:
        return ""
    flagged = sum(map(bool, outlier_reasons(picking)))
    flags = f" Of all {picking.count:,}, {flagged:,} {'is' if flagged == 1 else 'are'} flagged."
    if found := yield_of(run):
        return (
            f"Each of {found.micrographs:,} micrographs gives {found.each:,.0f} trusted particles "
            f"on average, which is {found.trusted / found.picks:.0%} of the picks."
        ) + flags * bool(flagged)
    picked = [index for index in picking.used if picking.stamps[index] in picking.found]
    text = "No micrograph has been picked yet."
    if picked:
        each = picking.figures["picks"][picked].mean()
        text = f"Each of {len(picked):,} micrographs gives {each:,.0f} picks on average."
    rest = "The yield, the views and the forecast need a reliable map, and there is none yet."
    return f"{text}{flags * bool(flagged)} {rest}"


def _views_text(run: Run) -> str:
    if (views := views_of(run)) is None:
        return ""
    figure = f"(SCF* {views.scf:.2f})"
    if views.scf >= _EVEN_ENOUGH:
        return f"The views are even enough {figure}, so a tilt would not help."
    if run.picking and (tilt := tilt_text(run.picking)):
        return f"The views are uneven {figure}, although the stage is {tilt.lower()}."
    if not views.tilt_deg:
        return f"The views are uneven {figure}, but a tilt would gain little."
    return (
        f"The views are uneven {figure}. A tilt of {views.tilt_deg}° would raise that to "
        f"{views.tilted_scf:.2f}, which is worth up to {views.tilted_scf / views.scf:.1f} times as "
        "many particles."
    )


def forecast_text(run: Run, target_angstrom: float | None) -> str:
    if (forecast := forecast_of(run)) is None:
        if shell := run.resolution_shell:
            size = " at the working size" * (run.map_box < run.particles.box)
            return f"The map reaches {shell_text(run, shell)}{size}. There is no forecast yet."
        return "There is no forecast, as no resolution is stated." * run.settings.forecast
    text = f"The map reaches {shell_text(run, forecast.shells[-1])}"
    if forecast.is_at_limit:
        return f"{text}, the Nyquist limit of its pixels, so only finer pixels would give more."
    if not forecast.slopes:
        return f"{text}. Its subsets show no steady gain, so they support no forecast."
    shells = [forecast.shells_at(multiple)[1] for multiple in MULTIPLES[1:]]
    later = [shell_text(run, shell) + " (Nyquist)" * (shell >= forecast.limit) for shell in shells]
    text += ". With {}, {} and {} times the data, expect {}, {} and {}.".format(
        *MULTIPLES[1:], *later
    )
    return f"{text} {needed_text(run, target_angstrom)}" if target_angstrom else text


def needed_text(run: Run, angstrom: float) -> str:
    """How much data a resolution takes. Empty where the forecast cannot tell."""
    if not ((forecast := forecast_of(run)) and forecast.slopes and run.field_of_view):
        return ""
    shell, found = run.field_of_view / angstrom, yield_of(run)
    if shell <= forecast.shells[-1]:
        return f"It has passed {angstrom:g} Å already."
    if shell > forecast.limit:
        return f"No number would give {angstrom:g} Å, which lies past Nyquist."
    now, unit = (found.micrographs, "micrographs") if found else (forecast.counts[-1], "particles")
    least, likely, most = (
        f"{float(f'{math.ceil(now * multiple):.2g}'):,.0f}" if multiple < math.inf else ""
        for multiple in forecast.multiples_for(shell)
    )
    if not likely:
        return f"{angstrom:g} Å would take over {MOST_MULTIPLE} times as many {unit}."
    bounds = f"from {least} to {most}" if most else f"at least {least}, and perhaps far more"
    return f"{angstrom:g} Å takes about {likely} {unit} in all ({bounds})."


def forecast_rows(run: Run) -> list[dict[str, object]] | None:
    """For summary.json. Resolutions are None where the points support none."""
    if not (run.settings.forecast and run.orientation and run.reconstruction):
        return None
    forecast, width, found = forecast_of(run), run.field_of_view or 0, yield_of(run)
    trusted = int(np.count_nonzero(run.orientation.trust >= TRUSTED))
    trusted = int(forecast.counts[-1]) if forecast else trusted
    rows: list[dict[str, object]] = []
    for multiple in MULTIPLES:
        shells = forecast.shells_at(multiple) if forecast else ()
        lengths = [round(width / shell, 2) for shell in shells]  # the worst first
        rows.append(
            {
                "particles": multiple * trusted,
                "resolution_angstrom": lengths[1] if lengths else None,
                "range_angstrom": lengths[::-2] or None,
                "micrographs": found and multiple * found.micrographs,
            }
        )
    return rows


def forecast_plot(run: Run) -> Plot | None:
    """The square of the frequency by the logarithm of the count, which makes a straight line."""
    if (forecast := forecast_of(run)) is None or not (width := run.field_of_view):
        return None
    counts = forecast.counts
    series = [
        Series("measured", np.log10(counts), (forecast.shells / width) ** 2, "kept", dots=True)
    ]
    multiples = np.geomspace(1, MULTIPLES[-1], 21)
    if forecast.shells_at(MULTIPLES[-1]):
        least, likely, most = (np.transpose(list(map(forecast.shells_at, multiples))) / width) ** 2
        x = np.log10(counts[-1] * multiples)
        series.append(Series("range", np.r_[x[::-1], x], np.r_[least[::-1], most], "neutral"))
        series.append(Series("forecast", x, likely, "removed"))
    top = max(each.y.max() for each in series)
    periods = [float(f"{(top * step / 4) ** -0.5:.2g}") for step in range(1, 5)]
    marks = [float(f"{n:.2g}") for n in (counts[0], counts[-1], counts[-1] * MULTIPLES[-1])]
    return Plot(
        "forecast",
        "Resolution by the number of particles",
        "trusted particles",
        "resolution (Å)",
        tuple(series),
        ticks=tuple((math.log10(n), _short(n)) for n in marks),
        y_ticks=tuple((period**-2, f"{period:g}") for period in periods),
    )


def _short(count: float) -> str:
    return f"{count / 1000:g}k" if count >= 1000 else f"{count:g}"

"""The numbers behind each plot of a run, for any way of drawing them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Status, final_degree
from napari_graphwire.maps.fsc import GOLD_STANDARD
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.accuracy import (
    GOOD_DEG,
    SPURIOUS_DEG,
    edge_truth,
    precision_recall,
    reference_angles,
)
from napari_graphwire.review.captions import (
    cuts_text,
    directions_text,
    gain_text,
    resolution_text,
    status_counts,
)
from napari_graphwire.review.placed_graph import LEAST_WEIGHT, PlacedGraph, graph_kinds
from napari_graphwire.review.view_map import from_angles, view_density
from napari_graphwire.sorting.neighbourhoods import THRESHOLDS

SCORE_BINS = np.linspace(0, 1, 51)


@dataclass(frozen=True, eq=False)
class Series:
    """A curve or, with `steps`, a histogram whose `x` are the centres of equal bins.

    `role` is a key of `colors.COLORS`.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    role: str
    steps: bool = False
    dots: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    """One plot.

    Attributes:
        name: Fit for a file name.
        note: The plot's result in a line.
        grid: In place of series, (tilt, rot) cells from tilt 0 to 180 and rot -180 to 180.
        ticks, y_ticks: Places and labels for an axis, where plain numbers will not do.
        level: The height of a guide line.
        log_y: Counts span decades, and read best on a logarithmic axis.
        quantity: What the cells of `grid` hold.
    """

    name: str
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...] = ()
    note: str = ""
    grid: np.ndarray | None = None
    ticks: tuple[tuple[float, str], ...] = ()
    level: float | None = None
    log_y: bool = False
    quantity: str = "density"
    y_ticks: tuple[tuple[float, str], ...] = ()

    @property
    def shades(self) -> np.ndarray:
        """`grid` from 0 to 1. An even spread of views, or an even resolution, is in the middle."""
        assert self.grid is not None
        if self.quantity == "density":
            return self.grid / max(self.grid.max(), 2)
        middle = float(np.median(self.grid))
        return 0.5 + (self.grid - middle) / (2 * max(np.abs(self.grid - middle).max(), middle / 4))


def edge_plots(run: Run, placed: PlacedGraph) -> list[Plot]:
    """Angles use reference poses where there are any, and never poses that made the graph."""
    angles, plots = reference_angles(run, placed.graph), [gain_plot(run)]
    if angles is not None:
        plots.append(_angle_plot(placed, angles, "the input's poses"))
    elif placed.layout == "estimated" and placed.kind != "poses" and "poses" in graph_kinds(run):
        plots.append(_angle_plot(placed, placed.lengths, "the refined poses"))
    plots += [_accuracy_plot(run, placed), *graph_plots(placed)]
    return [plot for plot in plots if plot is not None]


def gain_plot(run: Run) -> Plot | None:
    if run.gain is None:
        return None
    series = (Series("rewired", THRESHOLDS, run.gain.by_threshold, "kept"),)
    note, title = gain_text(run.gain), "Gain of the averages"
    return Plot("gain", title, "threshold", "gain over the first graph", series, note, level=1)


def map_plots(run: Run) -> list[Plot]:
    """The plots that each class of a mixture has of its own."""
    plots = fsc_plot(run), coverage_plot(run), _directional_plot(run)
    return [plot for plot in plots if plot is not None]


def graph_plots(placed: PlacedGraph) -> list[Plot]:
    """The plots that need no particles."""
    plots = [_score_plot(placed), _round_plot(placed), _degree_plot(placed)]
    return [plot for plot in plots if plot is not None]


def plot_table(plot: Plot) -> pd.DataFrame:
    """A plot's numbers, one line for each point."""
    if plot.grid is not None:
        rot, tilt = _grid_centres(plot.grid.shape)
        columns = {plot.x_label: rot, plot.y_label: tilt, plot.quantity: plot.grid}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return pd.concat(
        pd.DataFrame({"series": series.name, plot.x_label: series.x, plot.y_label: series.y})
        for series in plot.series
    )


def histogram(name: str, values: np.ndarray, bins: np.ndarray, role: str) -> Series:
    counts = np.histogram(values[np.isfinite(values)], len(bins) - 1, (bins[0], bins[-1]))[0]
    return Series(name, (bins[1:] + bins[:-1]) / 2, counts, role, steps=True)


def _angle_plot(placed: PlacedGraph, angles: np.ndarray, basis: str) -> Plot:
    before, after = angles[: placed.first_count], angles[placed.edges.status != Status.REMOVED]
    bins = np.linspace(0, 180, 61)
    series = histogram("before", before, bins, "removed"), histogram("after", after, bins, "kept")
    wrong = [
        np.count_nonzero(part > SPURIOUS_DEG) / (np.count_nonzero(~np.isnan(part)) or 1)
        for part in (before, after)
    ]
    note = (
        f"By {basis}, {wrong[0]:.1%} of the edges span over {SPURIOUS_DEG}° before rewiring, and "
        f"{wrong[1]:.1%} after"
    )
    x_label = "angle between views (°)"
    return Plot("angles", "Angle across edges", x_label, "edges", series, note, log_y=True)


def _score_plot(placed: PlacedGraph) -> Plot | None:
    if not placed.scored:
        return None
    scores = placed.edges.score[: placed.first_count]
    cut = placed.edges.status[: placed.first_count] == Status.REMOVED
    series = (
        histogram("removed", scores[cut], SCORE_BINS, "removed"),
        histogram("kept", scores[~cut], SCORE_BINS, "kept"),
    )
    note = cuts_text(status_counts(placed.edges.status))
    return Plot("scores", "Scores", "score", "edges", series, note, log_y=True)


def _round_plot(placed: PlacedGraph) -> Plot | None:
    if not placed.round_count:
        return None
    rounds = np.arange(1, placed.round_count + 1)
    cut, added = (placed.edges.per_round(status) for status in (Status.REMOVED, Status.ADDED))
    series = (
        Series("cut", rounds, cut, "removed", True),
        Series("added", rounds, added, "added", True),
    )
    note = f"{cuts_text(status_counts(placed.edges.status))}, in {placed.round_count:,} rounds"
    shown = series if added.any() else series[:1]
    return Plot("rounds", "Edges cut per round", "round", "edges", shown, note)


def _degree_plot(placed: PlacedGraph) -> Plot:
    before = placed.graph.select(slice(placed.first_count)).degree()
    before = before[before > 0] if before.any() else before  # The first graph may join a subset.
    after = final_degree(placed.edges)
    most = max(before.max(), after.max())
    width = most // 60 + 1
    bins = np.arange(0, most + width + 1, width) - 0.5
    series = histogram("before", before, bins, "removed"), histogram("after", after, bins, "kept")
    note = (
        f"A median of {np.median(before):.0f} edges before, {np.median(after):.0f} after; "
        f"{np.count_nonzero(after == 0):,} nodes have none"
    )
    return Plot("degrees", "Edges per node", "edges at a node", "nodes", series, note)


def _accuracy_plot(run: Run, placed: PlacedGraph) -> Plot | None:
    truth = edge_truth(run)
    if truth is None or not placed.scored or not truth[1].any():
        return None
    scores = placed.edges.score[: placed.first_count]
    curves = np.array([precision_recall(scores < level, *truth) for level in SCORE_BINS])
    series = (
        Series("precision", SCORE_BINS, curves[:, 0], "kept"),
        Series("recall", SCORE_BINS, curves[:, 1], "removed"),
    )
    cut = placed.edges.status[: placed.first_count] == Status.REMOVED
    note = f"Spurious: over {SPURIOUS_DEG}°. Good: under {GOOD_DEG}°"
    if cut.any():
        note = (
            "The cuts have precision {:.1%} and recall {:.1%}. ".format(
                *precision_recall(cut, *truth)
            )
            + note
        )
    title = "Precision and recall"
    return Plot("precision-recall", title, "threshold", "share", series, note)


def fsc_plot(run: Run) -> Plot | None:
    result = run.reconstruction
    if result is None:
        return None
    width = run.particles.box * (run.pixel_size or 1)
    frequency = np.arange(len(result.fsc)) / width
    series = [Series("half maps", frequency[1:], result.fsc[1:], "kept")]
    if result.reference_fsc is not None:
        series.append(Series("reference", frequency[1:], result.reference_fsc[1:], "removed"))
    if result.model is not None:
        series.append(Series("model", frequency[1:], result.model.fsc[1:], "added"))
    return Plot(
        "fsc",
        "Fourier shell correlation",
        f"1 / resolution ({'Å' if run.pixel_size else 'pixels'})",
        "FSC",
        tuple(series),
        f"Resolution {resolution_text(run)}",
        ticks=resolution_ticks(frequency[-1]),
        level=GOLD_STANDARD,
    )


def resolution_ticks(last: float) -> tuple[tuple[float, str], ...]:
    """For an axis of frequencies up to the `last`."""
    periods = [float(f"{5 / (step * last):.2g}") for step in range(1, 6)]
    return tuple((1 / period, f"1/{period:g}") for period in periods)


def coverage_plot(run: Run) -> Plot | None:
    if run.orientation is None:
        return None
    directions = run.orientation.poses[run.orientation.weight > LEAST_WEIGHT, 2]
    return views_plot(directions, symmetry_group(run.symmetry))


def views_plot(directions: np.ndarray, group: np.ndarray) -> Plot | None:
    """The density of (n, 3) viewing directions, by rot and tilt."""
    if not np.isfinite(directions).any():
        return None
    density = view_density(directions, group, from_angles(*_grid_centres((36, 72))))
    note = f"{density.min():.1f} (dark) to {density.max():.1f} (bright) times the uniform density"
    return Plot("coverage", "View distribution", "rot (°)", "tilt (°)", note=note, grid=density)


def _directional_plot(run: Run) -> Plot | None:
    if run.reconstruction is None or not (text := directions_text(run)):
        return None
    note, shells = f"{text}; brighter is finer", run.reconstruction.directional_shells
    title = "Resolution by direction"
    return Plot(
        "directions", title, "rot (°)", "tilt (°)", note=note, grid=shells, quantity="shell"
    )


def _grid_centres(shape: tuple[int, ...]) -> list[np.ndarray]:
    tilt, rot = ((np.arange(count) + 0.5) / count for count in shape)
    return list(np.meshgrid(360 * rot - 180, 180 * tilt))

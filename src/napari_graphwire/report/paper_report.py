"""The paper's figures, as one self-contained HTML page."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.structures import Status
from napari_graphwire.images.fourier import resample
from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.report.figures import drawn, graph_figure, picture
from napari_graphwire.report.page import heading, page, paragraph, section, table
from napari_graphwire.report.trials import ANGLE_BINS, METHODS, Outcome, Plan
from napari_graphwire.review.accuracy import GOOD_DEG, SPURIOUS_DEG
from napari_graphwire.review.colors import COLORS
from napari_graphwire.review.plots import Plot, Series
from napari_graphwire.scorer.priors import rewire_with_prior
from napari_graphwire.simulate.manifolds import paper_toy

_SMALL_BOX, _PICTURE_BOX = 50, 160
_MEAN_SHELLS, _COVERED_EDGES = 20, 10
_METHOD_ROLES = dict(zip(METHODS, ("neutral", "removed", "kept"), strict=True))
_OBLIQUE = np.array([[1, 0], [0, 0.6], [0, 0.8]])

Trials = Mapping[str, Outcome]


def paper_report(
    map_name: str,
    truth: np.ndarray,
    plan: Plan,
    trials: Mapping[tuple[float, str], Outcome | str],
    progress: Progress = silent,
) -> str:
    """`trials` holds, for each SNR and method, a trial or the reason why there is none."""
    by_snr = {
        f"SNR {snr:g}": {
            method: trial for method in METHODS if isinstance(trial := trials[snr, method], Outcome)
        }
        for snr in plan.snrs
    }
    failures = [
        paragraph(f"{method} failed at SNR {snr:g}. {cause}", "bad")
        for (snr, method), cause in trials.items()
        if isinstance(cause, str)
    ]
    done = [(snr, *item) for snr, group in by_snr.items() for item in group.items()]
    return page(
        f"Manifold rewiring, repeated on {map_name}",
        paragraph(
            "The experiment of Debarnot, Kishore, Shi and Dokmanic, Manifold Rewiring for "
            f"Unlabeled Imaging: {plan.count:,} projections of {plan.box} px in white noise, with "
            f"K = {plan.neighbors}. mfvdm is the paper's baseline, paper rewires that graph with "
            "the paper's scorer, and default is this program's own method."
        ),
        paragraph(
            f"Common lines use {plan.trusted:,} trusted images here. The paper gives them 1,000, "
            "from 10,000 projections of 129 px with K = 50. Images are binned to the working box "
            "here, and the first graph comes from aligned distance, not the bispectrum."
        ),
        *failures,
        heading("Graphs"),
        table(
            ([snr, method, *_graph_figures(trial)] for snr, method, trial in done),
            ["", "method", "median angle", "spurious", "covered", "AUC"],
        ),
        paragraph(
            "Angles are between the true views that an edge joins, in the first graph and the "
            "last; the default method starts without MFVDM and ends with edges from its poses. "
            f"Spurious: over {SPURIOUS_DEG}°. Covered: nodes left with {_COVERED_EDGES} edges or "
            f"more. AUC: edges under {GOOD_DEG}° against spurious ones, where there are any."
        ),
        heading("Images, poses and maps"),
        table(
            ([snr, method, *_map_figures(trial, truth)] for snr, method, trial in done),
            ["", "method", "denoised error", "posed", "pose error", "mean FSC", "shell at 0.5"],
        ),
        paragraph(
            "Denoised error: squared error over signal power. Pose error: the median. FSC: with "
            f"the true map; the mean is over shells 1 to {_MEAN_SHELLS}."
        ),
        section("Edges cut per round", *(_cuts_plot(*item) for item in by_snr.items())),
        section("Edges per node", *(_degree_plot(*item) for item in by_snr.items())),
        section("True angle across edges", *(_angle_plot(*item) for item in by_snr.items())),
        *(
            section(title, *(_fsc_plot(*item, truth, box) for item in by_snr.items()))
            for title, box in (
                (f"FSC with the true map at its full size, {len(truth)} px", len(truth)),
                (f"FSC with both maps resampled to {_SMALL_BOX} px", _SMALL_BOX),
            )
        ),
        heading("Volumes"),
        paragraph("Each is aligned to the true map, and its surface encloses the same volume."),
        *(_volumes(*item, truth) for item in by_snr.items()),
        *_toy_sections(plan, progress),
        paragraph(f"napari-graphwire {__version__}, seed {plan.seed}."),
    )


def _graph_figures(trial: Outcome) -> list[str]:
    below = trial.angles.cumsum(axis=1) / trial.angles.sum(axis=1, keepdims=True)
    medians = [np.interp(0.5, shares, ANGLE_BINS[1:]) for shares in below]
    spurious = [1 - np.interp(SPURIOUS_DEG, ANGLE_BINS[1:], shares) for shares in below]
    return [
        "{:.2f}° → {:.2f}°".format(*medians),
        "{:.2%} → {:.2%}".format(*spurious),
        f"{np.mean(trial.degrees[1] >= _COVERED_EDGES):.1%}",
        "" if np.isnan(trial.auc) else f"{trial.auc:.2f}",
    ]


def _map_figures(trial: Outcome, truth: np.ndarray) -> list[str]:
    curve = fsc(trial.volume, truth)
    return [
        f"{trial.denoised_error:.3f}",
        f"{len(trial.pose_errors):,}",
        f"{np.median(trial.pose_errors):.1f}°",
        f"{curve[1 : _MEAN_SHELLS + 1].mean():.2f}",
        f"{crossing(curve, 0.5):.1f}",
    ]


def _curves(
    title: str, x_label: str, y_label: str, curves: dict, steps: bool = False, **more: Any
) -> str:
    """A figure of (x, y) curves by method."""
    series = (Series(name, x, y, _METHOD_ROLES[name], steps) for name, (x, y) in curves.items())
    return drawn(Plot(title, title, x_label, y_label, tuple(series), **more))


def _cuts_plot(title: str, trials: Trials) -> str:
    cutting = {method: trial for method, trial in trials.items() if trial.cuts.any()}
    series = {name: (np.arange(len(t.cuts)) + 1, t.cuts) for name, t in cutting.items()}
    note = "; ".join(
        f"{name}: {t.cuts.sum():,} in {len(t.cuts)} rounds" for name, t in cutting.items()
    )
    return _curves(title, "round", "edges cut", series, log_y=True, note=note)


def _degree_plot(title: str, trials: Trials) -> str:
    most = max((np.percentile(trial.degrees[1], 99.9) for trial in trials.values()), default=0)
    bins = np.arange(0, most + 4, 2)
    series = {
        name: (bins[:-1] + 0.5, np.histogram(t.degrees[1], bins)[0]) for name, t in trials.items()
    }
    return _curves(title, "edges at a node", "nodes", series, steps=True)


def _angle_plot(title: str, trials: Trials) -> str:
    """Densities in bins of half a degree, up to the angle that counts as spurious."""
    merged = 5
    borders = ANGLE_BINS[: np.searchsorted(ANGLE_BINS, SPURIOUS_DEG) + 1 : merged]
    series = {}
    for method, trial in trials.items():
        counts = trial.angles[1].reshape(-1, merged).sum(axis=1)
        density = counts / counts.sum() / borders[1]
        series[method] = (borders[1:] - borders[1] / 2, density[: len(borders) - 1])
    return _curves(title, "angle (°)", "share per degree", series)


def _fsc_plot(title: str, trials: Trials, truth: np.ndarray, box: int) -> str:
    shells = np.arange(1, min(box, len(truth)) // 2)
    series = {
        method: (shells, fsc(resample(trial.volume, box, 3), resample(truth, box, 3))[shells])
        for method, trial in trials.items()
    }
    return _curves(title, "shell", "FSC", series, level=0.5)


def _volumes(title: str, trials: Trials, truth: np.ndarray) -> str:
    enclosed = float(np.mean(truth > 0.25 * truth.max()))
    volumes = [truth, *(trial.volume for trial in trials.values())]
    strip = np.hstack([_surface(volume, enclosed) for volume in volumes])
    return picture(f"{title}, from left to right: the true map, {', '.join(trials)}", strip)


def _surface(volume: np.ndarray, enclosed: float) -> np.ndarray:
    """A shaded (height, width, 3) uint8 view down z of the densest share `enclosed` of a map."""
    fine = resample(volume, _PICTURE_BOX, 3)
    inside = fine > np.quantile(fine[::2, ::2, ::2], 1 - enclosed)
    depth = inside.argmax(axis=0)
    normal = np.stack([np.take_along_axis(slope, depth[None], 0)[0] for slope in np.gradient(fine)])
    light = np.tensordot([0.87, 0.35, 0.35], normal, 1) / (np.linalg.norm(normal, axis=0) + 1e-30)
    shade = (0.25 + 0.75 * light.clip(0, 1)) * (1.15 - 0.6 * depth / _PICTURE_BOX)
    colored = shade[..., None].clip(0, 1) * [175, 205, 235]
    return np.where(inside.any(axis=0)[..., None], colored, 255).astype(np.uint8)


def _toy_sections(plan: Plan, progress: Progress) -> list[str]:
    noisy, rewired = [], []
    for index, key in enumerate(plan.toys):
        progress("Rewiring the toy graphs", index / len(plan.toys))
        toy = paper_toy(key, plan.seed)
        graph, xy = toy.graph, toy.points @ _OBLIQUE if toy.points.shape[1] == 3 else toy.points
        kept = rewire_with_prior(graph, toy.prior, seed=plan.seed).status == Status.KEPT
        colors = np.where(toy.spurious, COLORS["removed"], COLORS["kept"])
        noisy.append(graph_figure(toy.title, xy, graph, colors))
        title = (
            f"Cut: {np.mean(~kept[toy.spurious]):.0%} of random edges, "
            f"{np.mean(~kept[~toy.spurious]):.1%} of true ones"
        )
        rewired.append(graph_figure(title, xy, graph.select(kept), colors[kept]))
    # Three to a row, so that each rewired graph lies under its noisy one.
    figures = [f for i in range(0, len(noisy), 3) for f in noisy[i : i + 3] + rewired[i : i + 3]]
    return [
        section("Toy graphs", *figures),
        paragraph("Random edges are orange. Each scorer is trained on noisy graphs of its prior."),
    ]

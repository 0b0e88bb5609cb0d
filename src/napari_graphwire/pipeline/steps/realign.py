"""The second half of the score step: centre the particles on their neighbours, and score again."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.in_plane import match_pairs
from napari_graphwire.graph.proposals import with_affinities
from napari_graphwire.graph.transport import neighbor_means
from napari_graphwire.pipeline.edge_weights import relative_scores
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.particle_results import Realigned
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import build_graph, graph_members, signal_graph
from napari_graphwire.pipeline.steps.prepare import described, given_shifts, observations
from napari_graphwire.pipeline.steps.score import score_edges, with_whole_graph
from napari_graphwire.poses.problem import Problem
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.scoring import Scorer, load_scorer
from napari_graphwire.sorting.realignment import lone_particles, polished, realign

# Particles that the first centring moved by less, in radii, came centred. Laying those on their
# centre of mass gains nothing, and makes the views of a round molecule look more alike.
_CENTRED = 0.07
_FEWEST = 200  # particles; the averages of fewer are too noisy to centre on


def score_realigned(run: Run, _: Handover, progress: Progress) -> Run:
    """Particles that came centred are left alone."""
    prepared, first = run.prepared, run.graph
    assert prepared is not None and first is not None and run.scores is not None
    box, centres, rows = prepared.box, given_shifts(run.particles), graph_members(run)
    squares = np.sum((prepared.origins - centres * box)[rows] ** 2, axis=1)
    is_centred = np.sqrt(squares.mean()) < _CENTRED * prepared.radius_px
    if run.settings.method != "default" or is_centred or len(rows) < _FEWEST:
        return run
    problem = centring_problem(run)
    how = first, relative_scores(run.scores), run.settings.seed, span(progress, 0, 0.4)
    shifts, contrasts = realign(problem, prepared.origins / box, *how)

    second = centred(run, shifts)
    second = replace(second, graph=build_graph(second, span(progress, 0.4, 0.65)))
    scores, data = score_edges(second, span(progress, 0.65, 0.85)), signal_graph(second)
    assert second.graph is not None
    weight = relative_scores(scores)
    shifts = polished(problem, shifts, second.graph, np.sqrt(weight))
    fit = lone_particles(problem, shifts, second.graph, weight, contrasts)

    # An edge that only the first graph has is aligned anew, and scored like a proposal.
    old, k = first.among(rows)[0], data.frequencies
    means = neighbor_means(data.arcs, scores, data.signals, k, own=1.0)
    angle = match_pairs(means[old.source], means, k, old.target[:, None], old.mirrored[:, None])[1]
    old = with_affinities(replace(old, angle=angle[:, 0]), data.signals, k, data.offset)
    both = replace(data, graph=data.graph.extended(old))
    others = load_scorer(run.settings.scorer), scores
    scores = with_whole_graph(_with_proposed, both, others, span(progress, 0.9, 1))
    order = both.graph.rows_of(old.extended(data.graph))
    graph = both.graph.select(order).renumbered(rows, len(problem))
    scores = scores[order]
    # The two scores of a first edge err in different ways, so their mean beats either.
    odds = logit(np.clip([run.scores, scores[: first.edge_count]], 1e-6, 1 - 1e-6))
    scores[: first.edge_count] = expit(odds.mean(axis=0))
    scores *= np.sqrt(fit[graph.source] * fit[graph.target])
    moves = (shifts * box - prepared.origins).astype(np.float32)
    realigned = Realigned(moves, fit, graph, scores)
    return replace(run, scores=scores[: first.edge_count], realigned=realigned)


def centring_problem(run: Run) -> Problem:
    assert run.prepared is not None
    observed, count = observations(run, run.prepared), run.particles.count
    usable, half = np.isin(np.arange(count), graph_members(run)), np.zeros(count, np.int8)
    radius = run.prepared.radius_px / run.prepared.box
    return Problem(observed, radius, "C1", given_shifts(run.particles), usable, half)


def _with_proposed(
    data: SignalGraph, scorer: Scorer, known: np.ndarray, progress: Progress = silent
) -> np.ndarray:
    progress("Scoring edges", 0.0)
    return np.concatenate([known, scorer.score_proposed(data, known)])


def as_realigned(run: Run) -> Run:
    """`run` as if it had begun with its realigned particles, and with all the edges they gave."""
    if (found := run.realigned) is None:
        return run
    assert run.prepared is not None
    moved = centred(run, run.graph_origins / run.prepared.box)
    realigned = replace(found, moves=np.zeros_like(found.moves))
    return replace(moved, graph=found.graph, scores=found.scores, realigned=realigned)


def centred(run: Run, shifts: np.ndarray) -> Run:
    """With its particles described at (count, 2) shifts, in fractions of the box."""
    prepared = run.prepared
    assert prepared is not None
    radius, box = prepared.radius_px / prepared.box, prepared.box
    fields = described(observations(run, prepared), shifts, radius, box, graph_members(run))
    return replace(run, prepared=replace(prepared, **fields))

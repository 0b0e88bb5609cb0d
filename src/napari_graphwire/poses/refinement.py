"""The schedule of refinement: each half's particles against its own map, until the poses settle."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.core.iterations import Iteration, watcher
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.maps.fsc import crossing
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.poses.engine import Round, Schedule, maximisation, run_schedule
from napari_graphwire.poses.expectation import Matcher, Reach, near_offsets
from napari_graphwire.poses.fits import SHIFT_TAILS, Fits, Priors, recentred
from napari_graphwire.poses.junk import fit_figures, fitted_populations, not_empty
from napari_graphwire.poses.matching import SURE_VIEW, Search
from napari_graphwire.poses.model import Model, relative_weights
from napari_graphwire.poses.overlaps import LOOSE_PICKS, typical_score, with_overlaps
from napari_graphwire.poses.pose_graph import TRUSTED

MAX_ROUNDS = 30
FINE_VIEWS = 500
_SURE = 0.98  # a particle with this trust is only polished, not searched again
_MOVED_DEG = 8.0  # unless it has just moved so far


_GLOBAL_UNTIL = 6  # so many rounds look for particles that are far off centre
_TRIAL_SIZE, _FOUND_FAR = 150, 0.02  # all doubtful ones are, if this share of so many moves far
_FAR = 0.2  # in particle radii
_DOUBTFUL_TRUST, _DOUBTFUL_CONTRAST = 0.9, 0.7  # below either, a particle is searched globally
_SURELY_JUNK = 0.01  # the probability of a particle below which a box is seldom searched again
_SETTLED, _PATIENCE = 0.02, 14  # it goes on while this share of the poses moves, so many rounds
_STALLED_ROUNDS, _UNSURE = 3, 0.7  # so many are compared with those before, under this certainty
_LEAST_GAIN = 10.0  # of `_shared_information`, which noise alone does not reach
_LEAST_TRUSTED_GAIN = 0.05  # of the trusted share of the boxes, summed likewise over those rounds
_POOLED_ROUNDS = 4  # the last round matches against the mean map of so many
_BAND_GROWTH = 1.5  # the band grows by this factor while the FSC holds to its end
_SHELLS_AHEAD = 3  # and otherwise reaches so many shells past where the FSC falls
_SHIFT_SPREADS = 0.002, 0.08  # the range of the shifts' prior, as fractions of the box
_CONTRAST_MARGIN = 1.1  # fitted contrasts are shrunk by their prior, so their spread is widened
_CONTRAST_SPREADS = 0.08, 0.3  # the range of the contrasts' prior


def from_coarse_band(model: Model) -> Model:
    """To be refined afresh, with halves that share the least. A shell would melt at that band."""
    if model.problem.polyhedral:
        return model
    return replace(model, shared_shell=model.problem.joined_shell, rounds=0)


def refine(model: Model, progress: Progress = silent) -> Model:
    """A start has seen both halves, so the first round uses only the shells that they share.

    A model that has been refined before goes on at its last band. Particles that have no fit yet
    are searched globally.
    """
    shell = model.maps.shell if model.maps and model.rounds else model.shared_shell
    model = replace(model, rounds=0, doubled=False)
    (model,) = run_schedule([model], _schedule(model, shell, span(progress, 0, 0.9)))
    return _with_overlaps(model, span(progress, 0.9, 1))


def settle(model: Model, progress: Progress = silent) -> Model:
    """The last round alone, for a map that is refined already and has a few particles more."""
    problem, moves = model.problem, model.fits.shifts - model.problem.centres
    spread = np.sqrt(np.average(np.mean(moves**2, axis=1), weights=model.weight))
    model = replace(model, priors=Priors(shift=float(np.clip(spread, *_SHIFT_SPREADS))))
    reached = crossing(model.half_maps(finest := problem.observed.shell).fsc[: finest + 1])
    shell = int(np.clip(next_band(reached, finest), problem.start_shell, finest))
    (model,) = run_schedule([model], _schedule(model, shell, span(progress, 0, 0.9), is_last=True))
    return _with_overlaps(model, span(progress, 0.9, 1))


def _with_overlaps(model: Model, progress: Progress) -> Model:
    if model.priors.shift <= LOOSE_PICKS:
        return model
    assert model.maps
    plan = matching_round(model, model.maps.shell, Reach.GLOBAL)
    matcher = maximisation(model, plan)
    model = with_overlaps(model, matcher, typical_score(model), progress)
    return replace(model, weight=relative_weights(model.trust))


def matching_round(model: Model, shell: int, reach: np.ndarray | int) -> Round:
    """Takes each particle's best fit on its own half's map."""
    problem = model.problem
    search = Search(near_offsets(problem, model.priors.shift), model.priors, candidates=3, steps=2)
    views, joined = FINE_VIEWS * min(len(problem.group), 2), problem.joined_shell
    return Round(shell, reach, search, views, partial(HalfMaps.references, joined_shell=joined))


def _schedule(model: Model, shell: int, progress: Progress, is_last: bool = False) -> Schedule:
    usable = model.problem.usable
    reach = np.where(model.inlier > 0, Reach.LOCAL, Reach.GLOBAL)
    doubtful, looks_far = usable, False
    earlier: list[HalfMaps] = []
    moving, gains = 1.0, []
    for index in range(MAX_ROUNDS):
        stage = span(progress, 1 - 0.75**index, 1 - 0.75 ** (index + 1))
        stage(f"Refining, round {index + 1}", 0.0)
        # A sample of the doubtful particles shows if the next round should search them all.
        far = np.flatnonzero(doubtful & (index < _GLOBAL_UNTIL))
        far = far if looks_far else far[:: max(1, len(far) // _TRIAL_SIZE)]
        reach[far] |= Reach.GLOBAL
        plan = matching_round(model, shell, reach)
        search = replace(plan.search, sure=0 if is_last else SURE_VIEW, whole_pose=is_last)
        plan = replace(plan, search=search, seed=index, progress=stage)
        if not index:  # It keeps the start's shifts, and measures their spread.
            references = partial(HalfMaps.references, joined_shell=model.shared_shell)
            plan = replace(plan, search=replace(search, offsets=NO_OFFSETS), references=references)
        if is_last:
            plan = replace(
                plan, references=partial(_pooled, earlier, min(moving, 1), plan.references)
            )
        before, was_inlier = model.fits, model.inlier
        (model,) = yield replace(plan, weigh=partial(_without_junk, is_last))
        assert model.maps
        problem, fits, inlier = model.problem, model.fits, model.inlier
        reached = crossing(model.maps.fsc[: shell + 1])
        if show := watcher.get():
            show(Iteration(fits.poses[:, 2], model.trust, index + 1, model.maps.rough(), reached))
        if is_last:
            return
        earlier = [model.maps, *earlier][:_POOLED_ROUNDS]

        # The more poses still move, the more slowly the map converges.
        moved = pose_errors_deg(fits.poses, before.poses, problem.group) > _MOVED_DEG
        moving = (moved @ inlier + abs(inlier.sum() - was_inlier.sum())) / inlier.sum()
        wider = min(problem.observed.shell, next_band(reached, shell))
        is_settled = wider <= shell + 2 and index > 1.7 + MAX_ROUNDS * moving**1.5
        # Poses that were not drawn move only while they find a better map, as one of less symmetry.
        taken = inlier * (fits.shift_variance * before.shift_variance > 0)
        is_settled &= index >= _PATIENCE or moved @ taken <= _SETTLED * inlier.sum()
        # Unsure poses never settle. They go on only while each half's map gains on the other's,
        # or while more of them become sure: a faint map can improve more slowly than its FSC shows.
        trusted = float(np.mean(model.trust[usable] >= TRUSTED))
        gains.append((_shared_information(model.maps, problem.joined_shell), trusted))
        certainty = np.average(fits.certainty, weights=inlier)
        if certainty < _UNSURE:
            is_settled = wider <= shell + 2 and _has_stalled(gains[1:])
        is_last = is_settled or index == MAX_ROUNDS - 2
        shell = max(shell, wider, problem.start_shell)

        jump = np.linalg.norm(fits.shifts - before.shifts, axis=1) / problem.radius_fraction
        looks_far = index % 2 == 0 and (jump > _FAR)[far] @ model.trust[far] > _FOUND_FAR * len(far)
        doubtful = is_doubtful(model) & usable
        afresh = moved | (model.trust < _SURE) | (index == 0)
        # Junk is searched again only now and then: a rare view may fit the better map.
        afresh &= (inlier >= _SURELY_JUNK) | (index % 2 == 0) | is_last
        # Where poses are hard to tell, some that were sure on the first maps are wrong.
        afresh |= index % 2 == 0 and certainty < _SURE
        reach = np.where(afresh, Reach.LOCAL, Reach.POLISH)


def _shared_information(maps: HalfMaps, joined_shell: int) -> float:
    """Roughly the log likelihood that each half's map gains on the other half's particles."""
    shells = np.arange(joined_shell + 1, maps.shell + 1)
    return float(-(shells**2) @ np.log1p(-(np.clip(maps.fsc[shells], 0, 0.99) ** 2)))


def _has_stalled(gains: list[tuple[float, float]]) -> bool:
    """From each round's shared information and trusted share."""
    if len(gains) < 2 * _STALLED_ROUNDS:
        return False
    before, latest = np.reshape(gains[-2 * _STALLED_ROUNDS :], (2, -1, 2)).sum(axis=1)
    return bool(np.all(latest - before < (_LEAST_GAIN, _LEAST_TRUSTED_GAIN)))


def _pooled(
    earlier: list[HalfMaps], memory: float, references: Callable, maps: HalfMaps
) -> list[np.ndarray]:
    """`references` of the mean over the latest rounds, in which the noise of the draws cancels."""
    alike = [maps, *(each for each in earlier if each.shell == maps.shell)]
    shares = np.float32(memory) ** np.arange(len(alike), dtype=np.float32)
    halves = zip(*(each.sums for each in alike), strict=True)
    return references(
        replace(maps, sums=[np.tensordot(shares / shares.sum(), h, 1) for h in halves])
    )


def next_band(reached: float, shell: int) -> int:
    """After a round up to `shell`, whose FSC fell at the shell `reached`."""
    return round(_BAND_GROWTH * shell if round(reached) >= shell else reached + _SHELLS_AHEAD)


def is_doubtful(model: Model) -> np.ndarray:
    """(count,) the boxes that are worth a global search."""
    return (model.trust < _DOUBTFUL_TRUST) | (model.fits.contrast < _DOUBTFUL_CONTRAST)


def _without_junk(is_last: bool, classes: list[Model], matchers: list[Matcher]) -> list[Model]:
    """Weighs each box by its trust, and fits the map's centre, its radius and the priors."""
    (model,), (matcher,) = classes, matchers
    problem = model.problem
    figures = fit_figures(problem, model.fits, matcher)
    inlier = fitted_populations(figures, model.inlier.mean()).inlier(figures)
    inlier = np.maximum(inlier * not_empty(model.fits.marginal), 1e-12) * problem.usable
    weight = relative_weights(inlier * (model.fits.certainty if is_last else 1))
    fits = recentred(model.fits, problem, weight)
    drawn, rounds = fits.shift_variance == 0, model.rounds + 1
    priors = _fitted_priors(fits, problem.centres, weight * ~drawn, model.priors)
    if len(near_offsets(problem, priors.shift)) == 1:  # Nothing else would bring these back.
        fits = replace(fits, shifts=np.where(drawn[:, None], problem.centres, fits.shifts))
    model = replace(model, fits=fits, inlier=inlier, weight=weight, priors=priors, rounds=rounds)
    return [model.resized() if rounds == 2 else model]


def _fitted_priors(fits: Fits, centres: np.ndarray, weight: np.ndarray, used: Priors) -> Priors:
    """The spreads of the shifts and the contrasts, for the next round's prior.

    A fitted shift is the true one times k = 1 - posterior variance / prior variance, plus noise.
    Both effects are undone.
    """
    kept = np.clip(1 - fits.shift_variance / used.shift**2, 0.02, 1)
    squares = np.mean((fits.shifts - centres) ** 2, axis=1)
    weight = weight + 1e-9
    variance = np.sum(weight * (squares - kept * fits.shift_variance)) / np.sum(weight * kept**2)
    variance *= (SHIFT_TAILS - 2) / SHIFT_TAILS
    contrast = np.sqrt(np.average((fits.contrast - 1) ** 2, weights=weight))
    return Priors(
        shift=float(np.clip(np.sqrt(max(variance, 0)), *_SHIFT_SPREADS)),
        contrast=float(np.clip(_CONTRAST_MARGIN * contrast, *_CONTRAST_SPREADS)),
    )

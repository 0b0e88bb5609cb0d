"""The focus step: sort the particles by what lies under a mask. Their poses stay as they are."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.focus.mixture import Readings, occupancy, share_errors
from napari_graphwire.focus.region import distinct_copies, reaches_molecule, symmetric_region
from napari_graphwire.focus.result import Focus, MaskClasses
from napari_graphwire.focus.search import (
    Sorting,
    agreement,
    borne_out_change,
    half_modes,
    halves_agree,
    sort_readings,
)
from napari_graphwire.images.fourier import reboxed
from napari_graphwire.motion.detection import Variation
from napari_graphwire.motion.modes import Modes
from napari_graphwire.motion.prior import Likelihoods
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.masking import as_shown, given_region
from napari_graphwire.pipeline.optional import optional
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import held_model
from napari_graphwire.pipeline.steps.motion import placed_states
from napari_graphwire.pipeline.steps.reconstruct import reconstruct
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.sorting.classes_3d import MIN_CLASS

_FEWEST = 4 * MIN_CLASS  # trusted subunits
_MOST_FITTED = 12_000  # subunits give the modes; all are then read along them
_MOST_COUNTED = 15_000  # of each half set give the classes' centres and shares
_SORTING = "The sorting under the mask"


def focus(run: Run, handover: Handover, progress: Progress) -> Run:
    """Whatever stands in its way is told in the result, so that the rest of the run is kept."""
    found, failures = Focus("The particles were not sorted under the mask.", {}), list[str]()
    with optional(_SORTING, failures):
        run = replace(run, region=_region(run, handover, span(progress, 0, 0.05)))
        found = _focus(run, span(progress, 0.05, 1))
    return _with_classes(replace(run, focus=found)).with_failures("focus", failures)


def _region(run: Run, handover: Handover, progress: Progress) -> np.ndarray:
    """In the hand of the poses, which an atomic model may flip the map away from."""
    settings = run.settings
    if run.has_only_saved_mask:
        assert run.region is not None
        return run.region
    if settings.model:
        plain = replace(
            run, settings=settings.model_copy(update={"map_box": None, "forecast": False})
        )
        run = reconstruct(plain, handover, progress)
    region = given_region(run, settings)
    assert region is not None
    return as_shown(run, region)


def _focus(run: Run, progress: Progress) -> Focus:
    found, region, wanted = run.orientation, run.region, run.settings.mask_classes
    assert found and run.prepared and region is not None
    if not found.reliable:
        return Focus("Nothing was sorted under the mask, as the map is not reliable.", {})
    if not reaches_molecule(region, found.radius_px / run.prepared.box):
        raise GraphwireError(
            "The mask lies outside the molecule, so there is one class. Make it on this run's map"
        )
    if wanted == 1:
        return Focus("The mask confines the search for motion.", {})
    group = symmetry_group(found.symmetry)
    copies = distinct_copies(region, group)
    model = held_model(run, -(-_MOST_FITTED // len(copies)))[1]
    if len(model.problem) * len(copies) < _FEWEST:
        return Focus(
            f"Nothing was sorted under the mask, which takes {_FEWEST} trusted particles.", {}
        )
    if len(copies) > 1:
        model = _expanded(model, copies)
    else:
        region = symmetric_region(region, group)
    number = wanted if isinstance(wanted, int) else None
    varies, modes = half_modes(model, region, number, span(progress, 0, 0.6))
    readings = _readings(run, modes, copies, span(progress, 0.6, 0.9))
    progress("Fitting the classes", 0.9)
    counted = [_counted(run, readings, own, len(copies)) for own in (0, 1)]
    sorting = sort_readings(counted, modes, number)
    evidence = {"variability": float(varies.ratios.max()), "classes_borne_out": sorting.borne_out}
    if not _has_classes(sorting, varies):
        return Focus(_on_one_class(varies), evidence)
    evidence["half_set_agreement"] = agreement(sorting.changes)
    classes = _classes(run, model, sorting, readings, counted, copies, region)
    return Focus(_on_classes(sorting), evidence, classes)


def _expanded(model: Model, copies: np.ndarray) -> Model:
    """Each particle once for each subunit, without symmetry."""
    rows = np.repeat(np.arange(len(model.problem)), len(copies))
    own, poses = model.part(rows), (model.fits.poses[:, None] @ copies).reshape(-1, 3, 3)
    fits = replace(own.fits, poses=poses.astype(np.float32))
    return replace(own, problem=replace(own.problem, symmetry="C1"), fits=fits)


def _readings(run: Run, modes: list[Modes], copies: np.ndarray, progress: Progress) -> Readings:
    """Of every subunit of every particle, along the modes that have not seen it."""
    found, count = run.orientation, len(modes[0].volumes) - 1
    assert found is not None
    information = np.zeros((len(found.half), len(copies), count))
    precision = np.zeros((*information.shape, count))
    for index, (own, copy) in enumerate(np.ndindex(2, len(copies))):
        stage = span(progress, *np.divide([index, index + 1], 2 * len(copies)))
        chosen = np.isfinite(found.poses[:, 0, 0]) & (found.half == own)
        told = partial(stage, "Sorting the particles")
        states = placed_states(run, chosen, found.poses @ copies[copy], modes[own], told)
        information[chosen, copy], precision[chosen, copy] = states.readings
    return Readings.of(
        Likelihoods(information.reshape(-1, count), precision.reshape(-1, count, count))
    )


def _counted(run: Run, readings: Readings, half: int, copies: int) -> Readings:
    """Those of one half's trusted particles."""
    assert run.orientation is not None
    rows = np.flatnonzero((run.orientation.trust >= TRUSTED) & (run.orientation.half == half))
    rows = rows[:: -(-len(rows) * copies // _MOST_COUNTED)]
    return readings.part((copies * rows[:, None] + np.arange(copies)).ravel())


def _has_classes(sorting: Sorting, varies: Variation) -> bool:
    """Classes that were asked for need not be borne out, but the region must vary."""
    if len(sorting.mixtures[0].shares) == 1:
        return False
    is_seen = sorting.borne_out > 1 or len(sorting.mixtures[0].shares) > 2
    return not varies.is_rigid and (is_seen or halves_agree(sorting.changes))


def _on_one_class(varies: Variation) -> str:
    ratio = f"{varies.ratios.max():.1f} times what noise would give"
    if varies.is_rigid:
        return (
            f"There is one class: under the mask, the particles differ by {ratio}. A rare or very "
            "small partner can hide in that noise."
        )
    return (
        f"There is one class. Under the mask the particles differ by {ratio}, but do not fall into "
        "classes. That part may move, or its states may be too faint to tell apart."
    )


def _on_classes(sorting: Sorting) -> str:
    count = len(sorting.mixtures[0].shares)
    if sorting.borne_out == count:
        return f"Held-out particles bear out {count} classes under the mask."
    return (
        f"You asked for {count} classes under the mask, and held-out particles bear out only "
        f"{sorting.borne_out}. The further ones may be cuts through a motion, or through noise."
    )


def _classes(
    run: Run,
    model: Model,
    sorting: Sorting,
    readings: Readings,
    counted: list[Readings],
    copies: np.ndarray,
    region: np.ndarray,
) -> MaskClasses:
    found, box = run.orientation, len(region)
    assert found is not None
    first, second = (each.probabilities(readings) for each in sorting.mixtures)
    probability = np.where(np.repeat(found.half, len(copies))[:, None], second, first)
    probability = probability.reshape(len(found.half), len(copies), -1).astype(np.float32)
    shares = np.mean([each.shares for each in sorting.mixtures], axis=0)
    errors = np.hypot(*map(share_errors, sorting.mixtures, counted)) / 2
    changes = [
        borne_out_change(reboxed(one, box), reboxed(other, box), region)
        for one, other in zip(*sorting.changes, strict=True)
    ]
    trusted = probability[found.trust >= TRUSTED]
    counts = [occupancy(trusted[..., index], share) for index, share in enumerate(shares)]
    mean = reboxed(model.half_maps(model.problem.observed.shell).whole(), box)
    return MaskClasses(
        shares, errors, probability, copies, mean, np.array(changes), np.array(counts)
    )


def _with_classes(run: Run) -> Run:
    """Classes of whole particles become the run's. Each has the verdict of the poses of all."""
    found, classes = run.orientation, run.focus and run.focus.classes
    if not (found and classes) or classes.are_subunits:
        return run
    number, (whole,) = classes.number[:, 0], found.each_class
    sizes = np.bincount(number, found.trust >= TRUSTED, len(classes.shares) + 1)[1:]
    each = tuple(replace(whole, has_map=bool(size >= min(MIN_CLASS, sizes[0]))) for size in sizes)
    return replace(run, orientation=replace(found, class_number=number, classes=each))

"""Refusals that need no work, so that they come before the long steps and not after."""

from collections.abc import Sequence

import numpy as np

from napari_graphwire.compute.limits import free_memory
from napari_graphwire.compute.memory import require_memory
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic_model import read_model
from napari_graphwire.io.given_poses import has_given_poses
from napari_graphwire.io.stack import micrograph_text
from napari_graphwire.micrographs.own_picks import Reading
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.masking import given_region
from napari_graphwire.pipeline.mistakes import stated_mistake
from napari_graphwire.pipeline.run import Run, coordinate_reading
from napari_graphwire.pipeline.settings import AUTO, Settings, Step, subset_size
from napari_graphwire.pipeline.steps.reconstruct import reference_map
from napari_graphwire.scorer.weight_files import load_weights
from napari_graphwire.sorting.classes_3d import MIN_CLASS

MIN_BOX, MIN_COUNT = 12, 20
_MOST_PICKS_EACH = 10  # for each particle that the micrographs have room for
_BYTES_PER_PIXEL = 11  # at a run's peak: images, spectra, transfers and denoised images
_BYTES_PER_NEIGHBOR = 200  # the graph, with the scorer's features
_BYTES_PER_OTHER = 4000  # outside the subset: its components, its pose and its edges
_BYTES_PER_VOXEL = 190  # of the map, at the peak of an extension that reaches its last shell
_KEPT_PER_VOXEL = 40  # for each further class's maps
_BASIS_BYTES = 1.5e8  # the steerable basis at 64 px; it grows with the fourth power of the box


def refuse_early(run: Run, steps: Sequence[Step]) -> None:
    """Raise what would stop one of `steps`. Particles that are still to be cut are checked then."""
    settings, count, size = run.settings, run.particles.count, run.particles.box
    if run.picking and settings.poses == "input":
        raise GraphwireError("Micrographs come without poses. Search for them (--poses search).")
    if steps and coordinate_reading(settings) != Reading():
        _refuse_reading(run.picking, settings)
    if run.picking and not run.has("extract"):
        if "reconstruct" in steps and settings.model and not run.picking.is_surveyed:
            read_model(settings.model)
        if run.picking.is_picked and "extract" in steps:
            _refuse_picks(run, run.picking)
        return
    if size < MIN_BOX:
        raise GraphwireError(f"The images are {size} px across. Extract at least {MIN_BOX} px.")
    if "graph" in steps and count < MIN_COUNT:
        raise GraphwireError(
            micrograph_text(run.particles.images.shape)
            or f"There are only {count} images, too few to find neighbours among. "
            "Load more particles: a first map takes a thousand or so."
        )
    if "graph" in steps and count <= settings.neighbors:
        raise GraphwireError(
            f"There are {count} images, too few for {settings.neighbors} neighbours "
            "each. Load more particles, or ask for fewer neighbours (--neighbors)."
        )
    if "score" in steps and settings.scorer and settings.method != "mfvdm":
        load_weights(settings.scorer, settings.method)
    if "rewire" in steps and settings.threshold >= 1 and settings.method != "mfvdm":
        raise GraphwireError("A threshold of 1 would cut every edge. Lower it; 0.5 is the default.")
    if "orient" in steps and settings.method != "default" and settings.symmetry not in (None, "C1"):
        raise GraphwireError(
            f"The {settings.method} method knows no symmetry. Use the default method, or C1."
        )
    if "orient" in steps and settings.poses == "input":
        _refuse_input_poses(run)
    if "orient" in steps and settings.symmetry == AUTO and not settings.refine:
        raise GraphwireError("Finding the symmetry needs refinement. Turn it on, or name a group.")
    if {"orient", "focus"} & set(steps) and settings.classes != 1:
        _refuse_sorting(run)
    if "reconstruct" in steps and settings.target_resolution and not settings.forecast:
        raise GraphwireError("A target resolution goes with a forecast. Ask for one (--forecast).")
    if "reconstruct" in steps and settings.forecast and not run.pixel_size:
        raise GraphwireError("A forecast needs the pixel size. Give it too (--pixel-size).")
    if run.subset is not None and {"orient", "reconstruct", "focus", "motion"} & set(steps):
        run.particles.images[:1]  # A saved run may have lost its original images.
    if "focus" in steps:
        _refuse_mask(run)
    if "motion" in steps:
        _refuse_motion(run)
    if "extend" in steps and "extract" not in steps:
        _refuse_extending(run)
    if "reconstruct" in steps and settings.b_factor is not None:
        _refuse_sharpening(run)
    if "reconstruct" in steps and settings.reference:
        reference_map(run)
    if "reconstruct" in steps and settings.model:
        read_model(settings.model)
    if steps:
        require_memory(
            _run_bytes(run),
            f"A run on {count:,} particles at {min(size, settings.working_box)} px",
            "Use fewer particles, a smaller subset (--subset) or working box (--working-box).",
        )


def _refuse_reading(picking: Picking | None, settings: Settings) -> None:
    if picking is None or picking.coordinates is None:
        raise GraphwireError(
            "A scale, a flip and a least score go with your own picks on micrographs. Give those "
            "(--coordinates), or drop these settings."
        )
    if settings.min_pick_score is not None and not picking.pick_scores:
        raise GraphwireError(
            "The picks have no rlnAutopickFigureOfMerit, so they have no least score. Drop it "
            "(--min-pick-score)."
        )


def _refuse_picks(run: Run, picking: Picking) -> None:
    settings, box, count = run.settings, picking.box, len(picking.places)
    area = sum(each.height * each.width for each in filter(None, map(picking.survey, picking.used)))
    room = area * (picking.micrographs.pixel_size / (picking.diameter or np.inf)) ** 2
    if count > _MOST_PICKS_EACH * max(room, MIN_COUNT):
        raise GraphwireError(
            f"There are {count:,} picks, and the micrographs have room for about {room:,.0f} "
            f"particles of {picking.diameter:g} Å. Give the picker's least score "
            "(--min-pick-score), or check the coordinates and the diameter (--diameter)."
        )
    if box > max(max(each.height, each.width) for each in picking.surveys.values()):
        raise GraphwireError(
            f"A particle of {picking.diameter:g} Å needs a box of {box} px, which is wider than "
            "the micrographs. Check the diameter (--diameter) and the pixel size."
        )
    if isinstance(settings.map_box, int) and settings.map_box > box:
        raise GraphwireError(
            f"A map of {settings.map_box} px cannot be made: the box has {box} of the micrographs' "
            "pixels. Give at most that (--map-box), or full."
        )
    if count < max(MIN_COUNT, settings.neighbors + 1):
        if picking.better_reading and (mistake := stated_mistake(run)):
            raise GraphwireError(f"Only {count} picks can be used. {mistake.text} {mistake.remedy}")
        if cutoff := next(iter(picking.cut_off.values()), None):
            raise GraphwireError(
                f"Only {count} picks are left, as cut-offs such as {cutoff.text} exclude "
                f"{len(picking.cut_off):,} of the {picking.count:,} micrographs. Loosen them, or "
                f"lift one (--exclude-{cutoff.side} {cutoff.column}=none)."
            )
        raise GraphwireError(
            f"Only {count} particles were found, on {len(picking.used):,} micrographs in use, and "
            "a first map takes a thousand or so. Give more micrographs, or check the diameter "
            "(--diameter) and the pixel size."
        )


def _run_bytes(run: Run) -> float:
    """What a run at the working box needs, besides what it holds already."""
    settings, box = run.settings, min(run.particles.box, run.settings.working_box)
    each = _BYTES_PER_PIXEL * box**2 + _BYTES_PER_NEIGHBOR * settings.neighbors
    count = run.particles.count
    joined = min(count, subset_size(settings))
    if run.prepared:
        joined = len(held(run.prepared.images))
    needed = joined * each + (count - joined) * _BYTES_PER_OTHER + _BASIS_BYTES * (box / 64) ** 4
    return needed - (held(run.prepared.images).nbytes if run.prepared else 0)


def _refuse_input_poses(run: Run) -> None:
    if not has_given_poses(run.particles):
        raise GraphwireError(
            "The input has no angles from a 3D refinement. Give RELION's run_data.star or "
            "cryoSPARC's particles.cs of one, or search for the poses (--poses search)."
        )
    if run.settings.method != "default" or not run.settings.refine:
        raise GraphwireError(
            "Checking the input's poses needs the default method with refinement. Use that."
        )
    if run.settings.symmetry == AUTO:
        raise GraphwireError(
            "The input's poses keep their own symmetry axes, so the symmetry cannot be auto. Name "
            "the group that the refinement imposed, or C1 (--symmetry)."
        )


def _refuse_mask(run: Run) -> None:
    settings = run.settings
    if settings.method != "default" or not settings.refine:
        raise GraphwireError(
            "A mask needs the default method with refinement. Use that, or no mask."
        )
    if settings.mask_chains and not (settings.model and run.pixel_size):
        raise GraphwireError(
            "Chains need an atomic model and the pixel size. Give them (--model, --pixel-size)."
        )
    if not (settings.mask_chains or run.has_only_saved_mask):
        given_region(run, settings)


def _refuse_motion(run: Run) -> None:
    settings = run.settings
    if settings.method != "default" or not settings.refine:
        raise GraphwireError(
            "Motion needs the default method with refinement. Use that, or no motion."
        )
    if isinstance(settings.classes, int) and settings.motion_class > settings.classes:
        raise GraphwireError(
            f"There is no class {settings.motion_class} among {settings.classes}. Choose a lower "
            "one (--motion-class), or sort into more (--classes)."
        )


def _refuse_extending(run: Run) -> None:
    settings, size = run.settings, run.particles.box
    working_box = min(size, settings.working_box)
    if settings.method != "default" or not settings.refine:
        raise GraphwireError(
            "A map box needs the default method with refinement, and so does a forecast. Use "
            "that, or neither."
        )
    if not working_box <= run.map_box <= size:
        raise GraphwireError(
            f"A map of {run.map_box} px cannot be made: the box goes from the binned one, "
            f"{working_box}, to the input's, {size}. Give one in that range (--map-box), or full."
        )
    run.particles.images[:1]  # A saved run may have lost its original images.
    classes = run.class_count if run.orientation or settings.classes == AUTO else settings.classes
    per_voxel = _BYTES_PER_VOXEL + _KEPT_PER_VOXEL * (int(classes) - 1)
    others = 0 if run.has("denoise") else _run_bytes(run)
    largest = int((max(free_memory() - others, 0) / per_voxel) ** (1 / 3)) // 2 * 2
    advice = f"The largest that fits is {largest} px (--map-box {largest})."
    require_memory(
        others + per_voxel * run.map_box**3,
        f"A map of {run.map_box} px",
        advice if largest > working_box else "Free some memory, or give no map box.",
    )


def _refuse_sharpening(run: Run) -> None:
    if not run.pixel_size:
        raise GraphwireError("A B-factor needs the pixel size. Give it too (--pixel-size).")
    if run.settings.method != "default" or not run.settings.refine:
        raise GraphwireError(
            "A B-factor needs the default method with refinement. Use that, or no B-factor."
        )


def _refuse_sorting(run: Run) -> None:
    classes, count = run.settings.classes, run.particles.count - len(run.decisions.excluded)
    count = int(min(count, subset_size(run.settings)))
    if run.settings.method != "default" or not run.settings.refine:
        raise GraphwireError(
            "Sorting into classes needs the default method with refinement. Use that, or one class."
        )
    if isinstance(classes, int) and count < classes * MIN_CLASS:
        raise GraphwireError(
            f"{count:,} particles cannot carry {classes} classes: a map takes {MIN_CLASS} or more. "
            f"Ask for at most {max(1, count // MIN_CLASS)} (--classes), or load more particles."
        )

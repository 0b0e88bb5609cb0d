"""Refusals that need no work, so that they come before the long steps and not after."""

from collections.abc import Sequence

from napari_graphwire.compute.memory import require_memory
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import AUTO, Step
from napari_graphwire.pipeline.steps.reconstruct import reference_map
from napari_graphwire.scorer.weight_files import load_weights
from napari_graphwire.sorting.classes_3d import MIN_CLASS

MIN_BOX, MIN_COUNT = 12, 20
_BYTES_PER_PIXEL = 11  # at a run's peak: images, spectra, transfers and denoised images
_BYTES_PER_NEIGHBOR = 200  # the graph, with the scorer's features
_BASIS_BYTES = 1.5e8  # the steerable basis at 64 px; it grows with the fourth power of the box


def refuse_early(run: Run, steps: Sequence[Step]) -> None:
    """Raise what would stop one of `steps`."""
    settings, count, size = run.settings, run.particles.count, run.particles.box
    if size < MIN_BOX:
        raise GraphwireError(f"The images are {size} px across. Extract at least {MIN_BOX} px.")
    if "graph" in steps and count < MIN_COUNT:
        raise GraphwireError(
            f"There are only {count} images, too few to find neighbours among. "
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
    if "orient" in steps and settings.method != "default" and settings.symmetry != "C1":
        raise GraphwireError(
            f"The {settings.method} method knows no symmetry. Use the default method, or C1."
        )
    if "orient" in steps and settings.symmetry == AUTO and not settings.refine:
        raise GraphwireError("Finding the symmetry needs refinement. Turn it on, or name a group.")
    if "orient" in steps and settings.classes != 1:
        _refuse_sorting(run)
    if "reconstruct" in steps and settings.reference:
        reference_map(run)
    if steps:
        box = min(size, settings.working_box)
        held = run.prepared.images.nbytes if run.prepared else 0
        require_memory(
            count * (_BYTES_PER_PIXEL * box**2 + _BYTES_PER_NEIGHBOR * settings.neighbors)
            + _BASIS_BYTES * (box / 64) ** 4
            - held,
            f"A run on {count:,} particles at {box} px",
            "Use fewer particles or a smaller working box (--working-box).",
        )


def _refuse_sorting(run: Run) -> None:
    classes, count = run.settings.classes, run.particles.count - len(run.decisions.excluded)
    if run.settings.method != "default" or not run.settings.refine:
        raise GraphwireError(
            "Sorting into classes needs the default method with refinement. Use that, or one class."
        )
    if isinstance(classes, int) and count < classes * MIN_CLASS:
        raise GraphwireError(
            f"{count:,} particles cannot carry {classes} classes: a map takes {MIN_CLASS} or more. "
            f"Ask for at most {max(1, count // MIN_CLASS)} (--classes), or load more particles."
        )

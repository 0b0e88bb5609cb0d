"""The one sequence: the stages of each step, in the order in which the data go through them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from napari_graphwire.core.progress import Progress
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.pipeline.steps.assemble import assemble
from napari_graphwire.pipeline.steps.classify import classify
from napari_graphwire.pipeline.steps.denoise import denoise_particles
from napari_graphwire.pipeline.steps.extend import extend
from napari_graphwire.pipeline.steps.graph import build_graph
from napari_graphwire.pipeline.steps.hypotheses import check_hypotheses
from napari_graphwire.pipeline.steps.orient import orient
from napari_graphwire.pipeline.steps.other_particles import (
    classify_others,
    orient_others,
    prepare_others,
)
from napari_graphwire.pipeline.steps.prepare import prepare
from napari_graphwire.pipeline.steps.reconstruct import reconstruct
from napari_graphwire.pipeline.steps.repeats import find_repeats
from napari_graphwire.pipeline.steps.rewire import rewire_edges
from napari_graphwire.pipeline.steps.score import score_edges
from napari_graphwire.pipeline.steps.second_pass import recentre

Work = Callable[[Run, Handover, Progress], Run]


class Stage(NamedTuple):
    """One piece of a step.

    Attributes:
        share: Its usual part of a run's time, for a subset's worth of particles.
        particles: Those that it works on. In a run without a subset, the subset is all of them,
            and there are no others.
        second_pass: It runs only if `recentre` has begun one.
    """

    work: Work
    share: float
    particles: Literal["subset", "others", "all"] = "subset"
    second_pass: bool = False


def _fills(name: str, function: Callable[[Run, Progress], Any]) -> Work:
    return lambda run, _, progress: replace(run, **{name: function(run, progress)})


_GRAPH = Stage(_fills("graph", build_graph), 0.12)
_SCORE = Stage(_fills("scores", score_edges), 0.05)
_REWIRE = Stage(_fills("rewiring", rewire_edges), 0.12)
_CLASSIFY = Stage(_fills("classes_2d", classify), 0.03)
_CLASSIFY_OTHERS = Stage(classify_others, 0.005, "others")


def _again(stage: Stage) -> Stage:
    return stage._replace(share=stage.share / 6, second_pass=True)


STAGES: dict[Step, tuple[Stage, ...]] = {
    "prepare": (
        Stage(prepare, 0.1),
        Stage(prepare_others, 0.06, "others"),
        Stage(find_repeats, 0.005, "all"),
    ),
    "graph": (_GRAPH,),
    "score": (_SCORE,),
    "rewire": (_REWIRE, _CLASSIFY, _CLASSIFY_OTHERS),
    "orient": (
        Stage(orient, 0.42),
        Stage(check_hypotheses, 0.04),
        Stage(recentre, 0.005),
        *map(_again, (_GRAPH, _SCORE, _REWIRE, _CLASSIFY)),
        Stage(assemble, 0.005),
        Stage(orient_others, 0.25, "others"),
        _again(_CLASSIFY_OTHERS),
    ),
    "denoise": (Stage(_fills("denoised", denoise_particles), 0.06),),
    "extend": (Stage(_fills("extension", extend), 1.0, "all"),),
    "reconstruct": (Stage(_fills("reconstruction", reconstruct), 0.04, "all"),),
}

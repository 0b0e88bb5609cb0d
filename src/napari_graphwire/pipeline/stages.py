"""The one sequence: the stages of each step, in the order in which the data go through them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from napari_graphwire.core.progress import Progress
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.pipeline.steps.assemble import assemble
from napari_graphwire.pipeline.steps.audit import audit_input
from napari_graphwire.pipeline.steps.ctf import survey_micrographs
from napari_graphwire.pipeline.steps.denoise import denoise_particles
from napari_graphwire.pipeline.steps.extend import extend
from napari_graphwire.pipeline.steps.extract import extract_particles
from napari_graphwire.pipeline.steps.focus import focus
from napari_graphwire.pipeline.steps.frame import keep_frame
from napari_graphwire.pipeline.steps.gain import measure_gain
from napari_graphwire.pipeline.steps.graph import build_graph
from napari_graphwire.pipeline.steps.hypotheses import check_hypotheses
from napari_graphwire.pipeline.steps.motion import motion
from napari_graphwire.pipeline.steps.orient import orient
from napari_graphwire.pipeline.steps.other_particles import (
    classify_others,
    orient_others,
    prepare_others,
)
from napari_graphwire.pipeline.steps.pick import pick_micrographs
from napari_graphwire.pipeline.steps.pose_classes import pose_classes
from napari_graphwire.pipeline.steps.prepare import prepare
from napari_graphwire.pipeline.steps.realign import score_realigned
from napari_graphwire.pipeline.steps.reconstruct import reconstruct
from napari_graphwire.pipeline.steps.repeats import find_repeats
from napari_graphwire.pipeline.steps.repick import pick_with_map
from napari_graphwire.pipeline.steps.resize import check_size_on_classes, check_size_on_map
from napari_graphwire.pipeline.steps.rewire import follow_decisions, rewire_and_classify
from napari_graphwire.pipeline.steps.score import score_edges
from napari_graphwire.pipeline.steps.trusted_picks import count_trusted_picks

Work = Callable[[Run, Handover, Progress], Run]


class Stage(NamedTuple):
    """One piece of a step.

    Attributes:
        share: Its usual part of a run's time, for a subset's worth of particles.
        particles: Those that it works on. In a run without a subset, the subset is all of them,
            and there are no others. For "micrographs", the share is that of each one that a map
            has still to pick.
    """

    work: Work
    share: float
    particles: Literal["subset", "others", "all", "micrographs"] = "subset"


def _fills(name: str, function: Callable[[Run, Progress], Any]) -> Work:
    return lambda run, _, progress: replace(run, **{name: function(run, progress)})


STAGES: dict[Step, tuple[Stage, ...]] = {
    "ctf": (Stage(survey_micrographs, 0.012, "micrographs"),),
    "pick": (Stage(pick_micrographs, 0.006, "micrographs"),),
    "extract": (Stage(extract_particles, 0.003, "micrographs"),),
    "prepare": (
        Stage(prepare, 0.1),
        Stage(prepare_others, 0.06, "others"),
        Stage(find_repeats, 0.005, "all"),
    ),
    "graph": (Stage(_fills("graph", build_graph), 0.1),),
    "score": (Stage(_fills("scores", score_edges), 0.04), Stage(score_realigned, 0.1)),
    "rewire": (
        Stage(rewire_and_classify, 0.12),
        Stage(classify_others, 0.005, "others"),
        Stage(check_size_on_classes, 0.001, "all"),
    ),
    "orient": (
        Stage(follow_decisions, 0.01),
        Stage(orient, 0.42),
        Stage(check_hypotheses, 0.04),
        Stage(assemble, 0.005),
        Stage(measure_gain, 0.01),
        Stage(orient_others, 0.25, "others"),
        Stage(keep_frame, 0.005, "all"),
        Stage(audit_input, 0.005, "all"),
        Stage(check_size_on_map, 0.001, "all"),
        Stage(count_trusted_picks, 0.001, "all"),
    ),
    "repick": (Stage(pick_with_map, 0.008, "micrographs"),),
    "denoise": (
        Stage(_fills("denoised", denoise_particles), 0.06),
        Stage(_fills("pose_classes", pose_classes), 0.01, "all"),
    ),
    "focus": (Stage(focus, 0.5, "all"),),
    "motion": (Stage(motion, 0.6, "all"),),
    "extend": (Stage(_fills("extension", extend), 1.0, "all"),),
    "reconstruct": (Stage(reconstruct, 0.04, "all"),),
}

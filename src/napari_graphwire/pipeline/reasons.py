"""Why each edge was kept, removed or added. It follows from a run's results, so any run has it."""

from enum import IntEnum

import numpy as np

from napari_graphwire.graph.structures import Graph, Rewiring, Status, final_degree, unchanged
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.particle_results import Orientation
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.pose_graph import trust_needed


class Reason(IntEnum):
    OVER_THRESHOLD = 0
    AMONG_THE_BEST = 1
    CONFIRMED_BY_POSES = 2
    NOT_SCORED = 3
    UNDER_THRESHOLD = 4
    OUTRANKED = 5
    CONTRADICTED_BY_POSES = 6
    TOUCHES_JUNK = 7
    JOINS_CLASSES = 8
    PROPOSED_BY_AVERAGES = 9
    ADDED_BY_POSES = 10
    USER_DECISION = 11
    # Where the poses overrule the images' graph
    WRONGLY_CUT = 12
    WRONGLY_KEPT = 13


REASON_TEXTS = (
    "scored over the threshold",
    "in the best tenth",
    "confirmed by the poses",
    "not scored",
    "scored under the threshold",
    "both particles have better edges",
    "contradicted by the poses",
    "touches junk",
    "joins two classes",
    "their averages look alike",
    "added by poses",
    "your decision",
    "but the poses find it right",
    "but the poses find it wrong",
)


def automatic_edges(run: Run) -> Rewiring:
    """The latest state of the edges of a run that has a graph, before manual decisions."""
    assert run.graph is not None
    edges = run.orientation.edges if run.orientation else run.rewiring
    return edges or unchanged(run.graph, run.scores)


def reasons_by_score(edges: Rewiring) -> np.ndarray:
    """(edges,) int8 `Reason`, where only a scorer has judged."""
    reasons = np.zeros(len(edges.score), np.int8)
    unscored, added = np.isnan(edges.score), edges.status == Status.ADDED.value
    reasons[unscored] = Reason.NOT_SCORED
    reasons[edges.status == Status.REMOVED.value] = Reason.UNDER_THRESHOLD
    reasons[added & ~unscored] = Reason.PROPOSED_BY_AVERAGES
    reasons[added & unscored] = Reason.ADDED_BY_POSES
    return reasons


def automatic_reasons(run: Run) -> np.ndarray:
    """(edges,) for `automatic_edges`. An edge that several tests would cut has the first one's."""
    assert run.graph is not None
    edges, first = automatic_edges(run), slice(run.graph.edge_count)
    reasons = reasons_by_score(edges)
    own, removed = reasons[first], edges.status[first] == Status.REMOVED
    low = edges.score[first] < run.settings.threshold
    if run.rewiring is None:
        own[low] = Reason.UNDER_THRESHOLD
    if run.rewiring is None or run.settings.method != "default":
        return reasons
    was_removed = run.rewiring.status[first] == Status.REMOVED
    own[~removed & low] = Reason.AMONG_THE_BEST
    own[removed & was_removed & (run.rewiring.round[first] > 1)] = Reason.OUTRANKED
    own[~removed & was_removed] = Reason.CONFIRMED_BY_POSES
    if run.orientation and len(rows := np.flatnonzero(removed & ~was_removed)):
        own[rows] = _by_poses(run.graph.select(rows), run.orientation)
    return reasons


def _by_poses(cut: Graph, found: Orientation) -> np.ndarray:
    """A box with two particles counts as junk too. It can be trusted, but is left with no edge."""
    number = np.ones(len(found.trust), int) if found.class_number is None else found.class_number
    junk = final_degree(found.edges) == 0
    for own in (number == value for value in np.unique(number)):
        junk[own] |= found.trust[own] < trust_needed(found.trust[own])
    tests = junk[cut.source] | junk[cut.target], number[cut.source] != number[cut.target]
    return np.select(
        tests, [Reason.TOUCHES_JUNK, Reason.JOINS_CLASSES], Reason.CONTRADICTED_BY_POSES
    )


def decided_reasons(reasons: np.ndarray, edges: Rewiring, decisions: Decisions) -> np.ndarray:
    """With the user's decision for edges kept or cut by hand, or lost with an excluded particle."""
    if decisions == Decisions():
        return reasons
    by_hand = np.logical_or(*decisions.kept_and_cut(edges.graph))
    return np.where(by_hand, np.int8(Reason.USER_DECISION), reasons)


def edge_reasons(run: Run) -> np.ndarray:
    """(edges,) for `run.edges`."""
    return decided_reasons(automatic_reasons(run), automatic_edges(run), run.decisions)

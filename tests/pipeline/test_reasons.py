from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import napari_graphwire as gw
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Status
from napari_graphwire.pipeline.reasons import Reason, automatic_reasons, edge_reasons
from napari_graphwire.poses.pose_graph import borne_out, edge_geometry, near_deg, updated_from_poses

STATUS_OF = dict.fromkeys(range(4), Status.KEPT) | dict.fromkeys(range(4, 9), Status.REMOVED)
STATUS_OF |= dict.fromkeys((9, 10), Status.ADDED)


@pytest.fixture(scope="module")
def run(mixture_result):
    return gw.load_run(mixture_result)


def test_each_reason_is_true_of_its_edges(run):
    edges, reasons, trust = run.edges, edge_reasons(run), run.orientation.trust
    assert np.array_equal([STATUS_OF[reason] for reason in reasons], edges.status)
    low, scored = edges.score < run.settings.threshold, np.isfinite(edges.score)
    strong = run.rewiring.graph.degree(run.rewiring.score >= np.sqrt(0.5)) >= 15 / 4
    source, target = edges.graph.source, edges.graph.target
    least = np.minimum(trust[source], trust[target])
    geometry = edge_geometry(edges.graph, run.poses, symmetry_group("C1"))
    agrees = borne_out(edges.graph, *geometry, near_deg(int(np.sum(trust >= 0.5)), 15))
    for reason, truth in {
        Reason.OVER_THRESHOLD: ~low & scored,
        Reason.UNDER_THRESHOLD: low,
        Reason.OUTRANKED: ~low & (edges.score < np.sqrt(0.5)) & strong[source] & strong[target],
        Reason.CONFIRMED_BY_POSES: agrees,
        Reason.CONTRADICTED_BY_POSES: ~agrees & (least >= 0.5),
        Reason.PROPOSED_BY_AVERAGES: scored,
        Reason.ADDED_BY_POSES: ~scored,
    }.items():
        assert (reasons == reason).any() and truth[reasons == reason].all(), reason


def test_a_good_edge_to_junk_says_so(run):
    found, junk = run.orientation, np.arange(run.particles.count) % 10 == 0
    trust = found.trust * ~junk
    edges = updated_from_poses(run.rewiring, found.poses, [(trust, symmetry_group("C1"))], 15)
    reasons = automatic_reasons(replace(run, orientation=replace(found, edges=edges, trust=trust)))
    first = slice(run.graph.edge_count)
    touching = junk[run.graph.source] | junk[run.graph.target]
    was_kept = run.rewiring.status[first] == Status.KEPT
    assert np.sum(touching & was_kept) > 100
    assert np.all(reasons[first][touching & was_kept] == Reason.TOUCHES_JUNK)


def test_an_edge_between_two_classes_says_so(run):
    found, number = run.orientation, np.arange(run.particles.count) % 2 + 1
    classes = [(found.trust * (number == k), symmetry_group("C1")) for k in (1, 2)]
    edges = updated_from_poses(run.rewiring, found.poses, classes, 15)
    split = replace(run, orientation=replace(found, edges=edges, class_number=number))
    across = number[edges.graph.source] != number[edges.graph.target]
    said = automatic_reasons(split) == Reason.JOINS_CLASSES
    assert said.sum() > 1000 and across[said].all()


def test_edges_csv_names_the_reasons_and_the_users_decisions(run, tmp_path):
    pair = int(run.graph.source[0]), int(run.graph.target[0])
    decided = replace(run, decisions=gw.Decisions(cut=frozenset([pair]), excluded=frozenset([9])))
    gw.save_run(decided, tmp_path)
    table = pd.read_csv(tmp_path / "edges.csv")
    by_hand = (table.source == 9) | (table.target == 9) | (table.index == 0)
    assert np.array_equal(table.reason == "user_decision", by_hand)
    assert list(table.reason[~by_hand]) == [
        Reason(r).name.lower() for r in edge_reasons(run)[~by_hand]
    ]

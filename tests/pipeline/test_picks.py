"""Boxes as a picker cuts them: crowded, off centre, and with every kind of junk."""

import json
from dataclasses import replace

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Status
from napari_graphwire.images.fourier import centre_distance, recentre
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.poses.pose_graph import edge_geometry
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.report.summary import headlines
from napari_graphwire.simulate.clutter import JUNK

C1 = symmetry_group("C1")
VOXEL = 6.0
PICKER = {"ctf": True, "shift": 0.06, "crowding": 3, "ice_noise": 0.5, "contrast_spread": 0.2}


@pytest.fixture(scope="module")
def particles(molecule):
    settings = gw.SimulationSettings(
        count=1400, snr=0.6, junk=0.3, structured_junk=True, seed=3, **PICKER
    )
    return gw.simulate_particles(recentre(molecule, 40, 3), settings, VOXEL)


@pytest.fixture(scope="module")
def rewired(particles):
    return gw.run_step(gw.Run(particles, gw.Settings(neighbors=20)), "rewire")


@pytest.fixture(scope="module")
def decided(rewired):
    """A kept edge that touches junk, a cut edge and an excluded particle, before any pose."""
    graph, junk = rewired.graph, np.isnan(rewired.particles.poses[:, 0, 0])
    pairs = list(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
    keep = next(pair for pair in pairs if junk[pair[0]] and not junk[pair[1]])
    cut = pairs[rewired.scores.argmax()]
    excluded = int(np.flatnonzero(~junk)[-1])
    return gw.Decisions(frozenset([keep]), frozenset([cut]), frozenset([excluded]))


@pytest.fixture(scope="module")
def run(rewired, decided):
    return gw.run_job(rewired.with_decisions(decided))


@pytest.fixture(scope="module")
def errors(run):
    return register_poses(run.poses, run.particles.poses, C1)[0]


def spurious(graph, particles):
    return np.mean(~(edge_geometry(graph, particles.poses, C1)[0] < 30))


def test_the_map_is_right_and_called_reliable(run, errors):
    assert run.orientation.reliable
    assert np.mean(errors[np.isfinite(errors)] < 15) > 0.97
    assert "at Nyquist" in dict(headlines(run))["Resolution"]


def test_picks_far_off_centre_are_found(run, errors):
    true = run.particles.table.filter(like="TrueOrigin").to_numpy() / run.field_of_view
    away = np.linalg.norm(true, axis=1)
    far = np.isfinite(errors) & (away > 0.13) & (away < 0.2)
    assert far.sum() > 50
    assert np.mean(errors[far] < 15) > 0.95
    assert np.median(np.linalg.norm(run.orientation.origins / 40 - true, axis=1)[far]) < 0.015


def test_the_diameter_is_the_molecules_and_not_the_crowds(run, rewired, molecule):
    true = 2 * VOXEL * centre_distance(32, 3)[molecule > 0.25].max()
    assert rewired.diameter == pytest.approx(true, rel=0.25)
    assert run.diameter == pytest.approx(true, rel=0.1)


def test_a_given_diameter_stays(molecule):
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=400, snr=1), VOXEL)
    run = gw.run_step(gw.Run(particles, gw.Settings(neighbors=12, diameter=185)), "orient")
    assert run.diameter == pytest.approx(185)


@pytest.mark.parametrize("kind", JUNK)
def test_each_kind_of_junk_is_set_aside(run, kind):
    boxes = (run.particles.table["graphwireTrueKind"] == kind).to_numpy()
    assert boxes.sum() > 50
    assert np.mean(run.orientation.trust[boxes] >= 0.5) < 0.15


def test_trust_is_the_probability_of_a_particle_at_its_pose(run, errors):
    trust, right = run.orientation.trust, errors < 15
    assert np.mean(trust[np.isfinite(errors)] >= 0.5) > 0.95
    gaps = np.bincount(np.minimum(10 * trust, 9).astype(int), trust - right)
    assert np.abs(gaps).sum() / len(trust) < 0.05


def test_realigning_centres_and_rewiring_cleans_the_graph(run, particles):
    true = 40 * particles.table.filter(like="TrueOrigin").to_numpy() / run.field_of_view
    first, then = (
        np.linalg.norm(origins - true, axis=1)[np.isfinite(particles.poses[:, 0, 0])].mean()
        for origins in (run.prepared.origins, run.graph_origins)
    )
    assert then < first
    assert spurious(run.rewiring.final, particles) < 0.5 * spurious(run.graph, particles)
    assert spurious(run.edges.final, particles) < 0.03
    assert np.array_equal(run.edges.graph.keys[: len(run.scores)], run.graph.keys)


def test_poses_add_no_edge_to_a_box_that_does_not_fit(run):
    edges = run.orientation.edges
    by_pose = np.isnan(edges.score) & ~run.decisions.touches(edges.graph)
    assert by_pose.any()
    assert not edges.graph.select(by_pose).degree()[run.orientation.trust < 0.5].any()


def test_manual_decisions_survive_the_poses(run, decided):
    graph = run.edges.graph
    status = dict(zip(zip(graph.source, graph.target, strict=True), run.edges.status, strict=True))
    assert run.decisions == decided
    assert all(status[pair] != Status.REMOVED for pair in decided.keep)
    assert all(status[pair] == Status.REMOVED for pair in decided.cut)
    assert not run.orientation.weight[list(decided.excluded)].any()


def test_another_threshold_keeps_the_realigned_particles(run):
    again = gw.run_step(run.with_settings(gw.Settings(neighbors=20, threshold=0.7)), "rewire")
    assert again.graph is run.graph and again.realigned is run.realigned


def test_findings_reach_the_summary_the_report_and_the_terminal(run, rewired, tmp_path, capsys):
    gw.save_run(rewired, tmp_path)
    gw.save_run(run, tmp_path)  # its own earlier steps are no loss
    summary = json.loads((tmp_path / "summary.json").read_text())
    figures = {found["kind"]: found["figure"] for found in summary["findings"]}
    assert figures == pytest.approx({"junk": 0.3, "off_centre": 0.06 * 2**0.5}, rel=0.15)
    assert summary["reliable"] and summary["second_pass"]
    report = (tmp_path / "report.html").read_text()
    assert main(["run", str(tmp_path), "-o", str(tmp_path)]) == 0
    for text in (report, capsys.readouterr().out):
        assert all(found["remedy"] in text for found in summary["findings"])
    assert np.array_equal(gw.load_run(tmp_path).realigned.moves, run.realigned.moves)


def with_defocus_times(particles, factor):
    ctf = particles.ctf
    u, v = factor * ctf.defocus_u_angstrom, factor * ctf.defocus_v_angstrom
    return replace(particles, ctf=replace(ctf, defocus_u_angstrom=u, defocus_v_angstrom=v))


@pytest.fixture(scope="module")
def ringed(molecule):
    """At a pixel size that shows several Thon rings."""
    settings = gw.SimulationSettings(count=600, snr=0.6, box=48, **PICKER | {"shift": 0.01})
    return gw.simulate_particles(molecule, settings, 5.0)


@pytest.mark.parametrize(
    ("factor", "words"),
    [(2.5, "does not fit the rings"), (0.1, "does not fit"), (-1, "sign"), (1e-4, "angstroms")],
)
def test_a_wrong_ctf_is_found_in_the_first_step(ringed, factor, words):
    (found,) = findings(gw.run_step(gw.Run(with_defocus_times(ringed, factor)), "prepare"))
    assert found.kind == "ctf" and words in found.text + found.remedy


def test_a_right_ctf_is_no_finding_and_a_wrong_one_spoils_the_verdict(ringed):
    assert findings(gw.run_step(gw.Run(ringed), "prepare")) == []
    run = gw.run_job(with_defocus_times(ringed, 2.5), neighbors=12, refine=False)
    assert not run.orientation.reliable and "CTF" in run.orientation.reason


@pytest.mark.parametrize("name", ["rewired", "run"])
def test_2d_classes_part_junk_from_particles_and_rank_it_last(name, particles, request):
    classes, junk = request.getfixturevalue(name).classes_2d, np.isnan(particles.poses[:, 0, 0])
    junk_share = np.bincount(classes.number - 1, junk) / classes.sizes
    assert np.mean((junk_share > 0.5)[classes.number - 1] == junk) > {"run": 0.9}.get(name, 0.8)
    assert classes.quality[junk_share > 0.8].max() < classes.quality[junk_share < 0.2].min()

"""Whole runs on small simulated data, judged against the truth."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Status
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.mrc import read_volume, write_volume
from napari_graphwire.io.reading import read_particles
from napari_graphwire.maps.fsc import fsc
from napari_graphwire.maps.projections import project_map
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.run import RESULT_FIELDS, Run
from napari_graphwire.pipeline.sequence import run_all, run_step
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.poses.pose_graph import edge_geometry
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.report.summary import headlines, summarize
from napari_graphwire.results.saving import save_run
from napari_graphwire.simulate.imaging import simulate_particles
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import phantom

MICROSCOPE = {"ctf": True, "colored_noise": True, "shift": 0.02, "contrast_spread": 0.2}


def simulated(volume, count=700, snr=0.5, **settings):
    return simulate_particles(volume, SimulationSettings(count=count, snr=snr, **settings), 6.0)


def pose_errors(run, truth=None):
    true = run.particles.poses if truth is None else truth
    errors = register_poses(run.poses, true, symmetry_group(run.symmetry))[0]
    return errors[np.isfinite(errors)]


def spurious(graph, run):
    apart = edge_geometry(graph, run.particles.poses, symmetry_group(run.symmetry))[0]
    return np.mean(~(apart < 30))


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.fixture(scope="module")
def plain(molecule):
    return run_all(Run(simulated(molecule, 1000, 0.45), Settings(neighbors=25)))


@pytest.fixture(scope="module")
def microscope(molecule, tmp_path_factory):
    """Dark particles with a CTF, shifts, junk and hot pixels, read from files; and their poses."""
    made, hot = (
        simulated(molecule, 1000, 1.0, junk=0.1, preferred=0.3, hot_pixels=share, **MICROSCOPE)
        for share in (0, 0.1)
    )
    star = tmp_path_factory.mktemp("microscope") / "particles.star"
    write_particles(star, made)  # RELION needs white protein and no hot pixels
    dark = replace(read_particles(star), images=-hot.images, poses=None)
    return run_all(Run(dark, Settings(neighbors=25))), made.poses


def test_rewiring_cuts_spurious_edges_and_adds_good_ones(plain):
    rewiring = plain.rewiring
    assert spurious(plain.graph, plain) > 0.05
    assert spurious(rewiring.final, plain) < 0.2 * spurious(plain.graph, plain)
    assert spurious(rewiring.graph.select(rewiring.status == Status.ADDED), plain) < 0.03
    assert spurious(plain.edges.final, plain) < 0.01
    assert np.array_equal(plain.edges.graph.keys[: plain.graph.edge_count], plain.graph.keys)


def test_poses_map_and_images_are_right(plain, molecule):
    assert plain.orientation.reliable
    assert np.mean(pose_errors(plain) < 15) > 0.97
    assert fsc(align_map(plain.reconstruction.volume, molecule).volume, molecule)[1:9].min() > 0.9
    assert correlation(plain.denoised, project_map(molecule, plain.particles.poses)) > 0.97


def test_the_graph_alone_gives_poses_and_refinement_sharpens_them(plain):
    rough = run_step(plain.with_settings(Settings(neighbors=25, refine=False)), "orient")
    assert np.median(pose_errors(plain)) < np.median(pose_errors(rough)) < 10
    assert "optimistic" in rough.orientation.reason
    assert run_all(rough).resolution_shell is None


def test_clean_particles_are_not_realigned_and_get_no_findings(plain):
    assert plain.realigned is None
    assert findings(plain) == []
    assert plain.orientation.symmetry_found == "C1"


def test_the_same_seed_gives_the_same_result(plain):
    again = run_all(Run(plain.particles, plain.settings))
    assert np.array_equal(again.scores, plain.scores)
    assert np.array_equal(again.reconstruction.volume, plain.reconstruction.volume)


def test_microscope_data_is_posed_and_its_junk_left_out(microscope):
    run, truth = microscope
    junk = np.isnan(truth[:, 0, 0])
    assert run.prepared.contrast == "dark"
    assert run.orientation.reliable
    assert np.mean(pose_errors(run, truth) < 15) > 0.97
    assert run.orientation.trust[junk].max() < 0.1 < np.quantile(run.orientation.trust[~junk], 0.02)
    assert not run.orientation.weight[junk].any()
    assert not run.edges.final.degree()[junk].any()


@pytest.mark.skipif(not shutil.which("relion_reconstruct"), reason="RELION is not installed")
def test_relion_rebuilds_the_map_from_the_estimated_poses(microscope, molecule, tmp_path):
    run = microscope[0]
    save_run(run, tmp_path / "result")
    command = ["relion_reconstruct", "--i", "result/particles.star", "--o", "map.mrc", "--ctf"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = read_volume(tmp_path / "map.mrc")[0]
    assert fsc(theirs, run.reconstruction.volume)[1:10].min() > 0.9
    assert fsc(align_map(theirs, molecule).volume, molecule)[1:10].mean() > 0.9


@pytest.mark.parametrize(
    ("shape", "symmetry"), [("elongated", "C1"), ("flat", "C1"), ("round", "C3")]
)
@pytest.mark.slow
def test_other_shapes_and_symmetries(shape, symmetry):
    particles = simulated(phantom(21, shape, 32, symmetry), snr=1.0)
    run = run_step(Run(particles, Settings(neighbors=20, symmetry=symmetry)), "orient")
    assert run.orientation.reliable
    assert np.mean(pose_errors(run) < 15) > 0.9
    assert spurious(run.edges.final, run) < 0.03


@pytest.mark.slow
def test_a_nearly_mirror_symmetric_molecule_is_right():
    """Its views can fold onto half of the sphere and still fit the images well."""
    particles = simulated(phantom(21, "round", 32, "D2"), snr=0.7)
    run = run_step(Run(particles, Settings(neighbors=20, symmetry="D2")), "orient")
    assert np.mean(pose_errors(run) < 15) > 0.9
    assert run.orientation.reliable


@pytest.mark.parametrize("snr", [0.7, 1e6])
def test_masked_particles_and_noise_free_ones(molecule, snr):
    particles = simulated(molecule, 500, snr)
    masked = replace(particles, images=particles.images * (centre_distance(32, 2) < 14))
    run = run_step(Run(masked, Settings(neighbors=15)), "orient")
    assert np.mean(pose_errors(run) < 15) > 0.95
    assert run.orientation.reliable


def test_pure_noise_is_not_reliable_and_still_gives_every_output(tmp_path):
    noise = np.random.default_rng(0).standard_normal((400, 25, 25))
    run = run_all(Run(Particles(noise), Settings(neighbors=20)))
    assert not run.orientation.reliable
    assert run.orientation.reason.startswith("The boxes show no particle")
    assert run.orientation.evidence["refinement_rounds"] < 10 and run.symmetry == "C1"
    summary = summarize(save_run(run, tmp_path), tmp_path)
    assert summary["resolution_shell"] is summary["resolution_angstrom"] is None
    assert dict(headlines(run))["Resolution"].startswith("not stated")
    assert run.rewiring.final.edge_count >= 0.1 * run.graph.edge_count
    assert np.isfinite(run.denoised).all() and run.reconstruction.volume.std() > 0


@pytest.mark.slow
def test_a_symmetry_that_the_molecule_lacks_is_not_reliable(molecule):
    particles = simulated(molecule, 300, 1.0, box=24)
    run = run_step(Run(particles, Settings(neighbors=12, symmetry="C3")), "orient")
    assert not run.orientation.reliable
    assert "symmetry" in run.orientation.reason


def test_the_flipped_hand_gives_the_same_images_and_the_reference_either_hand(
    plain, molecule, tmp_path
):
    write_volume(tmp_path / "true.mrc", molecule, 6.0)
    changed = Settings(neighbors=25, flip_hand=True, reference=tmp_path / "true.mrc")
    flipped = run_all(plain.with_settings(changed))
    first, second = (project_map(r.reconstruction.volume, r.poses[:20]) for r in (plain, flipped))
    assert correlation(first, second) > 0.999
    assert correlation(plain.reconstruction.volume, flipped.reconstruction.volume) < 0.9
    assert flipped.reconstruction.reference_fsc[1:9].min() > 0.9


def test_manual_decisions_reach_the_images_and_the_map(plain):
    graph = plain.edges.final
    own = graph.select(graph.source == 0)
    cut = frozenset(zip(own.source.tolist(), own.target.tolist(), strict=True))
    far = (100, 100 + int(np.abs(plain.poses[100:, 2] @ plain.poses[100, 2]).argmin()))
    decisions = Decisions(frozenset([far]), cut, frozenset(range(1, 100)))
    run = run_all(plain.with_decisions(decisions))
    assert far[0] * 1000 + far[1] in run.edges.final.keys
    assert not run.orientation.weight[1:100].any()
    assert not np.isin(own.keys, run.edges.final.keys).any()
    assert correlation(run.denoised[0], plain.denoised[0]) < 0.99


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ({"contrast": "dark"}, 0),
        ({"threshold": 0.2}, 3),
        ({"flip_hand": True}, 6),
        ({"device": "cpu"}, 7),
    ],
)
def test_a_setting_makes_its_step_and_the_later_ones_stale(plain, change, stale):
    run = plain.with_settings(Settings(neighbors=25, **change))
    on_request = "focus", "motion", "extend"
    steps = [step for step in RESULT_FIELDS if step not in on_request]
    assert [run.has(step) for step in steps] == [index < stale for index in range(len(steps))]


def test_a_high_threshold_cannot_collapse_the_graph(plain):
    run = run_step(plain.with_settings(Settings(neighbors=25, threshold=0.999999)), "rewire")
    assert run.rewiring.final.edge_count >= 0.1 * plain.graph.edge_count
    assert "best" in run.warnings[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": 1}, "cut every edge"),
        ({"method": "paper", "symmetry": "C2"}, "knows no symmetry"),
        ({"neighbors": 100}, "too few for 100 neighbours"),
        ({"reference": "missing.mrc"}, "missing.mrc"),
    ],
)
def test_impossible_requests_are_explained(molecule, settings, message):
    with pytest.raises(GraphwireError, match=message):
        run_all(Run(simulated(molecule, 80), Settings(**{"neighbors": 10} | settings)))


def test_cancelling_stops_a_step(plain):
    def cancel(message, done):
        if done > 0.1:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_step(plain, "orient", cancel)
    assert plain.has("reconstruct")


def test_duplicates_are_reported(molecule):
    images = simulated(molecule, 60).images
    run = run_step(Run(Particles(np.concatenate([images, images[:5]]))), "prepare")
    assert "5 images are exact duplicates" in run.warnings[0]


def test_real_dark_particles_are_recognised(public_data):
    particles = read_particles(public_data / "formats/real/empiar10076/empiar_10076_7.star")
    assert run_step(Run(particles), "prepare").prepared.contrast == "dark"

"""Finding the point group: in a map, as a suggestion, and with `symmetry="auto"`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.progress import silent
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.images.observations import observe
from napari_graphwire.pipeline.steps.orient import pose_problem
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.model import Model, posed
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.proposals import on_axes, under_group
from napari_graphwire.poses.refinement import refine
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.poses.score import gain_over
from napari_graphwire.review.captions import symmetry_text
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.sorting.point_group import larger_groups, refined_support
from napari_graphwire.sorting.search import Solver
from napari_graphwire.sorting.support import CLEAR_SUPPORT, SOME_SUPPORT, group_shown


def largest_supported(candidates):
    return group_shown({found.name: found.support for found in candidates}, "C1")


def tilted_model(volume, count=1200):
    """Particles at their true poses, in a frame that is turned and off centre."""
    particles = gw.simulate_particles(volume, gw.SimulationSettings(count=count, snr=1.0))
    frame, centre = random_poses(1, np.random.default_rng(1))[0], np.array([0.02, -0.01, 0.015])
    poses = particles.poses @ frame
    observed = observe(particles.images, np.full(16, 32.0**2), None, None)
    zeros, ones = np.zeros((count, 2)), np.ones(count)
    problem = Problem(observed, 0.42, "C1", zeros, ones > 0, np.arange(count) % 2)
    return Model(problem, placed(poses, poses[:, :2] @ centre), ones, ones, 5), frame, centre


@pytest.mark.parametrize("name", ["C2", "C3", "C6", "D2", "D3", "D5", "T", "O", "I"])
def test_each_group_beats_its_subgroups_and_is_placed_on_its_axes(name):
    found, frame, centre = tilted_model(phantom(4, "round", 32, name))
    candidates = larger_groups(found)
    assert largest_supported(candidates) == name
    best, group = next(c for c in candidates if c.name == name), symmetry_group(name)
    laid, true = (axes.T @ group @ axes for axes in (best.axes, frame))
    assert pose_errors_deg(laid, np.eye(3)[None], true).max() < 4
    assert np.abs((best.centre - centre) @ laid - (best.centre - centre)).max() < 0.015


@pytest.mark.parametrize("name", ["C7", "C1"])
def test_views_folded_into_one_wedge_show_a_ring_only_if_there_is_one(name):
    found, frame, _ = tilted_model(phantom(4, "round", 32, name), count=6000)
    x, y, z = (found.fits.poses[:, 2] @ frame.T).T
    rows = np.flatnonzero((np.abs(np.arctan(y / x)) < np.pi / 7) & (np.abs(z) < 0.6))
    groups = larger_groups(found.part(rows))
    likely = [group.name for group in groups if group.support >= SOME_SUPPORT]
    assert likely == [name] * (name != "C1")


def test_a_true_polyhedral_group_does_not_lose_to_its_subgroup():
    found, frame, centre = tilted_model(phantom(4, "round", 32, "T"), count=600)
    assert gain_over(*(on_axes(found, name, frame, centre) for name in ("T", "D2"))) > 0


def test_a_molecule_without_symmetry_shows_none(molecule):
    assert largest_supported(larger_groups(tilted_model(molecule)[0])) == "C1"


def test_a_near_symmetry_is_neither_suggested_nor_imposed():
    outline = ndimage.gaussian_filter(phantom(4, "round", 32, "D2"), 1.3)
    detail = phantom(5, "round", 32, "C2")
    near = outline + 0.2 * (detail - ndimage.gaussian_filter(detail, 1.3))
    assert largest_supported(larger_groups(tilted_model(near)[0])) is None
    # The difference is so slight that a particle needs this SNR to show it by more than ln 2.
    particles = gw.simulate_particles(near, gw.SimulationSettings(count=500, snr=40.0))
    run = gw.run_step(gw.Run(particles, gw.Settings(neighbors=20, symmetry="auto")), "orient")
    assert run.symmetry == "C2"
    true_fits = placed(particles.poses, np.zeros((500, 2)))
    # A search that has imposed the larger group must come down from it again.
    imposed = under_group(posed(replace(pose_problem(run), symmetry="D2"), true_fits), "D2")
    assert Solver(True, 0).finished(imposed, silent).model.problem.symmetry == "C2"


@pytest.mark.parametrize("detail_group", ["D2", "C2"])
def test_refining_under_a_group_gives_it_support_only_if_it_is_true(detail_group):
    outline = ndimage.gaussian_filter(phantom(4, "round", 32, "D2"), 1.3)
    detail = phantom(5, "round", 32, detail_group)
    volume = outline + 0.4 * (detail - ndimage.gaussian_filter(detail, 1.3))
    found, frame, _ = tilted_model(volume)
    true = (found.fits.poses @ frame.T).astype(np.float32)
    imposed = replace(found.problem, symmetry="D2")
    found = refine(replace(found, problem=imposed, fits=placed(true, np.zeros((len(true), 2)))))
    assert (refined_support(found, true) >= CLEAR_SUPPORT) == (detail_group == "D2")


@pytest.fixture(scope="module")
def rewired():
    settings = gw.SimulationSettings(count=700, snr=1.0, shift=0.01)
    particles = gw.simulate_particles(phantom(21, "round", 32, "D3"), settings, 6.0)
    return gw.run_step(gw.Run(particles, gw.Settings(neighbors=20)), "rewire")


def test_auto_finds_the_group_and_puts_the_map_on_its_axes(rewired, tmp_path):
    gw.run_job(rewired, tmp_path, symmetry="Auto")
    run = gw.load_run(tmp_path)
    assert run.orientation.reliable and run.settings.symmetry == "auto"
    assert run.symmetry == run.orientation.symmetry_found == "D3" and not suggested_settings(run)
    errors = register_poses(run.poses, run.particles.poses, symmetry_group("D3"))[0]
    assert np.mean(errors < 15) > 0.95
    assert json.loads((tmp_path / "summary.json").read_text())["symmetry_support"]["D3"] > 0.7


def test_with_no_symmetry_given_it_is_found_once_c1_has_failed(rewired):
    plain = gw.run_job(rewired, symmetry="C1")
    assert plain.symmetry == "C1" and not plain.orientation.reliable
    run = gw.run_job(rewired)
    assert run.orientation.reliable and run.symmetry == run.orientation.symmetry_found == "D3"
    assert "D3 found and imposed" in symmetry_text(run) and "symmetry" not in suggested_settings(
        run
    )
    errors = register_poses(run.poses, run.particles.poses, symmetry_group("D3"))[0]
    assert np.mean(errors < 15) > 0.95

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Solver, "solve", lambda *_: pytest.fail("searched again"))
        fewer = gw.run_job(run, exclude=range(40))
    assert fewer.orientation.reliable and fewer.symmetry == "D3"
    assert fewer.orientation.symmetry_support["D3"] == run.orientation.symmetry_support["D3"]
    errors = pose_errors_deg(fewer.poses[40:], run.poses[40:], symmetry_group("D3"))
    assert np.mean(errors < 15) > 0.95 and not fewer.orientation.trust[:40].any()


def test_a_reliable_map_in_c1_is_the_same_with_no_symmetry_given(molecule):
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=300, box=24, snr=1.0))
    unaided, told = (gw.run_job(particles, neighbors=12, symmetry=name) for name in (None, "C1"))
    assert unaided.orientation.reliable and np.array_equal(unaided.poses, told.poses)
    assert unaided.with_settings(told.settings).has("reconstruct")


@pytest.mark.slow
def test_a_subgroup_stays_imposed_and_the_terminal_names_the_command(rewired, tmp_path, capsys):
    folder = tmp_path / "result"
    gw.save_run(rewired, folder)
    assert main(["run", str(folder), "-o", str(folder), "--symmetry", "C3"]) == 0
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["symmetry"], summary["symmetry_found"]) == ("C3", "D3")
    told = capsys.readouterr().out.split(f"graphwire run {folder} -o {folder}-D3 --symmetry D3")
    assert told[1].strip().startswith("That takes about")


def test_auto_needs_refinement(rewired):
    with pytest.raises(GraphwireError, match="needs refinement"):
        gw.run_job(rewired, symmetry="auto", refine=False)

"""Runs with more particles than their subset."""

import pickle
import shutil
from dataclasses import replace

import mrcfile
import numpy as np
import pandas as pd
import pytest

import napari_graphwire as gw
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Status
from napari_graphwire.images.binning import bin_images
from napari_graphwire.io.export import write_particles
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.steps import streaming
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.review.accuracy import reference_angles
from napari_graphwire.simulate.phantoms import phantom

COUNT, SUBSET, C1 = 2000, 600, symmetry_group("C1")


@pytest.fixture(scope="module", autouse=True)
def several_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streaming, "BLOCK", 700)
        yield


@pytest.fixture(scope="module")
def large(molecule, tmp_path_factory):
    """Dark particles, off centre and with junk. The last is a copy of the first."""
    folder = tmp_path_factory.mktemp("large")
    settings = gw.SimulationSettings(count=COUNT, snr=0.4, ctf=True, shift=0.04, junk=0.15)
    particles = gw.simulate_particles(molecule, settings, 6.0)
    images = -np.asarray(particles.images[:])
    images[-1] = images[0]
    write_particles(folder / "input" / "particles.star", replace(particles, images=images))
    star = folder / "input" / "particles.star"
    run = gw.run_job(star, folder / "result", subset=SUBSET, neighbors=15)
    others = np.setdiff1d(np.arange(COUNT - 1), run.subset)
    inlier = np.isfinite(particles.poses[others]).all(axis=(1, 2))
    return run, folder, others[inlier], others[~inlier]


def test_the_others_are_posed_and_told_from_junk_as_well_as_the_subset(large):
    run, _, inlier, junk = large
    own = run.subset[np.isfinite(run.particles.poses[run.subset]).all(axis=(1, 2))]
    rows = np.r_[own, inlier]
    errors = register_poses(run.poses[rows], run.particles.poses[rows], C1)[0]
    assert len(run.subset) == SUBSET and run.orientation.reliable and np.isfinite(run.poses).all()
    assert np.mean(errors[len(own) :] < 15) > 0.97
    assert np.median(errors[len(own) :]) < 1.2 * np.median(errors[: len(own)])
    assert np.mean(run.orientation.trust[inlier] >= 0.5) > 0.95
    assert np.mean(run.orientation.trust[junk] >= 0.5) < 0.05


def test_every_trusted_particle_has_right_edges_and_junk_has_none(large):
    run, _, inlier, junk = large
    final = run.edges.final
    assert np.isin(np.r_[run.graph.source, run.graph.target], run.subset).all()
    assert np.mean(final.degree()[inlier] >= 10) > 0.9 and np.mean(final.degree()[junk] > 0) < 0.05
    assert np.mean(reference_angles(run, final) > 30) < 0.03
    assert len(np.unique(run.edges.graph.keys)) == run.edges.graph.edge_count


def test_the_map_takes_in_every_particle(large):
    run = large[0]
    others = np.setdiff1d(np.arange(COUNT), run.subset).tolist()
    weight = run.orientation.weight.copy()
    weight[others] = 0
    alone = gw.run_step(
        replace(run, orientation=replace(run.orientation, weight=weight)), "reconstruct"
    )
    assert run.reconstruction.fsc.sum() > alone.reconstruction.fsc.sum() + 0.5
    assert abs(run.orientation.half[others].mean() - 0.5) < 0.05


def test_a_copy_outside_the_subset_is_found(large):
    run = large[0]
    assert run.prepared.first_copy[-1] == 0 and run.orientation.weight[-1] == 0
    assert sum(f"image {COUNT} repeats image 1" in text for text in run.warnings) == 1


def test_the_others_have_working_and_denoised_images(large):
    run, folder, inlier, _ = large
    assert np.array_equal(run.prepared.images[:], -bin_images(run.particles.images, 32))
    assert run.denoised.shape == (COUNT, 32, 32) and run.denoised.held.shape == (SUBSET, 32, 32)
    clean = project_map(run.reconstruction.volume, run.poses, run.orientation.origins)
    own = run.subset[run.orientation.trust[run.subset] > 0.5]
    alike = [np.corrcoef(run.denoised[r].ravel(), clean[r].ravel())[0, 1] for r in (own, inlier)]
    assert alike[1] > alike[0] - 0.05 > 0.7
    assert np.array_equal(mrcfile.read(folder / "result" / "denoised.mrcs"), run.denoised[:])


def test_those_images_still_act_as_arrays(large):
    images = large[0].denoised
    whole = np.asarray(images)
    assert images.mean() == whole.mean() and np.array_equal(2 * images - whole, whole)
    assert np.array_equal(pickle.loads(pickle.dumps(images))[5:50], whole[5:50])


def test_the_others_join_the_2d_class_of_their_view(large):
    run, _, inlier, _ = large
    number, views = run.classes_2d.number, run.particles.poses[:, 2]
    mates = [run.subset[number[run.subset] == number[row]] for row in inlier[:200]]
    cosines = [
        np.nanmax(np.r_[0, np.abs(views[m] @ views[r])])
        for m, r in zip(mates, inlier, strict=False)
    ]
    assert np.median(cosines) > np.cos(np.radians(10))


def test_the_folder_lists_every_particle_and_opens_without_its_input(large, tmp_path):
    run, folder, inlier, _ = large
    assert gw.read_particles(folder / "result" / "particles.star").count == COUNT
    table = pd.read_csv(folder / "result" / "edges.csv")
    assert np.array_equal(table["target"], run.edges.graph.target)
    assert np.allclose(table["score"], run.edges.score, equal_nan=True)
    assert np.array_equal(gw.load_run(folder / "result").prepared.images[:], run.prepared.images[:])
    shutil.copytree(folder / "result", tmp_path / "result")
    (folder / "input").rename(folder / "away")
    try:
        opened = gw.load_run(tmp_path / "result")
        assert np.array_equal(opened.denoised[inlier], run.denoised[inlier])
        assert opened.prepared.images[run.subset].any() and not opened.prepared.images[inlier].any()
        with pytest.raises(gw.GraphwireError, match="put them back"):
            gw.run_step(opened, "reconstruct")
    finally:
        (folder / "away").rename(folder / "input")


def test_decisions_reach_the_others(large):
    run, _, inlier, _ = large
    inside, (out, first, second) = int(run.subset[0]), inlier[:3].tolist()
    decided = gw.run_job(run, exclude=[inside, out], keep=[(first, second)])
    assert not decided.orientation.weight[[inside, out]].any()
    graph = decided.edges.graph
    (row,) = np.flatnonzero((graph.source == first) & (graph.target == second))
    assert decided.edges.status[row] == Status.ADDED


def test_a_method_without_refinement_takes_every_particle(large):
    run = large[0]
    assert not run.with_settings(run.settings.model_copy(update={"refine": False})).has("prepare")
    assert run.with_settings(run.settings.model_copy(update={"seed": 1})).has("prepare")
    settings = gw.Settings(subset=SUBSET, method="paper")
    assert gw.run_step(gw.Run(run.particles, settings), "prepare").subset is None


def test_the_others_are_sorted_into_the_subsets_classes(molecule):
    volumes = [molecule, phantom(seed=3, shape="flat", box=32)]
    settings = gw.SimulationSettings(count=1500, snr=1.0)
    particles = gw.simulate_particles(volumes, settings, 6.0, shares=(3, 2))
    run = gw.run_job(particles, subset=800, neighbors=15, classes=2)
    others = np.setdiff1d(np.arange(1500), run.subset)
    true = pd.factorize(particles.table["graphwireTrueClass"], sort=True)[0] + 1
    assert np.mean(run.orientation.class_number[others] == true[others]) > 0.98
    for number in (1, 2):
        rows = others[true[others] == number]
        assert np.median(register_poses(run.poses[rows], particles.poses[rows], C1)[0]) < 4

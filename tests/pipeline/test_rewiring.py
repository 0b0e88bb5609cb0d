"""What the rewiring buys without any map, judged against the truth."""

from dataclasses import replace

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.core.progress import silent
from napari_graphwire.graph.structures import Status
from napari_graphwire.images.fourier import (
    last_shell,
    recentre,
    shift_phases,
    to_images,
    to_spectra,
)
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.decisions import decide
from napari_graphwire.pipeline.edge_weights import rewired_averagings
from napari_graphwire.pipeline.steps.denoise import denoise_particles, without_a_map
from napari_graphwire.review.causes import WORST, Cause, Causes
from napari_graphwire.review.placed_graph import place_run
from napari_graphwire.review.plots import edge_plots
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.sorting.neighbourhoods import Averaging

BOX = 40
PICKS = {"ctf": True, "crowding": 2, "junk": 0.25, "structured_junk": True}
CASES = {
    "picks": PICKS | {"snr": 0.3, "shift": 0.06},
    "a poor graph": PICKS | {"snr": 0.06, "shift": 0.07, "junk": 0.5},
    "centred and faint": {"snr": 0.03},
}


@pytest.fixture(scope="module")
def volume(molecule):
    return recentre(molecule, BOX, 3)


@pytest.fixture(scope="module")
def runs(volume):
    def rewired(options):
        settings = gw.SimulationSettings(count=1500, seed=5, **options)
        particles = gw.simulate_particles(volume, settings, 6.0)
        return gw.run_step(gw.Run(particles, gw.Settings(neighbors=25)), "rewire")

    return {name: rewired(options) for name, options in CASES.items()}


def error(run, volume, averagings):
    found = without_a_map(run, averagings, run.prepared.radius_px / BOX)
    return true_error(run, volume, found, np.isfinite(run.particles.poses[:, 0, 0]))


def true_error(run, volume, found, rows):
    shell = last_shell(BOX)
    true = run.particles.table.filter(like="TrueOrigin").to_numpy()[rows] / run.field_of_view
    spectra = to_spectra(project_map(volume, run.particles.poses[rows]), shell)
    clean = to_images(spectra * shift_phases(-true, shell), shell, BOX)
    a, b = (x - x.mean(axis=(1, 2), keepdims=True) for x in (found[rows], clean))
    return 1 - np.corrcoef(a.ravel(), b.ravel())[0, 1] ** 2


def first_error(run, volume):
    ones = np.ones((1, run.graph.edge_count))
    return error(run, volume, [Averaging(run.prepared.origins / BOX, run.graph, ones)])


def rewired_error(run, volume):
    return error(run, volume, rewired_averagings(run))


@pytest.mark.parametrize(("name", "most"), list(zip(CASES, (0.9, 1, 1), strict=True)))
def test_rewiring_never_leaves_the_images_worse_and_pays_on_picks(runs, volume, name, most):
    assert rewired_error(runs[name], volume) <= most * first_error(runs[name], volume)


def test_centred_particles_are_not_moved(runs):
    assert runs["centred and faint"].realigned is None


def test_the_gain_waits_for_a_map_and_then_says_how_far_the_true_error_fell(runs, finished, volume):
    assert all(run.gain is None for run in runs.values())
    gain, true = finished.gain, first_error(finished, volume) / rewired_error(finished, volume)
    assert gain.rewired == pytest.approx(true, rel=0.25)
    assert (
        gain.at(0.99) < gain.at(0.5) == pytest.approx(gain.rewired, rel=0.05) and gain.rewired > 1
    )


def test_the_gain_falls_as_wrong_angles_raise_the_true_error():
    """The molecule is long, since a wrong angle hardly changes a round one's image."""
    volume, rng = phantom(seed=10, shape="elongated", box=BOX), np.random.default_rng(0)
    particles = gw.simulate_particles(volume, gw.SimulationSettings(count=800, snr=0.3), 6.0)
    run = gw.run_step(gw.Run(particles, gw.Settings(neighbors=25)), "rewire")
    graph, errors, gains = run.rewiring.graph, [], []
    for share in (0, 0.3, 0.6):
        wrong = rng.random(graph.edge_count) < share
        angle = np.where(wrong, rng.uniform(-np.pi, np.pi, len(wrong)), graph.angle)
        spoiled = replace(run, rewiring=replace(run.rewiring, graph=replace(graph, angle=angle)))
        errors.append(rewired_error(spoiled, volume))
        gains.append(gw.run_step(spoiled, "orient").gain.rewired)
    assert np.all(np.diff(errors) > 0) and np.all(np.diff(gains) < 0)


@pytest.fixture(scope="module")
def finished(runs):
    return gw.run_job(runs["picks"])


def test_no_map_touches_the_images_graph_or_the_2d_classes(runs, finished):
    for name in ("prepared", "graph", "scores", "rewiring", "classes_2d"):
        assert getattr(finished, name) is getattr(runs["picks"], name)


def test_a_poor_2d_class_is_safe_to_drop(runs):
    for run in runs.values():
        quality = run.classes_2d.quality[run.classes_2d.number - 1]
        assert np.mean(quality[np.isfinite(run.particles.poses[:, 0, 0])] < 0.1) < 0.1


def test_excluded_particles_leave_their_class_average_and_come_back(finished):
    classes = finished.classes_2d
    half = classes.members([1])[::2].tolist()
    without = gw.run_job(finished, exclude=half)
    assert np.array_equal(without.classes_2d.number, classes.number)
    changed = (without.classes_2d.averages != classes.averages).any(axis=(1, 2))
    assert changed[0] and changed.mean() < 0.5
    again = gw.run_step(without.with_decisions(gw.Decisions()), "orient")
    assert np.array_equal(again.classes_2d.averages, classes.averages)


def test_no_plot_grades_a_graph_by_the_poses_that_made_it(finished):
    run = replace(finished, particles=replace(finished.particles, poses=None))
    for kind, is_graded in (("images", True), ("poses", False)):
        names = [plot.name for plot in edge_plots(run, place_run(run, kind=kind))]
        assert ("angles" in names) == is_graded and "gain" in names


def test_every_trusted_particle_is_denoised_and_junk_fades(finished, volume):
    trust, images = finished.orientation.trust, np.asarray(finished.denoised[:])
    is_junk = np.isnan(finished.particles.poses[:, 0, 0])
    strength, sure = images.std(axis=(1, 2)), (trust >= 0.5) & ~is_junk
    assert np.median(strength[is_junk]) < 0.2 * np.median(strength[sure])
    assert strength.max() < 2 * np.median(strength[sure])
    doubtful = sure & (trust <= np.quantile(trust[sure], 0.1))
    assert true_error(finished, volume, images, doubtful) < first_error(finished, volume)


def test_a_particle_without_edges_receives_from_the_sure_views_near_it(finished, volume):
    sure = np.flatnonzero(finished.orientation.trust > 0.9)
    lone, posed = np.isin(np.arange(1500), sure[::10]), finished.orientation.edges
    edges = posed.graph
    status = np.where(lone[edges.source] | lone[edges.target], Status.REMOVED, posed.status)
    cut_off = replace(finished.orientation, edges=replace(posed, status=status))
    images = denoise_particles(replace(finished, orientation=cut_off), silent)
    assert true_error(finished, volume, images, lone) < 1.2 * true_error(
        finished, volume, finished.denoised[:], lone
    )


def test_a_repeat_gets_the_denoised_image_of_its_original(volume):
    particles = gw.simulate_particles(volume, gw.SimulationSettings(count=420, snr=0.5), 6.0)
    images = np.array(particles.images[:])
    images[400:] = images[:20]
    run = gw.run_step(
        gw.Run(replace(particles, images=images), gw.Settings(neighbors=15)), "denoise"
    )
    first, again = run.denoised[:20], run.denoised[400:]
    assert np.corrcoef(first.ravel(), again.ravel())[0, 1] > 0.99


def test_the_poses_give_sharper_classes_whose_quality_is_their_trusted_share(finished):
    classes, trusted = finished.pose_classes, finished.orientation.trust >= 0.5
    for number, quality in enumerate(classes.quality, 1):
        assert quality == pytest.approx(trusted[classes.members([number])].mean())
    plain = finished.classes_2d.resolution_shell[finished.classes_2d.quality > 0.1]
    assert np.median(classes.resolution_shell) >= np.median(plain)
    views = finished.particles.poses[:, 2]
    for number in range(1, len(classes.quality) + 1):
        own = views[np.intersect1d(classes.members([number]), np.flatnonzero(trusted))]
        assert np.nanmedian(np.abs(own @ own.T)) > np.cos(np.radians(35))


def test_the_worst_edges_are_grouped_by_their_true_cause(runs, finished):
    is_junk = np.isnan(finished.particles.poses[:, 0, 0])
    for run, purity in ((runs["picks"], 0.8), (finished, 0.9)):
        causes = Causes(run)
        groups = causes.groups(run.decisions)
        assert sum(len(group.rows) for group in groups) == WORST
        (junk,) = (group for group in groups if group.cause == Cause.JUNK)
        assert is_junk[junk.particles].mean() > purity
        later = causes.groups(decide(run.decisions, **junk.choices))
        assert not np.isin(junk.rows, np.concatenate([group.rows for group in later])).any()

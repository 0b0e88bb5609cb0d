"""What the rewiring buys without any map, judged against the truth."""

from dataclasses import replace

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.images.fourier import (
    last_shell,
    recentre,
    shift_phases,
    to_images,
    to_spectra,
)
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.edge_weights import averaged_edges
from napari_graphwire.pipeline.steps.gain import rewiring_gain
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.poses.averages import denoise
from napari_graphwire.review.placed_graph import place_run
from napari_graphwire.review.plots import edge_plots
from napari_graphwire.simulate.phantoms import phantom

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


def error(run, volume, origins, graph, weight):
    prepared, shell = run.prepared, last_shell(BOX)
    found = denoise(
        observations(run, prepared), origins / BOX, graph, weight, prepared.radius_px / BOX, BOX
    )
    rows = np.isfinite(run.particles.poses[:, 0, 0])
    true = run.particles.table.filter(like="TrueOrigin").to_numpy()[rows] / run.field_of_view
    spectra = to_spectra(project_map(volume, run.particles.poses[rows]), shell)
    clean = to_images(spectra * shift_phases(-true, shell), shell, BOX)
    a, b = (x - x.mean(axis=(1, 2), keepdims=True) for x in (found[rows], clean))
    return 1 - np.corrcoef(a.ravel(), b.ravel())[0, 1] ** 2


def first_error(run, volume):
    return error(run, volume, run.prepared.origins, run.graph, np.ones(run.graph.edge_count))


def rewired_error(run, volume):
    return error(run, volume, *averaged_edges(run))


@pytest.mark.parametrize(("name", "most"), list(zip(CASES, (0.9, 1, 1), strict=True)))
def test_rewiring_never_leaves_the_images_worse_and_pays_on_picks(runs, volume, name, most):
    assert rewired_error(runs[name], volume) <= most * first_error(runs[name], volume)


def test_centred_particles_are_not_moved(runs):
    assert runs["centred and faint"].realigned is None


def test_the_gain_says_whether_rewiring_beats_the_first_graph(runs, volume):
    for run in runs.values():
        unguarded = rewired_error(replace(run, gain=None), volume)
        if abs(change := 1 - unguarded / first_error(run, volume)) > 0.03:
            assert (run.gain.rewired > 1) == (change > 0)
    gain = runs["picks"].gain
    assert (
        gain.at(0.99) < gain.at(0.5) == pytest.approx(gain.rewired, rel=0.05) and gain.rewired > 1
    )


def test_the_gain_falls_as_wrong_angles_raise_the_true_error():
    """The molecule is long, since a wrong angle hardly changes a round one's image."""
    volume, rng = phantom(seed=10, shape="elongated", box=BOX), np.random.default_rng(0)
    particles = gw.simulate_particles(volume, gw.SimulationSettings(count=800, snr=0.3), 6.0)
    run = replace(gw.run_step(gw.Run(particles, gw.Settings(neighbors=25)), "rewire"), gain=None)
    graph, errors, gains = run.rewiring.graph, [], []
    for share in (0, 0.3, 0.6):
        wrong = rng.random(graph.edge_count) < share
        angle = np.where(wrong, rng.uniform(-np.pi, np.pi, len(wrong)), graph.angle)
        spoiled = replace(run, rewiring=replace(run.rewiring, graph=replace(graph, angle=angle)))
        errors.append(rewired_error(spoiled, volume))
        gains.append(rewiring_gain(spoiled).rewired)
    assert np.all(np.diff(errors) > 0) and np.all(np.diff(gains) < 0)


@pytest.fixture(scope="module")
def finished(runs):
    return gw.run_job(runs["picks"])


def test_no_map_touches_the_images_graph_or_the_2d_classes(runs, finished):
    for name in ("prepared", "graph", "scores", "rewiring", "classes_2d", "gain"):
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

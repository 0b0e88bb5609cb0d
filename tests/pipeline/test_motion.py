"""The motion step, from simulated particles whose swing is known."""

import json
from dataclasses import replace

import av
import mrcfile
import numpy as np
import pytest
import starfile
from PIL import Image

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.simulate.phantoms import phantom

AUDIT = {"neighbors": 15, "poses": "input", "motion": True}


def swing_r(run, rows=slice(None)):
    swing = run.particles.table["graphwireTrueSwing"].to_numpy()
    return abs(np.corrcoef(run.motion.landscape.path[rows], swing[rows])[0, 1])


@pytest.fixture(scope="module")
def run(moving_result):
    return gw.load_run(moving_result)


def test_a_default_run_tells_motion_from_a_mixture(run):
    default = run.with_settings(run.settings.model_copy(update={"motion": False}))
    assert default.motion is None and default.reconstruction is not None
    assert default.orientation.mixture is False
    assert [found.kind for found in findings(default)] == ["motion"]
    assert suggested_settings(default) == {"motion": True}
    assert not findings(run)


def test_a_hinge_is_one_motion_in_the_right_order(run):
    assert run.motion.count == 1 and not run.motion.landscape.closed
    assert swing_r(run) > 0.93 and run.motion.evidence["half_set_agreement"] > 0.8


def test_the_uncertainty_is_the_size_of_the_error(run):
    landscape, swing = run.motion.landscape, run.particles.table["graphwireTrueSwing"]
    found = landscape.coordinates[:, 0]
    error = found - np.polyval(np.polyfit(swing, found, 3), swing)
    assert 0.6 < error.std() / np.sqrt(np.mean(landscape.uncertainty[:, 0] ** 2)) < 1.6


def test_the_folder_has_the_landscape_and_the_frames(moving_result, run):
    summary = json.loads((moving_result / "summary.json").read_text())
    assert summary["motions"] == 1 and summary["motion"]["edges"]["removed"] > 0
    table = starfile.read(moving_result / "particles.star")["particles"]
    assert np.allclose(table["graphwirePath"], run.motion.landscape.path, atol=1e-4)
    assert {"graphwireMotion1", "graphwireMotion2", "graphwireMotionError1"} <= set(table)
    frames = np.array([mrcfile.read(p) for p in sorted(moving_result.glob("motion/frame_*.mrc"))])
    apart = np.linalg.norm((frames - frames[0]).reshape(12, -1), axis=1)
    assert (np.diff(apart[::2]) > 0).all()
    variation = mrcfile.read(moving_result / "motion" / "variation.mrc")
    assert np.corrcoef(variation.ravel(), frames.std(axis=0).ravel())[0, 1] > 0.8
    assert "image/gif" in (moving_result / "report.html").read_text()


def test_a_state_explains_its_own_particles_best(run):
    from napari_graphwire.images.fourier_grid import volume_to_grid
    from napari_graphwire.images.shifting import shifted
    from napari_graphwire.images.slices import take_slices
    from napari_graphwire.pipeline.states import held_problem

    landscape, (rows, problem) = run.motion.landscape, held_problem(run)
    seen, shell = problem.observed, problem.observed.shell
    centred = shifted(seen.spectra, np.ones_like(seen.transfer), landscape.shifts[rows], shell)

    def misfit(frame):
        slices = take_slices(volume_to_grid(frame, shell), landscape.poses[rows], shell)
        return np.sum(np.abs(centred - seen.transfer * slices) ** 2, axis=1)

    prefers_first = misfit(landscape.frames[0]) < misfit(landscape.frames[-1])
    swing = run.particles.table["graphwireTrueSwing"].to_numpy()[rows]
    ends = np.abs(swing) > 20
    assert abs(np.corrcoef(prefers_first[ends], swing[ends] > 0)[0, 1]) > 0.95


def test_flipping_the_hand_keeps_the_landscape_and_mirrors_the_frames(moving_result, tmp_path):
    flipped = gw.run_job(moving_result, tmp_path / "flipped", flip_hand=True)
    frame, own = (
        mrcfile.read(f / "motion/frame_05.mrc") for f in (tmp_path / "flipped", moving_result)
    )
    on_map = [
        np.corrcoef(v.ravel(), flipped.reconstruction.volume.ravel())[0, 1] for v in (frame, own)
    ]
    assert on_map[0] > 0.9 > on_map[1]
    assert flipped.seconds["motion"] == gw.load_run(moving_result).seconds["motion"]


def test_the_commands_export_a_state_a_region_and_a_movie(moving_result, run, tmp_path, capsys):
    def export(name, *flags):
        return main(["export", str(moving_result), "-o", str(tmp_path / name), *map(str, flags)])

    landscape = run.motion.landscape
    assert export("end.mrc", "--state", *landscape.stops[0, :2]) == 0
    state = mrcfile.read(tmp_path / "end.mrc").ravel()
    assert np.argmax([np.corrcoef(state, f.ravel())[0, 1] for f in landscape.frames]) == 0
    assert export("left.star", "--within", -99, -99, 0, -99, 0, 99, -99, 99) == 0
    table = starfile.read(tmp_path / "left.star")["particles"]
    assert len(table) == np.sum(landscape.coordinates[:, 0] < 0)
    assert export("own.mp4", "--through", -2, 0, 2, 0) == 0
    with av.open(tmp_path / "own.mp4") as movie:
        pictures = [frame.to_ndarray(format="gray") for frame in movie.decode(video=0)]
    assert len(pictures) == 22 and np.abs(pictures[0] - pictures[11].astype(int)).max() > 50
    assert export("own.mp4") == 1 and "exists" in capsys.readouterr().err
    assert export("odd.gif", "--through", 1, 2, 3) == 1 and "pairs" in capsys.readouterr().err
    assert export("nan.mrc", "--state", "nan", 0) == 1 and "finite" in capsys.readouterr().err
    assert export("main.gif") == 0 and Image.open(tmp_path / "main.gif").n_frames == 22
    assert export("far.mrc", "--state", 99, 99) == 1 and "no map" in capsys.readouterr().err
    assert (
        export("far.gif", "--through", 99, 0, 99, 9) == 1
        and "No particles" in capsys.readouterr().err
    )
    look = "--coloring", "motion", "--view", 20, 70, 0, "--clip", 0, 0, 1, 5, "--dust"
    assert export("end.svg", "--state", *landscape.stops[0, :2], *look) == 0
    assert "moves most" in (tmp_path / "end.svg").read_text("utf-8")
    assert export("end.star", "--level", 1) == 1 and ".png" in capsys.readouterr().err


def test_contrast_defocus_views_and_junk_are_no_motion(tmp_path):
    settings = gw.SimulationSettings(
        count=1000,
        snr=0.5,
        ctf=True,
        contrast_spread=0.5,
        preferred=0.4,
        junk=0.1,
        structured_junk=True,
    )
    particles = gw.simulate_particles(phantom(seed=3, shape="flat", box=32), settings, 8.0)
    rigid = gw.run_job(particles, tmp_path, **AUDIT)
    assert rigid.motion.count == 0 and "rigid" in rigid.motion.reason
    assert not (tmp_path / "motion").exists()
    with pytest.raises(gw.GraphwireError, match="looks rigid"):
        gw.export_movie(rigid, tmp_path / "noise.gif")


def test_with_a_subset_every_particle_is_placed(run):
    found = gw.run_job(run.particles, subset=700, **AUDIT)
    assert found.motion.count == 1
    assert swing_r(found, np.setdiff1d(np.arange(run.particles.count), found.subset)) > 0.9


def test_too_few_particles_or_a_bad_map_are_told_and_the_run_is_kept(run):
    found, count = run.orientation, run.particles.count
    few = replace(run, orientation=replace(found, weight=found.weight * (np.arange(count) < 300)))
    bad = replace(run, orientation=replace(found, reliable=False))
    for spoiled, words in ((few, "too few"), (bad, "not reliable")):
        done = gw.run_step(spoiled, "motion")
        assert done.motion.count is None and words in done.motion.reason
        assert done.reconstruction is run.reconstruction


@pytest.mark.slow
def test_the_moving_class_of_a_mixture_is_left_whole_and_followed(run):
    # With the first molecule's seed they would share its noise, and be taken for repeated picks.
    settings = gw.SimulationSettings(count=600, snr=1.0, seed=1)
    other = gw.simulate_particles(phantom(seed=10, shape="round", box=32), settings, 8.0)
    both = np.concatenate([run.particles.images[:], other.images[:]])
    found = gw.run_job(both, neighbors=15, classes="auto", motion=True)
    path, count = found.motion.landscape.path, run.particles.count
    assert found.class_count == 2 and found.motion.count == 1
    assert np.isnan(path[count:]).mean() > 0.95 and np.isfinite(path[:count]).mean() > 0.95
    own, swing = np.isfinite(path[:count]), run.particles.table["graphwireTrueSwing"]
    assert abs(np.corrcoef(path[:count][own], swing[own])[0, 1]) > 0.93


@pytest.mark.slow
def test_a_motion_that_keeps_the_symmetry_is_found():
    from scipy.ndimage import map_coordinates

    body, stretch = phantom(seed=7, shape="round", box=32, symmetry="C3"), np.linspace(0.8, 1.1, 8)
    z, y, x = np.indices(body.shape)
    states = [map_coordinates(body, [(z - 16) / s + 16, y, x], order=1) / s for s in stretch]
    particles = gw.simulate_particles(states, gw.SimulationSettings(count=1200, snr=1.0), 8.0)
    found = gw.run_job(particles, symmetry="C3", **AUDIT)
    true = particles.table["graphwireTrueClass"]
    assert found.motion.count == 1
    assert abs(np.corrcoef(found.motion.landscape.path, true)[0, 1]) > 0.85

"""The map past the working box, and its hand-off to other programs."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.compute import memory
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.maps.fsc import crossing, fsc, lasting_crossing, rfft_shells
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline import refusals
from napari_graphwire.poses.full_size import next_band
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.results.view_distribution import view_distribution
from napari_graphwire.simulate.phantoms import phantom

needs_relion = pytest.mark.skipif(
    not shutil.which("relion_postprocess"), reason="RELION is not installed"
)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def relion(program, *words, cwd):
    done = subprocess.run([program, *map(str, words)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(coarse_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    assert main(["run", str(coarse_result), "-o", str(folder), "--map-box", "full"]) == 0
    return folder


def test_a_run_at_its_limit_says_so_and_offers_the_step(coarse_result, capsys):
    assert main(["run", str(coarse_result), "-o", str(coarse_result)]) == 0
    said = capsys.readouterr().out
    assert "at Nyquist of the binned particles" in said and "-full --map-box full" in said
    assert summary_of(coarse_result)["finished"] and gw.load_run(coarse_result).extension is None


def test_the_map_holds_the_detail_that_it_claims_and_the_poses_improve(
    folder, coarse_result, fine_molecule
):
    run, coarse = gw.load_run(folder), gw.load_run(coarse_result)
    volume = mrcfile.read(folder / "volume.mrc")
    assert volume.shape == (48,) * 3 and not run.resolution_at_limit
    true_shell = crossing(fsc(volume, align_map(fine_molecule, volume).volume), 0.5)
    assert true_shell > 17 and abs(run.resolution_shell - true_shell) < 1.5
    before, after = (
        np.median(register_poses(r.poses, r.particles.poses, symmetry_group("C2"))[0])
        for r in (coarse, run)
    )
    assert after < 0.8 * before
    written = gw.read_particles(folder / "particles.star")
    np.testing.assert_allclose(written.poses, run.poses, atol=1e-4)
    np.testing.assert_allclose(written.origins, run.origins, atol=1e-3)


def test_a_dip_in_the_fsc_ends_neither_the_band_nor_the_resolution():
    curve = np.r_[np.ones(20), 0.1, 0.05, np.full(8, 0.25), np.zeros(10)]
    assert next_band(curve, 100) > 30 and next_band(curve[:28], 100) > 40
    assert 29 < lasting_crossing(curve) < 30
    blip = np.r_[np.ones(20), np.zeros(5), 0.3, np.zeros(5)]
    assert lasting_crossing(blip) == crossing(blip)


def test_the_half_maps_hold_every_shell_past_where_the_signal_ends(coarse_result):
    run = gw.load_run(coarse_result)
    run = run.with_settings(run.settings.model_copy(update={"map_box": "full"}))
    images = np.array(run.particles.images[:])
    noise = images.std() * np.random.default_rng(0).standard_normal(images.shape)
    is_fine = np.fft.ifftshift(centre_distance(48, 2)) > 13
    images = np.fft.ifft2(np.where(is_fine, np.fft.fft2(noise), np.fft.fft2(images))).real
    blurred = replace(run, particles=replace(run.particles, images=images.astype(np.float32)))
    result = gw.run_step(blurred, "reconstruct").reconstruction
    amplitude, shells = np.abs(np.fft.rfftn(result.half_maps[0])), rfft_shells(48)
    assert result.resolution_shell < 16
    assert amplitude[shells == 23].mean() > 0.3 * amplitude[shells == 16].mean()


def test_a_half_of_pure_noise_learns_nothing_from_the_other(coarse_result):
    run = gw.load_run(coarse_result)
    run = run.with_settings(run.settings.model_copy(update={"map_box": "full"}))
    images, second = np.array(run.particles.images[:]), run.orientation.half == 1
    noise = np.random.default_rng(0).standard_normal(images.shape)
    images[second] = images.std() * noise[second]
    spoilt = replace(run, particles=replace(run.particles, images=images))
    result = gw.run_step(spoilt, "reconstruct").reconstruction
    assert abs(result.fsc[run.orientation.shared_shell + 2 : 18].mean()) < 0.05


def test_an_interrupted_extension_goes_on_from_its_last_round(folder, coarse_result, tmp_path):
    def stop(step, run):
        if run.extension.round_count == 2:
            raise gw.Cancelled

    with pytest.raises(gw.Cancelled):
        gw.run_job(coarse_result, tmp_path, map_box="full", on_step=stop)
    seen = []
    run = gw.run_job(
        coarse_result,
        tmp_path,
        map_box="full",
        on_step=lambda step, run: seen.append((step, run.extension.round_count)),
    )
    assert seen[0] == ("extend", 3)
    assert np.array_equal(run.reconstruction.volume, mrcfile.read(folder / "volume.mrc"))


def test_the_b_factor_and_the_hand_change_without_refining_again(folder, tmp_path):
    steps, old = [], gw.load_run(folder).reconstruction
    assert old.b_factor == summary_of(folder)["b_factor"] and (folder / "sharpened.mrc").is_file()
    changes = {"b_factor": old.b_factor - 100, "flip_hand": True}
    run = gw.run_job(folder, tmp_path, on_step=lambda step, _: steps.append(step), **changes)
    new = run.reconstruction
    assert steps == ["reconstruct"]
    assert np.allclose(
        new.half_maps[0][1:, 1:, 1:], old.half_maps[0][:0:-1, :0:-1, :0:-1], atol=1e-5
    )
    gain = np.abs(np.fft.fftn(new.sharpened)[0, 0, 15] / np.fft.fftn(old.sharpened)[0, 0, 15])
    assert gain == pytest.approx(np.exp(25 * (15 / 120) ** 2), rel=0.02)


@pytest.mark.slow
def test_each_class_is_extended_by_itself(tmp_path):
    volumes = [phantom(10, "round", 32), phantom(3, "flat", 32)]
    particles = gw.simulate_particles(volumes, gw.SimulationSettings(count=600, snr=2), 6.0)
    run = gw.run_job(particles, tmp_path, neighbors=15, working_box=24, classes=2, map_box=30)
    true = run.particles.table["graphwireTrueClass"].to_numpy()
    for number, part in enumerate(gw.load_run(tmp_path).each_class(), 1):
        volume = mrcfile.read(tmp_path / f"class_{number}/volume.mrc")
        own = volumes[np.bincount(true[run.orientation.class_number == number]).argmax() - 1]
        assert len(volume) == 30 and fsc(volume, align_map(own, volume).volume)[12:14].min() > 0.5
        assert np.isfinite(part.poses[:, 0, 0]).sum() == np.sum(
            run.orientation.class_number == number
        )
        assert (tmp_path / f"class_{number}/half2_class001_unfil.mrc").is_file()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"map_box": 64}, "from the binned one, 24, to the input's, 48"),
        ({"map_box": 16}, "from the binned one, 24, to the input's, 48"),
        ({"map_box": "big"}, "give a box in pixels"),
        ({"map_box": "full", "refine": False}, "needs the default method with refinement"),
    ],
)
def test_a_box_that_cannot_be_made_is_refused(coarse_result, settings, message):
    with pytest.raises(gw.GraphwireError, match=message):
        gw.run_job(coarse_result, **settings)


def test_a_box_too_large_for_memory_is_refused_with_one_that_fits(coarse_result, monkeypatch):
    for module in (memory, refusals):
        monkeypatch.setattr(module, "free_memory", lambda: 12e6)
    run = gw.load_run(coarse_result)
    with pytest.raises(gw.GraphwireError, match="largest that fits") as refusal:
        gw.run_job(run, map_box="full", progress=lambda *_: pytest.fail("work has started"))
    largest = int(re.search(r"--map-box (\d+)", str(refusal.value))[1])
    assert len(gw.run_job(run, map_box=largest).reconstruction.volume) == largest
    with pytest.raises(gw.GraphwireError, match="largest that fits"):
        gw.run_job(run, map_box=largest + 2)


def test_an_exported_map_projects_like_the_particles(coarse_result, folder, tmp_path):
    assert main(["export", str(coarse_result), "-o", str(tmp_path / "map.mrc")]) == 0
    with mrcfile.open(tmp_path / "map.mrc") as file:
        assert file.data.shape == (48,) * 3 and file.voxel_size.x == pytest.approx(2.5)
        coarse = np.array(file.data)
    fine = mrcfile.read(folder / "volume.mrc")
    assert fsc(coarse, fine)[1:10].min() > 0.95
    assert np.vdot(coarse, fine) / np.vdot(coarse, coarse) == pytest.approx(1, abs=0.15)
    gw.export_map(gw.load_run(coarse_result), tmp_path / "mask.mrc", "mask")
    mask = mrcfile.read(tmp_path / "mask.mrc")
    assert mask.shape == (48,) * 3 and mask.min() == 0 and mask.max() == 1
    with pytest.raises(gw.GraphwireError, match="exists already"):
        gw.export_map(gw.load_run(folder), tmp_path / "map.mrc")
    with pytest.raises(gw.GraphwireError, match=r"no sharpened map.*--b-factor"):
        gw.export_map(gw.load_run(coarse_result), tmp_path / "sharp.mrc", "sharpened")


def test_the_view_bars_stand_round_the_map_where_the_views_are(folder):
    run = gw.load_run(folder)
    poses = np.where(np.arange(500)[:, None, None] < 300, run.poses[0], run.poses)
    gathered = replace(run, extension=replace(run.extension, poses=poses))
    bars = np.array(
        [line.split()[1:] for line in view_distribution(gathered).splitlines()[1::2]], float
    )
    feet, lengths = bars[:, :3] - 60, np.linalg.norm(bars[:, 3:6] - bars[:, :3], axis=1)
    assert np.allclose(np.linalg.norm(feet, axis=1), 60, atol=0.05)
    tallest = feet[np.argsort(-lengths)[:2]] / 60
    assert ((run.poses[0, 2] @ symmetry_group("C2") @ tallest.T).max(axis=1) > 0.99).all()
    assert (folder / "views.bild").read_text() == view_distribution(run)


@needs_relion
def test_relion_postprocess_finds_the_same_resolution(folder, tmp_path):
    inputs = "--i", folder / "half1_class001_unfil.mrc", "--mask", folder / "mask.mrc"
    said = relion("relion_postprocess", *inputs, "--o", "./post", cwd=tmp_path)
    shell = 120 / float(re.search(r"FINAL RESOLUTION:\s+(\S+)", said)[1])
    assert abs(shell - summary_of(folder)["resolution_shell"]) <= 1


@needs_relion
@pytest.mark.parametrize("extended", [False, True])
def test_relion_refine_takes_our_files_as_they_are(coarse_result, folder, tmp_path, extended):
    source, reference = (folder, folder / "volume.mrc") if extended else (coarse_result, "map.mrc")
    gw.export_map(gw.load_run(source), tmp_path / "map.mrc")
    gw.export_particles(gw.load_run(source), tmp_path / "some.star", np.arange(40))
    options = "--o ./run --iter 1 --sym C2 --ctf --ctf_corrected_ref --ini_high 15 --firstiter_cc "
    options += "--particle_diameter 110 --healpix_order 3 --sigma_ang 8 --offset_range 1 "
    options += "--offset_step 1 --oversampling 0"
    relion("relion_refine", "--i", "some.star", "--ref", reference, *options.split(), cwd=tmp_path)
    assert (tmp_path / "run_it001_class001.mrc").is_file()

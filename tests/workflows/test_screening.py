"""The table of micrographs and its cut-offs, the forecast, and grids side by side."""

import json
import shlex
import shutil
from dataclasses import replace

import mrcfile
import numpy as np
import pandas as pd
import pytest
from scipy import fft

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.io.star import read_blocks
from napari_graphwire.maps.forecast import AHEAD_LEVELS, fitted_forecast
from napari_graphwire.maps.fsc import crossing
from napari_graphwire.maps.sampling import tilted_poses
from napari_graphwire.micrographs.flaws import flaws_of
from napari_graphwire.micrographs.spectrum import amplitude_spectrum
from napari_graphwire.review.screening import forecast_text, screening_text, views_of
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.simulate.phantoms import phantom

FLAGS = ["--voltage", "300", "--cs", "2.7", "--neighbors", "15", "--working-box", "24"]
ICY = 4


@pytest.fixture(scope="module")
def finished(molecule, tmp_path_factory):
    """One micrograph has a crystal, and the last is still to come."""
    project = tmp_path_factory.mktemp("screening")
    simulate_micrographs(molecule, 5.0, project / "later", count=7, size=400, snr=0.8)
    (project / "data").mkdir()
    files = sorted((project / "later").glob("*.mrc"))
    for path in (files[ICY], files[-1]):
        with mrcfile.open(path, "r+") as file:
            file.data[:] += 0.4 * np.cos(2 * np.pi * np.arange(400) * 5 / 14)
    for path in files[:-1]:
        shutil.move(path, project / "data")
    assert main(["run", str(project / "data"), "-o", str(project / "result"), *FLAGS]) == 0
    return project


def table_of(folder):
    return pd.read_csv(folder / "micrographs.csv").fillna({"flag": ""})


def test_the_table_has_the_truth_and_flags_the_crystal(finished):
    table, run = table_of(finished / "result"), gw.load_run(finished / "result")
    truth = read_blocks(finished / "later/truth/micrographs_ctf.star")[-1].table()[:6]
    defocus = truth[["rlnDefocusU", "rlnDefocusV"]].astype(float).mean(axis=1) / 1e4
    assert np.allclose(table["defocus"], defocus, rtol=0.05)
    own = pd.Series(run.orientation.trust >= 0.5).groupby(run.extraction.places[:, 0])
    assert table["picks"].tolist() == own.size().tolist()
    assert np.allclose(table["trusted"], own.mean(), atol=0.006)
    assert table["flag"].tolist() == ["crystals" * (index == ICY) for index in range(6)]
    text = json.loads((finished / "result/summary.json").read_text())["screening"]
    assert f"gives {own.sum().mean():.0f} trusted particles" in text and "1 is flagged" in text
    report = (finished / "result/report.html").read_text("utf-8")
    assert report.index(text) < report.index("<img")


def test_a_cut_off_applies_to_later_micrographs_and_can_be_lifted(finished, tmp_path):
    project = shutil.copytree(finished, tmp_path / "project")
    words = ["run", str(project / "data"), "-o", str(result := project / "result"), *FLAGS]
    assert main([*words, "--exclude-above", "spots=30"]) == 1  # It would replace results.
    shutil.copy(project / "later/micrograph_007.mrc", project / "data")
    assert main([*words, "--exclude-above", "spots=30", "--overwrite"]) == 0
    assert table_of(result)["state"].tolist() == ["used"] * 4 + ["cut off", "used", "cut off"]
    run = gw.load_run(result)
    assert not np.isin(run.extraction.places[:, 0], [ICY, 6]).any()
    assert "cut-offs: spots above 30" in (result / "report.html").read_text("utf-8")

    worst = np.nanmin(table_of(result)["trusted"][run.picking.used])
    run = gw.run_job(run, exclude_above={"spots": None}, exclude_below={"trusted": worst + 0.005})
    shares = run.picking.figures["trusted"]
    assert 0 < len(run.picking.used) < 7 and (shares[run.picking.used] > worst).all()
    assert {run.picking.cut_off[i].column for i in run.picking.cut_off} == {"trusted"}
    assert np.unique(run.extraction.places[:, 0]).tolist() == run.picking.used


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exclude-above colour=1", "no column 'colour'"),
        ("--exclude-below trusted=50", "a share from 0 to 1"),
        ("--exclude-above defocus=0.1", "--exclude-above defocus=none"),
        ("--target-resolution 4", "goes with a forecast"),
    ],
)
def test_refusals(finished, tmp_path, capsys, flags, message):
    assert main(["run", str(finished / "result"), "-o", str(tmp_path), *shlex.split(flags)]) == 1
    assert message in capsys.readouterr().err


def test_grids_are_compared_on_one_page(finished, coarse_result, tmp_path, capsys):
    other = shutil.copytree(finished / "result", tmp_path / "<b>grid")
    words = ["compare", str(other), str(coarse_result), "-o", str(page := tmp_path / "both.html")]
    assert main(words) == 0
    text = page.read_text("utf-8")
    assert "&lt;b&gt;grid" in text and "<b>" not in text and text.count("<img") == 6
    assert "<td>Micrographs in use</td><td>6 of 6</td><td>\N{EN DASH}</td>" in text
    assert main(words) == 1 and "--overwrite" in capsys.readouterr().err
    assert main([*words[:3], "-o", str(other / "report.html"), "--overwrite"]) == 1
    assert main([*words[:2], *words[3:], "--overwrite"]) == 1


def spectrum_of(gain):
    k = np.meshgrid(fft.rfftfreq(768, 1.2), fft.fftfreq(768, 1.2))
    white = fft.rfft2(np.random.default_rng(0).normal(size=(768, 768)))
    return amplitude_spectrum(fft.irfft2(white * np.sqrt(gain(*k))), 1.2)


def test_ice_and_drift_are_measured_as_ratios_of_power():
    clean = flaws_of(*spectrum_of(lambda x, y: 1))
    icy = flaws_of(*spectrum_of(lambda x, y: 1 + (abs(np.hypot(x, y) - 1 / 3.67) < 0.003)))
    drifted = flaws_of(*spectrum_of(lambda x, y: 1.5 ** np.sin(np.arctan2(y, x) + 1) ** 2))
    assert clean.ice < 1.1 and clean.drift < 1.05
    assert icy.ice == pytest.approx(2, rel=0.15) and icy.drift < 1.05
    assert drifted.drift == pytest.approx(1.5, rel=0.05) and drifted.ice < 1.1


def reached(count, level=0.143):
    """By a map whose signal falls with a B-factor, for which the line is exact."""
    ratio = count * 0.01 * np.exp(-((np.arange(100) / 16) ** 2))
    return crossing(ratio / (1 + ratio), level)


def forecast_from(count, shared=5, limit=99):
    counts = count * np.array([1 / 8, 1 / 4, 1 / 2, 1])
    ahead = np.minimum([reached(count, level) for level in AHEAD_LEVELS], limit)
    return fitted_forecast(counts, np.minimum([*map(reached, counts)], limit), ahead, shared, limit)


def test_the_forecast_follows_a_b_factor_and_stops_at_nyquist():
    forecast = forecast_from(1000)
    least, likely, most = forecast.shells_at(10)
    assert least < likely == pytest.approx(reached(10_000), rel=0.005) and likely < most
    assert forecast.multiples_for(reached(4000))[1] == pytest.approx(4, rel=0.03)
    assert forecast.multiples_for(reached(1e6))[1] == np.inf
    assert forecast_from(1000, limit=35).shells_at(10)[1] == 35
    assert forecast_from(1000, shared=29).shells_at(2) == ()
    flat = fitted_forecast(np.array([1, 2, 4]), np.array([20.0, 20, 19]), np.full(4, 22.0), 5, 99)
    assert flat.shells_at(2) == ()


def test_a_quarter_of_the_particles_foretells_the_resolution_of_all(tmp_path):
    settings = gw.SimulationSettings(count=1600, snr=0.12, ctf=True)
    particles = gw.simulate_particles(phantom(seed=10, shape="round", box=48), settings, 4.0)
    whole = gw.run_job(particles, neighbors=15, working_box=24, map_box="full")
    quarter = gw.run_job(whole, tmp_path, exclude=range(400, 1600), forecast=True)
    rows = json.loads((tmp_path / "summary.json").read_text())["forecast"]
    assert [row["particles"] // rows[0]["particles"] for row in rows] == [1, 2, 4, 10]
    assert not whole.resolution_at_limit and quarter.extension is not None
    now, then = (192 / each.resolution_shell for each in (quarter, whole))
    assert rows[0]["resolution_angstrom"] == pytest.approx(now, abs=0.01)
    assert abs(rows[2]["resolution_angstrom"] - then) < min(0.1 * then, abs(now - then))
    assert "particles in all (" in forecast_text(quarter, round(then, 1))
    assert "past Nyquist" in forecast_text(quarter, 5)


def test_a_tilt_is_advised_for_one_view_and_not_for_even_ones(finished):
    run = gw.load_run(finished / "result")
    assert views_of(run).tilt_deg == 0 and "would not help" in screening_text(run)
    count = len(run.orientation.poses)
    poses = tilted_poses(np.tile(np.eye(3), (count, 1, 1)), 8)
    assert np.allclose(poses[:, 2, 2], np.cos(np.radians(8)))
    poses[::8] = random_poses(len(poses[::8]), np.random.default_rng(0))
    flat = replace(run, orientation=replace(run.orientation, poses=poses))
    views = views_of(flat)
    assert views.tilt_deg == 40 and views.scf < 0.5 and views.tilted_scf > 1.3 * views.scf
    assert "A tilt of 40°" in screening_text(flat)

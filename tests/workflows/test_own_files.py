"""Micrographs, tables and picks as other programs leave them."""

import shlex
import shutil

import mrcfile
import numpy as np
import pandas as pd
import pytest
import starfile
from scipy import ndimage

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.io.coordinates import Coordinates
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.micrographs.tables import micrographs_star
from napari_graphwire.micrographs.twins import coarse_pattern, earlier_twins
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.run import NO_PARTICLES
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.simulate.micrographs import simulate_micrographs

XY = ["rlnCoordinateX", "rlnCoordinateY"]
SIZE = 520


@pytest.fixture(scope="module")
def data(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    simulate_micrographs(molecule, 5.0, folder, count=3, size=SIZE, snr=0.6, clutter=False)
    shutil.copy(folder / "truth/micrographs_ctf.star", folder)
    return folder


@pytest.fixture
def picks(data):
    return starfile.read(data / "truth/picks.star")["particles"][["rlnMicrographName", *XY]]


def after(step, source, table=None, path=None, **optics):
    if table is not None:
        starfile.write(table, path)
    picking = open_micrographs(source, coordinates=[path] * bool(path), **optics)
    return gw.run_step(gw.Run(NO_PARTICLES, picking=picking), step)


def test_one_exposure_counts_once_whatever_its_files_are_called(data, tmp_path, capsys):
    rng = np.random.default_rng(0)
    changes = [lambda x: x, lambda x: -x[::-1], lambda x: np.roll(x, 1, axis=0)]
    for number, change in enumerate(changes, 1):
        image = mrcfile.read(data / f"micrograph_00{number}.mrc")
        other = change(ndimage.gaussian_filter(image, 0.5) + rng.normal(size=image.shape))
        for name, pixels in ((f"a{number}", image), (f"z{number}", other)):
            mrcfile.write(tmp_path / f"{name}.mrc", pixels.astype("f4"), voxel_size=5.0)
    run = after("ctf", tmp_path, voltage=300, cs=2.7)
    assert run.picking.used == [0, 1, 2]
    assert any("z1.mrc shows the same exposure as a1.mrc" in text for text in run.warnings)
    assert main(["info", str(tmp_path), "--voltage", "300", "--cs", "2.7"]) == 0
    assert "3 of the micrographs repeat an exposure" in capsys.readouterr().err


def test_what_a_detector_puts_on_every_exposure_makes_no_twins():
    rng = np.random.default_rng(0)
    gain, images = 2 * rng.normal(size=(200, 200)), rng.normal(size=(6, 200, 200))
    images[:, :, :80] = -gain[:, :80]
    patterns = {str(k): coarse_pattern(image + gain) for k, image in enumerate(images)}
    assert earlier_twins(patterns) == {}
    assert earlier_twins(patterns | {"again": patterns["2"]}) == {"again": "2"}


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda x, y: (x / 4, y / 4), {"coordinate_scale": 4}),
        (lambda x, y: (2 * x, 2 * y), {"coordinate_scale": 0.5}),
        (lambda x, y: (x, SIZE - 1 - y), {"flip_coordinates": "y"}),
        (lambda x, y: (y / 2, x / 2), {"coordinate_scale": 2, "flip_coordinates": "swap"}),
    ],
)
def test_misread_coordinates_get_their_remedy_and_stay_until_it_is_taken(
    data, picks, tmp_path, spoil, remedy
):
    true = picks[XY].to_numpy()
    picks[XY] = np.column_stack(spoil(*true.T))
    run = after("pick", data / "micrographs_ctf.star", picks, tmp_path / "picks.star")
    assert suggested_settings(run) == remedy and findings(run)[0].kind == "coordinates"
    assert any("misread" in text for text in run.warnings)
    assert np.array_equal(run.picking.found[run.picking.stamps[0]][0], np.rint(picks[XY].iloc[0]))
    mended = gw.run_step(run.with_settings(gw.Settings(**remedy)), "pick")
    assert not findings(mended) and not mended.warnings
    assert np.abs(mended.picking.places[:, 1:] - true).max() <= 2


def test_the_suggested_command_mends_the_picks_and_no_warning_is_printed_twice(
    data, picks, tmp_path, capsys
):
    starfile.write(picks.assign(rlnCoordinateY=SIZE - picks[XY[1]]), tmp_path / "picks.star")
    words = [data / "micrographs_ctf.star", "--coordinates", tmp_path / "picks.star"]
    words += ["-o", tmp_path / "result", "--working-box", 24, "--neighbors", 15, "--no-refine"]
    assert main(["run", *map(str, words)]) == 0
    printed = capsys.readouterr()
    warnings = [line for line in printed.err.splitlines() if line.startswith("Warning")]
    assert any("y flipped" in line for line in warnings) and len(set(warnings)) == len(warnings)
    (command,) = (line for line in printed.out.splitlines() if line.startswith("Try"))
    assert main(shlex.split(command)[2:]) == 0
    run = gw.load_run(tmp_path / "result-corrected")
    assert np.abs(run.particles.table[XY].to_numpy() - picks[XY].to_numpy()).max() <= 1
    assert "coordinates" not in [found.kind for found in findings(run)]


def test_picks_with_low_scores_are_named_and_can_be_left_out(data, picks, tmp_path):
    empty = picks[:100].assign(rlnAutopickFigureOfMerit=-4.0)
    empty[XY] = np.random.default_rng(0).uniform(30, SIZE - 30, (100, 2))
    both = pd.concat([picks.assign(rlnAutopickFigureOfMerit=2.0), empty])
    run = after("pick", data / "micrographs_ctf.star", both, tmp_path / "picks.star")
    assert any("score under 0" in text and "--min-pick-score" in text for text in run.warnings)
    assert len(run.picking.places) > len(picks) + 90
    run = gw.run_step(run.with_settings(gw.Settings(min_pick_score=0)), "pick")
    assert len(run.picking.places) == len(picks)
    assert any("score under 0, and are left out" in text for text in run.warnings)


def test_a_diameter_in_nanometres_and_far_too_many_picks_are_refused_before_extraction(data):
    with pytest.raises(gw.GraphwireError, match="nanometres"):
        open_micrographs(data / "micrographs_ctf.star", diameter=22)
    everywhere = Coordinates({0: np.indices((SIZE // 3,) * 2).reshape(2, -1).T * 3})
    picking = open_micrographs(data / "micrographs_ctf.star").with_coordinates(everywhere)
    with pytest.raises(gw.GraphwireError, match="29,929 picks, and the micrographs have room"):
        gw.run_step(gw.Run(NO_PARTICLES, picking=picking), "extract")


def test_the_users_groups_names_and_columns_come_back(data, tmp_path):
    given = starfile.read(data / "micrographs_ctf.star")
    optics = pd.concat([given["optics"]] * 2, ignore_index=True).assign(
        rlnOpticsGroup=[2, 5],
        rlnOpticsGroupName=["holeA", "holeB"],
        rlnMicrographOriginalPixelSize=2.5,
        rlnMtfFileName="mtf.star",
    )
    rows = given["micrographs"].assign(
        rlnOpticsGroup=[5, 2, 5], rlnCtfFigureOfMerit=[0.1, 0.2, 0.3], rlnCtfImage="a.ctf:mrc"
    )
    starfile.write({"optics": optics, "micrographs": rows}, tmp_path / "own.star")
    run = gw.save_run(after("extract", tmp_path / "own.star", datadir=data), tmp_path / "result")
    written = starfile.read(tmp_path / "result/micrographs_ctf.star")
    pd.testing.assert_frame_equal(written["optics"][list(optics)], optics)
    pd.testing.assert_frame_equal(written["micrographs"][list(rows)], rows)
    assert micrographs_star(gw.load_run(tmp_path / "result").picking) == micrographs_star(
        run.picking
    )
    assert run.particles.optics["rlnOpticsGroupName"].tolist() == ["holeA", "holeB"]
    assert set(run.particles.table["rlnMicrographName"]) == set(rows["rlnMicrographName"])

    other = after("ctf", tmp_path / "own.star", datadir=data, pixel_size=4.0, voltage=200)
    (tmp_path / "other.star").write_text(micrographs_star(other.picking))
    groups = starfile.read(tmp_path / "other.star")["optics"]
    assert groups["rlnMicrographOriginalPixelSize"].tolist() == [2, 2]
    assert groups["rlnVoltage"].tolist() == [200, 200]

"""Runs from micrographs, as each format has saved them."""

import json
import shutil
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.results.migrations import FORMAT_VERSION


@pytest.fixture(params=range(6, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    fixture = Path(__file__).with_name(f"format-{request.param}-micrographs")
    return shutil.copytree(fixture, tmp_path / "moved") / "result"


def assert_decided(run):
    picking = run.picking
    assert [picking.state(index) for index in range(3)] == ["used", "used", "excluded"]
    assert picking.decisions.added == {(picking.stamps[0], 20, 150)}
    assert [place[0] for place in picking.decisions.deleted] == [picking.stamps[1]]
    assert (run.decisions.excluded, run.decisions.cut) == ({3}, {(0, 1)})


def test_it_opens_whole_with_its_picks_and_decisions(folder):
    run = gw.load_run(folder)
    assert_decided(run)
    assert run.picking.picker == "map" and [past.number for past in run.runs] == [1, 2]
    assert run.picking.micrographs.paths[0] == folder.parent / "data/micrograph_001.mrc"
    assert np.array_equal(run.reconstruction.volume, mrcfile.read(folder / "volume.mrc"))
    xy = run.particles.table[["rlnCoordinateX", "rlnCoordinateY"]]
    assert np.array_equal(run.extraction.places[:, 1:], xy)
    assert run.particles.images[:].shape == (len(xy), 16, 16)
    assert any("newer than these results" in text for text in run.warnings)


def test_it_is_saved_again_in_the_present_format_with_no_side_file(folder):
    before = gw.load_run(folder)
    gw.save_run(before, folder)
    assert json.loads((folder / "project.json").read_text())["format"] == FORMAT_VERSION
    assert not list(folder.rglob("*.npz"))
    run = gw.load_run(folder)
    assert_decided(run)
    assert np.array_equal(run.poses, before.poses, equal_nan=True)
    assert run.extraction.template_resolution == before.extraction.template_resolution > 0


def test_its_own_command_takes_in_the_newer_decision(folder):
    before, stacks = gw.load_run(folder), set(folder.glob("picking/stacks/*"))
    run = gw.run_job(folder.parent / "data/micrographs.star", folder, working_box=16, neighbors=6)
    assert_decided(run)
    assert run.particles.count == before.particles.count - 1 and len(run.runs) == 3
    assert stacks < set(folder.glob("picking/stacks/*"))


def test_the_decisions_of_a_first_run_that_format_6_never_finished_are_taken(tmp_path):
    copy = shutil.copytree(Path(__file__).with_name("format-6-micrographs"), tmp_path / "copy")
    (tmp_path / "copy/killed/picking").mkdir(parents=True)
    shutil.copy(copy / "result/picking/latest.picking.npz", copy / "killed/picking")

    def stop(step, run):
        assert run.picking.excluded == [2] and len(run.picking.decisions.deleted) == 1
        raise gw.Cancelled

    with pytest.raises(gw.Cancelled):
        gw.run_job(copy / "data/micrographs.star", copy / "killed", on_step=stop)

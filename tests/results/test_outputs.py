import json
import re
import shlex
import sys
from dataclasses import replace
from html.parser import HTMLParser

import mrcfile
import numpy as np
import pandas as pd
import pytest
import starfile

from napari_graphwire.cli.parser import build_parser
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import other_hand, poses_from_euler
from napari_graphwire.graph.structures import unchanged
from napari_graphwire.io.reading import read_particles
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.report.command import command_line
from napari_graphwire.results.loading import load_run
from napari_graphwire.results.particle_export import export_particles
from napari_graphwire.results.saving import save_run

POSED = [row for row in range(30) if row not in (2, 5)]


@pytest.mark.parametrize("flip_hand", [False, True])
def test_the_star_file_has_the_posed_particles_with_every_input_column(run, tmp_path, flip_hand):
    save_run(replace(run, settings=Settings(flip_hand=flip_hand)), tmp_path / "result")
    table = starfile.read(tmp_path / "result" / "particles.star")["particles"]
    assert table["rlnClassNumber"].tolist() == POSED
    assert set(table["rlnMicrographName"]) == {"mic é.mrc"}
    found = run.orientation
    poses = poses_from_euler(table[["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]])
    wanted = other_hand(found.poses) if flip_hand else found.poses
    np.testing.assert_allclose(poses, wanted[POSED], atol=1e-4)
    shifts = table[["rlnOriginXAngst", "rlnOriginYAngst"]]
    np.testing.assert_allclose(shifts, 5.0 * found.origins[POSED], atol=1e-4)
    np.testing.assert_allclose(table["graphwireTrust"], found.trust[POSED], atol=1e-5)
    assert table["rlnRandomSubset"].tolist() == [row % 2 + 1 for row in POSED]
    again = read_particles(tmp_path / "result" / "particles.star")
    np.testing.assert_array_equal(again.images[:], run.particles.images[:][POSED])


def test_edges_maps_and_fsc(run, tmp_path):
    save_run(run, tmp_path)
    edges = pd.read_csv(tmp_path / "edges.csv")
    assert list(edges) == ["source", "target", "mirrored", "angle_deg", "score", "status", "reason"]
    np.testing.assert_array_equal(edges["score"].astype(np.float32), run.scores)
    np.testing.assert_array_equal(edges["mirrored"], run.graph.mirrored)
    turns = np.exp(1j * np.radians(edges["angle_deg"]))
    np.testing.assert_allclose(turns, np.exp(1j * run.graph.angle), atol=2e-4)
    by_hand = (edges.index == 0) | (edges["source"] == 5) | (edges["target"] == 5)
    assert (edges["status"] == np.where(by_hand | (run.scores < 0.3), "removed", "kept")).all()
    for name, data in (("denoised.mrcs", run.denoised), ("volume.mrc", run.reconstruction.volume)):
        assert mrcfile.validate(tmp_path / name)
        with mrcfile.open(tmp_path / name) as file:
            np.testing.assert_array_equal(file.data, data)
            assert file.voxel_size.x == 5.0
    fsc = pd.read_csv(tmp_path / "fsc.csv", index_col="shell")
    assert fsc["resolution_angstrom"][4] == 20.0
    np.testing.assert_allclose(fsc["half_maps"], run.reconstruction.fsc[1:], atol=1e-4)


def test_scores_are_empty_where_no_scorer_ran(run, tmp_path):
    save_run(replace(run.without("orient"), rewiring=unchanged(run.graph)), tmp_path)
    assert (tmp_path / "edges.csv").read_text().splitlines()[1].endswith(",,removed,user_decision")


def test_the_summary_is_strict_json(run, tmp_path):
    save_run(replace(run, decisions=Decisions(keep=frozenset({(0, 0)}))), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["reliable"] is True
    assert summary["resolution_angstrom"] == 16.0
    assert summary["evidence"] == {"agreement": 0.9, "unknown": None}
    assert Settings(**summary["settings"]) == run.settings
    assert summary["seconds"] == run.seconds
    assert "torch" in summary["versions"]
    assert "0:0, are not in the graph" in " ".join(summary["warnings"])


def test_cs_input_keeps_its_uids_through_a_saved_project(public_data, random_run, tmp_path):
    source = next((public_data / "formats/real/empiar10076").glob("*.cs"))
    save_run(random_run(read_particles(source)), tmp_path / "first")
    save_run(load_run(tmp_path / "first"), tmp_path / "second")
    uids = np.load(tmp_path / "second" / "particles.cs")["uid"]
    np.testing.assert_array_equal(uids, np.delete(np.load(source)["uid"], [2, 5]))


def test_the_report_is_self_contained_and_keeps_text_as_text(run, tmp_path):
    warning = "<b>mic & co</b>"
    save_run(replace(run, particles=replace(run.particles, warnings=(warning,))), tmp_path)
    html, tags, texts = (tmp_path / "report.html").read_text("utf-8"), [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(html)
    assert f"Warning: {warning}" in texts
    assert {"Fourier shell correlation", "Edges per node", "View distribution"} <= set(texts)
    assert tags.count("img") >= 6 + 3  # the plots, and the pictures
    assert not {"b", "script", "link"} & set(tags)
    assert set(re.findall(r'(?:src|href)="(.{5})', html)) == {"data:"}


@pytest.mark.skipif(sys.platform == "win32", reason="splits as a POSIX shell does")
def test_the_command_line_parses_back_to_the_same_run(run, tmp_path):
    settings = Settings(refine=False, symmetry="D2", threshold=0.25, scorer=tmp_path / "a 'b'; $c")
    decisions = Decisions(frozenset({(1, 2)}), frozenset({(3, 4), (3, 9)}), frozenset({0, 7, 8, 9}))
    text = command_line(replace(run, settings=settings, decisions=decisions), tmp_path / "my run")
    assert text.endswith("--exclude 0,7-9")
    flags = vars(build_parser().parse_args(shlex.split(text)[1:]))
    assert flags.pop("command") == "run"
    assert (*flags.pop("source"), flags.pop("output")) == (
        *run.particles.sources,
        tmp_path / "my run",
    )
    assert Decisions(*(frozenset(flags.pop(n)) for n in ("keep", "cut", "exclude"))) == decisions
    assert Settings(**flags) == settings


def test_particles_are_chosen_by_trust_and_by_region_up_to_symmetry(run, tmp_path):
    trust, views = run.orientation.trust, run.poses[:, 2]
    assert select_particles(run, 0.5).tolist() == [row for row in POSED if trust[row] >= 0.5]
    near = [row for row in POSED if views[row, 0] > 0.5]
    assert select_particles(run, direction=(3, 0, 0), radius_deg=60).tolist() == near
    two_fold = replace(run, settings=Settings(symmetry="C2"))
    rows = select_particles(two_fold, direction=(1, 0, 0), radius_deg=60)
    assert rows.tolist() == [row for row in POSED if abs(views[row, 0]) > 0.5]
    assert export_particles(run, tmp_path / "near.star", rows) == len(rows)
    assert read_particles(tmp_path / "near.star").count == len(rows)
    with pytest.raises(GraphwireError, match="non-zero"):
        select_particles(run, direction=(0, 0, 0))
    with pytest.raises(GraphwireError, match="no poses yet"):
        select_particles(run.without("orient"))

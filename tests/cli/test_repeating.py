"""The command in summary.json repeats its run, even one that went on from another."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.io.export import write_particles


@pytest.fixture(scope="module")
def first(molecule, tmp_path_factory):
    """A run on picks with junk."""
    folder = tmp_path_factory.mktemp("repeating")
    settings = gw.SimulationSettings(count=400, box=24, snr=1.5, junk=0.25)
    write_particles(folder / "picks.star", gw.simulate_particles(molecule, settings, 6.0))
    gw.run_job(folder / "picks.star", folder / "first", neighbors=12, exclude=[399])
    return folder / "first"


def command_of(folder):
    return json.loads((folder / "summary.json").read_text())["command"]


def assert_repeats(folder):
    words, again = shlex.split(command_of(folder))[1:], folder.with_name("again")
    words[words.index("-o") + 1] = str(again)
    assert main(words) == 0
    assert (again / "edges.csv").read_bytes() == (folder / "edges.csv").read_bytes()
    assert np.array_equal(*(gw.load_run(each).reconstruction.volume for each in (folder, again)))
    assert command_of(again) == command_of(folder).replace(str(folder), str(again))


def test_a_fresh_run_needs_no_earlier_one(first):
    assert "--after" not in command_of(first)


def test_a_run_that_went_on_from_a_saved_one_is_repeated(first, tmp_path):
    flags = ["--threshold", "0.7", "--exclude", "0-29"]
    assert main(["run", str(first), "-o", str(tmp_path / "second"), *flags]) == 0
    assert_repeats(tmp_path / "second")


def test_an_exclusion_after_other_settings_goes_on_from_their_poses(first, tmp_path):
    run, told = gw.run_job(first, seed=4), []
    gw.run_job(run, tmp_path / "third", exclude=range(30), progress=lambda m, _: told.append(m))
    assert any(message.startswith("Refining") for message in told)
    assert not any(message.startswith("Ab initio") for message in told)
    assert command_of(tmp_path / "third").count("--after") == 2
    assert_repeats(tmp_path / "third")


def test_edits_in_several_turns_as_in_napari_are_repeated(first, tmp_path):
    run = gw.load_run(first)
    graph = run.edges.graph
    cut = frozenset(zip(graph.source[:20].tolist(), graph.target[:20].tolist(), strict=True))
    run = gw.run_job(run.with_decisions(gw.Decisions(cut=cut)))
    run = gw.run_job(run.with_decisions(replace(run.decisions, excluded=frozenset({7}))), seed=2)
    gw.save_run(run, tmp_path / "edited")
    assert_repeats(tmp_path / "edited")

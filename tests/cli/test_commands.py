import json
import shlex
import shutil
import signal
import subprocess
import sys

import mrcfile
import numpy as np
import pandas as pd
import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.simulate import sample

SMALL = ["--neighbors", "12", "--no-refine"]


def graphwire(*words):
    return main(list(map(str, words)))


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert graphwire("simulate", "-o", folder, "--count", 500, "--box", 24, "--snr", 0.5) == 0
    return folder / "particles.star"


@pytest.fixture(scope="module")
def finished(star, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert graphwire("run", star, "-o", folder, *SMALL) == 0
    return folder


@pytest.fixture
def result(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "result")


def assert_same_results(found, wanted):
    for name in ("edges.csv", "particles.star", "denoised.mrcs", "volume.mrc", "fsc.csv"):
        start = 1024 * name.endswith(("mrc", "mrcs"))
        assert (found / name).read_bytes()[start:] == (wanted / name).read_bytes()[start:], name


def test_info_describes_particles_and_saved_runs(star, finished, capsys):
    assert graphwire("info", star, "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["count"], facts["box"]) == (500, 24)
    assert (facts["has_ctf"], facts["has_poses"], facts["has_origins"]) == (False, True, False)
    assert facts["pixel_size"] == pytest.approx(320 / 24)
    assert graphwire("info", finished) == 0
    assert "--neighbors 12 --no-refine" in capsys.readouterr().out


@pytest.mark.skipif(sys.platform == "win32", reason="splits as a POSIX shell does")
def test_the_recorded_command_gives_the_same_result_again(finished, tmp_path):
    words = shlex.split(json.loads((finished / "summary.json").read_text())["command"])[1:]
    words[words.index("-o") + 1] = tmp_path
    assert graphwire(*words) == 0
    assert_same_results(tmp_path, finished)


def test_a_finished_run_is_neither_repeated_nor_overwritten(star, result, finished, capsys):
    assert graphwire("run", star, "-o", result, *SMALL) == 0
    assert "already finished" in capsys.readouterr().err
    assert graphwire("run", star, "-o", result, *SMALL, "--seed", 1) == 1
    assert "seed = 0 (now 1)" in capsys.readouterr().err
    assert graphwire("run", star, "-o", result, *SMALL, "--threshold", 1, "--overwrite") == 1
    assert_same_results(result, finished)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_result(star, finished, tmp_path, capsys, name):
    words = ["run", star, "-o", tmp_path, *SMALL]
    with subprocess.Popen(
        [sys.executable, "-m", "napari_graphwire", *words],
        stderr=subprocess.PIPE,
        text=True,
        # A shell makes its background jobs ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        assert any(line.startswith("Finished graph") for line in child.stderr)
        child.send_signal(getattr(signal, name))
        rest = child.stderr.read()
    assert "Traceback" not in rest
    assert child.returncode == {"SIGKILL": -9, "SIGINT": 130}[name]
    assert graphwire(*words) == 0
    said = capsys.readouterr().err
    assert "Resumed" in said
    assert "Finished graph" not in said
    assert_same_results(tmp_path, finished)


def test_manual_decisions_reach_the_results_and_survive_a_rerun(star, result, capsys):
    edges = pd.read_csv(result / "edges.csv")
    a, b = edges.query("status == 'kept' and source > 20").iloc[0, :2]
    decisions = ["--cut", f"{b}:{a}", "--exclude", "3,10-12"]
    assert graphwire("run", result, "-o", result, *decisions, "--overwrite") == 0
    assert "Finished graph" not in capsys.readouterr().err
    assert graphwire("run", star, "-o", result, *SMALL, "--overwrite") == 0
    edges = pd.read_csv(result / "edges.csv", index_col=["source", "target"])
    assert edges["status"][a, b] == "removed"
    assert set(edges["status"][11]) == {"removed"}
    names = gw.read_particles(result / "particles.star").table["rlnImageName"]
    assert not {4, 11, 12, 13} & {int(name.split("@")[0]) for name in names}


def test_export_by_trust_and_by_region(finished, tmp_path):
    output = tmp_path / "chosen.star"
    level = np.median(gw.load_run(finished).orientation.trust)
    assert graphwire("export", finished, "-o", output, "--min-trust", level) == 0
    trust = gw.read_particles(output).table["graphwireTrust"].astype(float)
    assert len(trust) >= 200
    assert trust.min() >= level - 1e-6
    region = ["--direction", 0, 0, -1, "--radius", 60]
    assert graphwire("export", finished, "-o", output, *region) == 1
    assert graphwire("export", finished, "-o", output, *region, "--overwrite") == 0
    assert gw.read_particles(output).table["rlnAngleTilt"].astype(float).min() >= 120


def test_export_gives_the_inputs_own_rows_back(star, finished, tmp_path):
    run, output = gw.load_run(finished), tmp_path / "own.star"
    level = np.median(run.orientation.trust)
    assert (
        graphwire("export", finished, "-o", output, "--poses", "input", "--min-trust", level) == 0
    )
    given = gw.read_particles(star).table.drop(columns="graphwireInputName")
    wanted = given.iloc[gw.select_particles(run, level)].reset_index(drop=True)
    pd.testing.assert_frame_equal(gw.read_particles(output).table, wanted, check_exact=True)
    assert graphwire("export", finished, "-o", tmp_path / "ours.star", "--poses", "ours") == 0
    assert (tmp_path / "ours.star").read_bytes() == (finished / "particles.star").read_bytes()


def test_the_inputs_rows_are_exported_by_2d_class_before_there_are_poses(star, tmp_path, capsys):
    run = gw.Run(gw.read_particles(star), gw.Settings(neighbors=12))
    for step in ("prepare", "graph", "score", "rewire"):
        run = gw.run_step(run, step)
    gw.save_run(run, tmp_path / "early")
    command = ["export", tmp_path / "early", "-o", tmp_path / "own.star", "--poses", "input"]
    assert graphwire(*command, "--min-trust", 0.5) == 1
    assert "no poses yet" in capsys.readouterr().err
    assert graphwire(*command, "--classes-2d", "1-2") == 0
    wanted = run.particles.table["rlnImageName"][np.isin(run.classes_2d.number, (1, 2))]
    assert gw.read_particles(tmp_path / "own.star").table["rlnImageName"].tolist() == list(wanted)


def test_without_a_display_the_sample_runs_and_says_where(star, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("napari_graphwire.cli.commands._has_display", lambda: False)
    monkeypatch.setattr(sample, "sample_particles", lambda: gw.read_particles(star))
    monkeypatch.chdir(tmp_path)
    assert graphwire("view", "--sample") == 0
    assert str(tmp_path / "graphwire-sample") in capsys.readouterr().out
    assert mrcfile.validate(tmp_path / "graphwire-sample" / "volume.mrc")
    assert graphwire("view", star) == 1
    assert "no display" in capsys.readouterr().err


def test_train_writes_a_scorer_that_run_checks(star, tmp_path, capsys):
    scorer = tmp_path / "paper.safetensors"
    assert (
        graphwire("train", "-o", scorer, "--method", "paper", "--neighbors", 5, "--epochs", 2) == 0
    )
    assert graphwire("run", star, "-o", tmp_path / "out", *SMALL, "--scorer", scorer) == 1
    assert "'paper' method" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run absent.star -o out", "absent.star"),
        ("run short.mrcs -o out", "truncated"),
        ("run oblong.npy -o out", "not square"),
        ("run nan.npy -o out", "NaN"),
        ("run constant.npy -o out", "constant"),
        ("run few.npy -o out", "neighbours"),
        ("run few.npy -o few.npy/out", "Cannot write"),
        ("run few.npy -o out --neighbors 0", "neighbors"),
        ("run few.npy -o out --symmetry Q7", "Unknown symmetry"),
        ("run few.npy -o out --exclude 20", "no particle 20"),
        ("run few.npy -o out --keep 1:2 --cut 2:1", "both kept and cut"),
        ("info nan.npy --json", "NaN"),
        ("view absent", "no file or folder"),
        ("export . -o some.star", "not a saved run"),
        ("export . -o map.mrc --poses input", "Drop the other flags"),
        ("simulate absent.mrc -o out", "absent.mrc"),
        ("simulate -o out --snr -1", "snr"),
        ("train -o few.npy", "--overwrite"),
        ("rewire absent.csv -o out.csv --prior circle", "absent.csv"),
        ("reproduce absent.mrc -o out", "absent.mrc"),
    ],
)
def test_bad_input_gets_one_clear_message(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    images = np.random.default_rng(0).standard_normal((80, 16, 16), np.float32)
    np.save("few.npy", images[:20])
    np.save("oblong.npy", images[..., :12])
    np.save("nan.npy", np.where(images > 1, np.nan, images))
    np.save("constant.npy", 0 * images)
    mrcfile.write("whole.mrcs", images)
    (tmp_path / "short.mrcs").write_bytes((tmp_path / "whole.mrcs").read_bytes()[:9000])
    assert graphwire(*words.split()) == 1
    said = capsys.readouterr()
    assert not said.out
    assert said.err.count("Error: ") == 1
    assert message in said.err.partition("Error: ")[2]
    assert not (tmp_path / "out" / "summary.json").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux names its display")
def test_a_dead_display_gives_the_headless_route(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DISPLAY", str(tmp_path / "no-server:0"))
    for name in ("WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert main(["view", str(tmp_path)]) == 1
    message = capsys.readouterr().err
    assert "does not answer" in message and "graphwire run INPUT" in message


def test_the_terminal_shows_the_milestones(star, tmp_path, capsys):
    assert graphwire("run", star, "-o", tmp_path, "--neighbors", 12) == 0
    said = capsys.readouterr().err
    milestones = ("2D classes", "Ab initio", "Refinement round 1: resolution", "round 2")
    places = [said.index(words) for words in milestones]
    assert places == sorted(places)

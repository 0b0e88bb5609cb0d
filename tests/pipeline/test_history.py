"""A run that goes on from another keeps its frame, and remembers it."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.geometry import other_hand, random_poses
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.poses.frames import centre_between, turn_onto


def turn(axis, degrees):
    return Rotation.from_rotvec(np.radians(degrees) * np.divide(axis, np.linalg.norm(axis)))


FREE_TURNS = {
    "C1": turn((1, 2, 3), 77),
    "C4": turn((0, 0, 1), 31) * turn((1, 0, 0), 180),
    "D2": turn((1, 1, 1), 120),
    "D7": turn((0, 0, 1), 180 / 7),
    "T": turn((0, 2**0.5, 1), 90),
    "O": turn((0, 0, 1), 0),
}


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize("symmetry", FREE_TURNS)
def test_poses_are_laid_onto_others_with_the_symmetry_axes_in_place(symmetry, is_flipped):
    rng, group = np.random.default_rng(1), symmetry_group(symmetry)
    others = random_poses(300, rng)
    noise = Rotation.from_rotvec(rng.normal(0, 0.03, (300, 3))).as_matrix()
    poses = noise @ others @ group[rng.integers(len(group), size=300)]
    poses = poses @ FREE_TURNS[symmetry].as_matrix()
    poses[:60] = random_poses(60, rng)
    given = other_hand(poses) if is_flipped else poses
    flipped, found, agreeing = turn_onto(given, symmetry, others, symmetry)
    assert flipped == is_flipped and agreeing[60:].all()
    assert pose_errors_deg(poses @ found, others, group)[60:].max() < 10
    assert pose_errors_deg(found.T @ group @ found, np.eye(3)[None], group).max() < 0.01


def test_a_newly_imposed_group_keeps_the_hand_and_its_own_axes():
    rng, group = np.random.default_rng(2), symmetry_group("D2")
    poses = random_poses(300, rng)
    others = poses @ group[rng.integers(4, size=300)] @ FREE_TURNS["C1"].as_matrix()
    flipped, found, agreeing = turn_onto(other_hand(poses), "D2", others, "C1")
    assert flipped and agreeing.all()
    assert pose_errors_deg(found.T @ group @ found, np.eye(3)[None], group).max() < 0.01


def test_a_map_moves_only_along_an_axis_that_is_free():
    poses, centre = random_poses(200, np.random.default_rng(3)), np.array([1.0, -2, 3])
    assert centre_between(poses, poses[:, :2] @ centre, "C1") == pytest.approx(centre, abs=1e-3)
    moves = poses[:, :2] @ [0, 0, 3]
    assert centre_between(poses, moves, "C3") == pytest.approx([0, 0, 3], abs=1e-3)
    assert centre_between(poses, moves, "D3") == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.fixture(scope="module")
def first(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("history") / "first"
    settings = gw.SimulationSettings(count=500, snr=0.6, shift=0.03)
    gw.run_job(gw.simulate_particles(molecule, settings, 6.0), folder, neighbors=15)
    return folder


def correlation(first, second):
    maps = (gw.load_run(folder).reconstruction.volume.ravel() for folder in (first, second))
    return np.corrcoef(*maps)[0, 1]


@pytest.mark.parametrize("change", ["--threshold=0.9", "--seed=3", "--diameter=170"])
def test_a_rerun_keeps_the_axes_and_the_hand(first, change, tmp_path):
    assert main(["run", str(first), "-o", str(tmp_path), change, "--exclude=0-9"]) == 0
    assert correlation(first, tmp_path) > 0.95


def test_the_history_is_saved_reported_and_gone_back_in(first, tmp_path, capsys):
    assert main(["run", str(first), "-o", str(tmp_path), "--exclude=0-99", "--seed=2"]) == 0
    changed = "seed changed from 0 to 2; 100 particles excluded"
    one, two = json.loads((tmp_path / "summary.json").read_text())["history"]
    assert (one["run"], two["run"], two["changed"]) == (1, 2, changed)
    assert two["reliable"] and two["trusted"] <= 400 < one["trusted"]
    assert one["map_correlation"] == pytest.approx(correlation(first, tmp_path), abs=1e-4)
    assert changed in (tmp_path / "report.html").read_text("utf-8")
    assert "Run 1" in capsys.readouterr().out

    back = ["run", str(tmp_path), "-o", str(tmp_path), "--back-to"]
    assert main([*back, "7"]) == 1 and "The history has 1, 2" in capsys.readouterr().err
    assert main([*back, "1"]) == 1 and gw.load_run(tmp_path).decisions.excluded
    assert main([*back, "1", "--overwrite"]) == 0
    assert (tmp_path / "volume.mrc").read_bytes()[1024:] == (first / "volume.mrc").read_bytes()[
        1024:
    ]
    assert [past.number for past in gw.load_run(tmp_path).runs] == [2, 1]

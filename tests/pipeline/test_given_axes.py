"""Exact poses are borne out, however their program has laid or listed the point group."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_graphwire as gw
from napari_graphwire.core.geometry import euler_from_poses
from napari_graphwire.core.symmetry import into_asymmetric_unit, pose_errors_deg, symmetry_group
from napari_graphwire.core.symmetry_axes import TETRAHEDRAL_AXES
from napari_graphwire.io.export import write_particles, write_star
from napari_graphwire.io.given_poses import expansion_of
from napari_graphwire.io.relion import ANGLES
from napari_graphwire.pipeline.input_poses import input_poses
from napari_graphwire.report.summary import run_warnings
from napari_graphwire.simulate.phantoms import assembly, phantom

QUARTER = Rotation.from_euler("z", 90, degrees=True).as_matrix()
ANYHOW = Rotation.from_rotvec([0.5, -0.4, 0.3]).as_matrix()


def exact(symmetry, count=300):
    volume = assembly(5, "I", 32) if symmetry == "I" else phantom(5, "round", 32, symmetry)
    return gw.simulate_particles(volume, gw.SimulationSettings(count=count, snr=1.0), 6.0)


def audited(particles, symmetry):
    settings = gw.Settings(poses="input", symmetry=symmetry, neighbors=15)
    return gw.run_step(gw.Run(particles, settings), "orient")


@pytest.mark.parametrize(
    ("symmetry", "turn", "named"),
    [
        ("D3", QUARTER, "2-fold axis on y"),
        ("T", TETRAHEDRAL_AXES, "T2"),
        ("I", QUARTER, "the axes of I1"),
        ("C3", ANYHOW, "z axis along"),
        ("D3", np.eye(3), None),
    ],
)
def test_the_axes_of_given_poses_are_found_and_named(symmetry, turn, named):
    true, group = exact(symmetry), symmetry_group(symmetry)
    own = true.poses if turn is ANYHOW else into_asymmetric_unit(true.poses, group)
    run = audited(replace(true, poses=own @ turn), symmetry)
    assert run.orientation.reliable and np.mean(run.orientation.input_support < 0.5) < 0.02
    said = [text for text in run_warnings(run) if "other axes" in text]
    assert named in said[0] if named else not said
    assert np.median(pose_errors_deg(run.poses, input_poses(run), group)) < 5


def expanded(true, symmetry, path):
    group, particles = symmetry_group(symmetry), write_particles(path, true)
    poses = (into_asymmetric_unit(true.poses, group)[:, None] @ group).reshape(-1, 3, 3)
    table = particles.table.iloc[np.arange(true.count).repeat(len(group))].reset_index(drop=True)
    table[ANGLES] = euler_from_poses(poses)
    write_star(path := path.with_name("expanded.star"), replace(particles, table=table))
    return gw.read_particles(path)


@pytest.mark.parametrize("symmetry", ["C2", "C4", "D2", "C6", "D3", "D6", "T", "O"])
def test_the_group_of_a_symmetry_expansion_is_named(symmetry, tmp_path):
    true = exact("C1", 20)
    assert expansion_of(expanded(true, symmetry, tmp_path / "a.star")).group == symmetry
    assert expansion_of(true) is None


def test_the_exact_poses_of_an_expanded_table_are_borne_out_in_c1(tmp_path):
    run = audited(expanded(exact("D2"), "D2", tmp_path / "a.star"), "C1")
    assert np.mean(run.orientation.input_support < 0.5) < 0.02
    assert any("symmetry-expanded in D2" in text for text in run_warnings(run))

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.io.cryosparc import on_cryosparcs_axes
from napari_graphwire.io.export import write_cs, write_star
from napari_graphwire.io.given_poses import has_given_poses, poses_on_our_axes
from napari_graphwire.io.reading import read_particles

GROUPS = ["C1", "C3", "D1", "D2", "D3", "D7", "T", "O", "I", "I1", "I3"]
ANGLES = ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]


def star_of(files, table):
    files.stack()
    return read_particles(files.star(optics=files.optics(), particles=table))


def test_relions_poses_stay_as_they_are(foreign):
    files = foreign()
    modern = star_of(files, files.table())
    old = read_particles(files.star("old.star", images=files.old_table()))
    for particles in (modern, old):
        assert has_given_poses(particles)
        for group in GROUPS:
            np.testing.assert_allclose(poses_on_our_axes(particles, group), files.poses, atol=1e-6)


def test_cryosparcs_poses_go_back_in_their_own_frame(foreign):
    files = foreign()
    source = files.cs(files.alignments())
    particles = read_particles(source)
    for group in GROUPS:
        ours = poses_on_our_axes(particles, group.lower())
        write_cs(files.path("out.cs"), particles, poses=on_cryosparcs_axes(ours, group))
        written, given = (np.load(p)["alignments3D/pose"] for p in (files.path("out.cs"), source))
        np.testing.assert_allclose(written, given, atol=1e-5)
    np.testing.assert_allclose(particles.poses, files.poses, atol=1e-6)


@pytest.mark.parametrize(
    ("program", "group", "axis", "fold"),
    [
        ("cs", "D3", (0, 1, 0), 2),
        ("cs", "D4", (0, 1, 0), 2),
        ("cistem", "D3", (1, 0, 0), 2),
        ("cistem", "T", (0, 0, 1), 2),
        ("cistem", "T", (1, 0, 0), 2),
        ("cistem", "T", (1, 1, 1), 3),
    ],
)
def test_mates_in_the_other_program_are_mates_here(foreign, program, group, axis, fold):
    files = foreign()
    turn = Rotation.from_rotvec(2 * np.pi / fold * np.divide(axis, np.linalg.norm(axis)))
    files.poses[6:] = files.poses[:6] @ turn.as_matrix()
    source = files.cs(files.alignments()) if program == "cs" else [files.stack(), files.cistem()]
    poses = poses_on_our_axes(read_particles(source), group)
    assert pose_errors_deg(poses[:6], poses[6:], symmetry_group(group)).max() < 0.1
    assert np.allclose(np.linalg.det(poses), 1)


def test_poses_written_from_cistems_are_not_turned_twice(foreign):
    files = foreign()
    particles = read_particles([files.stack(), files.cistem()])
    poses = poses_on_our_axes(particles, "T")
    write_star(files.path("out.star"), particles, poses=poses)
    again = poses_on_our_axes(read_particles(files.path("out.star")), "T")
    np.testing.assert_allclose(again, poses, atol=1e-6)


def test_each_of_several_inputs_is_turned_as_its_program_needs(foreign):
    files = foreign()
    files.stack()
    cs = files.cs(files.alignments())
    poses = poses_on_our_axes(read_particles([files.star(), cs]), "D3")
    np.testing.assert_allclose(poses[:12], files.poses, atol=1e-6)
    np.testing.assert_allclose(poses[12:], poses_on_our_axes(read_particles(cs), "D3"))


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.drop(columns=ANGLES),
        lambda table: table.drop(columns="rlnAnglePsi"),
        lambda table: table.rename(columns={label: f"{label}Prior" for label in ANGLES}),
        lambda table: table.assign(**dict.fromkeys(ANGLES, 0)),
        lambda table: table.assign(**dict.fromkeys(ANGLES, -999)),
        lambda table: table.assign(**dict.fromkeys(ANGLES, 30)),
        lambda table: table.assign(rlnAngleTilt=0),
        lambda table: table.assign(rlnAngleRot=0, rlnAngleTilt=90),
    ],
    ids=["none", "no psi", "priors", "zero", "-999", "equal", "2D classes", "filaments"],
)
def test_placeholders_are_no_poses(foreign, change):
    files = foreign()
    particles = star_of(files, change(files.table()))
    assert poses_on_our_axes(particles, "C1") is None and not has_given_poses(particles)


def test_2d_alignments_are_no_poses(foreign):
    files = foreign()
    aligned = files.alignments("alignments2D") | {"alignments2D/pose": np.linspace(0, 6, 12)}
    assert poses_on_our_axes(read_particles(files.cs(aligned)), "C1") is None


def test_single_rows_may_lack_a_pose(foreign):
    files = foreign()
    table = files.table()
    table.loc[1, ANGLES], table.loc[4, "rlnAngleTilt"] = 0, -999
    particles = star_of(files, table)
    in_memory = replace(particles, table=table.iloc[:0, :0])
    for each in (particles, in_memory):
        missing = np.isnan(poses_on_our_axes(each, "D3")).any(axis=(1, 2))
        assert np.flatnonzero(missing).tolist() == [1, 4]

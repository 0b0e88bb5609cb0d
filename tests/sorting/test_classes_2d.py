"""2D classes against the true views, and choosing particles by them."""

import shutil
import subprocess

import mrcfile
import numpy as np
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import in_plane, nearest_rotations
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.maps.projections import project_map


@pytest.fixture(scope="module")
def rewired(molecule):
    settings = gw.SimulationSettings(count=1600, snr=1.0, ctf=True, shift=0.02)
    particles = gw.simulate_particles(molecule, settings, 6.0)
    return gw.run_step(gw.Run(particles, gw.Settings(neighbors=20)), "rewire")


@pytest.fixture(scope="module")
def folder(rewired, tmp_path_factory):
    path = tmp_path_factory.mktemp("classes") / "result"
    gw.run_job(rewired, path, refine=False)
    return path


def test_each_class_is_one_view_and_its_average_that_projection(rewired, molecule):
    classes, errors, likeness = rewired.classes_2d, [], []
    laid = in_plane(classes.angle, classes.mirrored) @ rewired.particles.poses
    for number, average in enumerate(classes.averages, 1):
        own = laid[classes.number == number]
        centre = nearest_rotations(own.mean(axis=0))[None]
        errors.append(pose_errors_deg(own, centre, np.eye(3)[None]))
        clean = project_map(molecule, own).mean(axis=0)
        likeness.append(np.corrcoef(average.ravel(), clean.ravel())[0, 1])
    assert rewired.orientation is None and 10 < len(likeness) <= 100
    assert np.median(np.concatenate(errors)) < 10 and np.mean(np.concatenate(errors) < 20) > 0.95
    assert np.median(likeness) > 0.9
    assert (np.diff(classes.quality) <= 0).all()


def test_they_are_stale_with_the_rewiring_and_not_with_the_poses(rewired):
    assert rewired.with_settings(gw.Settings(neighbors=20, threshold=0.6)).classes_2d is None
    assert rewired.with_settings(gw.Settings(neighbors=20, symmetry="C2")).classes_2d


def test_the_files_describe_the_classes(rewired, folder):
    classes, table = rewired.classes_2d, starfile.read(folder / "classes.star")
    assert np.array_equal(mrcfile.read(folder / "classes.mrcs"), classes.averages)
    assert np.array_equal(table["graphwireClassSize"], classes.sizes)
    particles = starfile.read(folder / "particles.star")["particles"]
    assert np.array_equal(particles["graphwireClass2D"], classes.number)
    assert np.array_equal(gw.load_run(folder).classes_2d.number, classes.number)


@pytest.mark.skipif(not shutil.which("relion_stack_create"), reason="RELION is not installed")
def test_relion_finds_the_averages_through_their_table(rewired, folder, tmp_path):
    command = [
        "relion_stack_create",
        "--i",
        folder / "classes.star",
        "--o",
        "copy",
        "--ignore_optics",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    with mrcfile.open(tmp_path / "copy.mrcs", permissive=True) as copy:
        assert np.allclose(copy.data, rewired.classes_2d.averages)


def test_the_command_line_keeps_excludes_and_exports_classes(rewired, folder, tmp_path):
    number, again = rewired.classes_2d.number, tmp_path / "again"
    assert main(["export", str(folder), "-o", str(tmp_path / "a.star"), "--classes-2d=2,4-5"]) == 0
    exported = starfile.read(tmp_path / "a.star")["particles"]["graphwireClass2D"]
    assert np.array_equal(exported, number[np.isin(number, [2, 4, 5])])
    assert main(["run", str(folder), "-o", str(again), "--keep-2d=1-9", "--exclude-2d=3"]) == 0
    run, out = gw.load_run(again), (number > 9) | (number == 3)
    assert run.decisions.excluded == set(np.flatnonzero(out))
    assert not run.orientation.weight[out].any() and run.orientation.weight[~out].any()


def test_a_class_that_is_not_there_is_refused(rewired):
    with pytest.raises(GraphwireError, match="no 2D class 0: they go from 1 to"):
        gw.run_job(rewired, keep_2d=[0])
    with pytest.raises(GraphwireError, match="give that result folder"):
        gw.run_job(rewired.particles, exclude_2d=[1])

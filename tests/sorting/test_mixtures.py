"""Noticing a mixture, and sorting it into classes."""

import json

import mrcfile
import numpy as np
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.images.observations import observe
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.model import posed
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.sorting.heterogeneity import CLEAR_VARIABILITY, variability
from napari_graphwire.sorting.islands import find_islands

C1 = symmetry_group("C1")


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def true_classes(run):
    return run.particles.table["graphwireTrueClass"].to_numpy()


def variability_at_true_poses(volumes, **options):
    settings = gw.SimulationSettings(count=1500, snr=0.3, ctf=True, **options)
    particles = gw.simulate_particles(volumes, settings, 6.0)
    observed = observe(particles.images, np.full(16, 32.0**2), particles.ctf, 192.0)
    zeros, ones = np.zeros((1500, 2)), np.ones(1500)
    problem = Problem(observed, 0.42, "C1", zeros, ones > 0, np.arange(1500) % 2)
    return variability(posed(problem, placed(particles.poses, zeros))), particles.table


def test_a_domain_that_half_of_the_particles_lack_shows_in_the_residuals(molecule):
    z, y, x = np.indices(molecule.shape)
    without = molecule * ((x < 18) | (y < 16) | (z < 16))
    found, table = variability_at_true_poses([molecule, without])
    assert found.ratio > CLEAR_VARIABILITY
    assert abs(np.corrcoef(found.position, table["graphwireTrueClass"][found.rows])[0, 1]) > 0.7


def test_views_defocus_contrast_and_neighbours_are_no_variability(molecule):
    found, _ = variability_at_true_poses(molecule, preferred=0.5, contrast_spread=0.4, crowding=2)
    assert 0.7 < found.ratio < 1.5


@pytest.mark.parametrize(("bridges", "sizes"), [(0, [500, 300]), (3, [500, 300]), (200, [800])])
def test_islands_are_joined_by_almost_no_edge(bridges, sizes):
    rng = np.random.default_rng(0)
    ends = [rng.integers(0, 500, (2, 5000)), rng.integers(500, 800, (2, 3000))]
    ends.append([rng.integers(0, 500, bridges), rng.integers(500, 800, bridges)])
    graph = graph_from_pairs(900, *np.hstack(ends))
    islands = find_islands(graph, np.ones(graph.edge_count))
    assert np.array_equal(np.concatenate(islands), np.arange(800))
    assert list(map(len, islands)) == sizes


def test_a_default_run_reports_the_mixture_and_the_command(mixture_result, capsys):
    summary = summary_of(mixture_result)
    assert summary["mixture"] is True and summary["classes"] is None
    assert "mixture" in [found["kind"] for found in summary["findings"]]
    assert main(["run", str(mixture_result), "-o", str(mixture_result)]) == 0
    assert f"-o {mixture_result}-sorted --classes auto" in capsys.readouterr().out
    assert not (mixture_result / "class_1").exists()


@pytest.fixture(scope="module")
def folder(mixture_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sorted")
    assert main(["run", str(mixture_result), "-o", str(folder), "--classes", "auto"]) == 0
    return folder


def test_auto_finds_each_molecule_with_its_poses_and_cuts_the_edges_between(folder):
    run = gw.load_run(folder)
    true, number = true_classes(run), run.orientation.class_number
    assert run.class_count == 3 and run.orientation.reliable
    assert np.mean(number[true > 0] == true[true > 0]) > 0.95
    assert np.mean(run.orientation.trust[true == 0] > 0.5) < 0.1
    for index, part in enumerate(run.each_class(), 1):
        errors = register_poses(part.poses[true == index], run.particles.poses[true == index], C1)
        assert np.mean(errors[0] < 15) > 0.9 and part.resolution_shell > 10
    edges = run.edges.final
    assert np.array_equal(number[edges.source], number[edges.target])
    assert np.mean(true[edges.source] != true[edges.target]) < 0.04


def test_each_class_has_its_files_and_can_be_exported(folder, tmp_path):
    run, summary = gw.load_run(folder), summary_of(folder)
    number = run.orientation.class_number
    written = starfile.read(folder / "particles.star")["particles"]
    assert np.array_equal(written["rlnClassNumber"], number)
    assert np.array_equal(
        *map(mrcfile.read, (folder / "volume.mrc", folder / "class_1/volume.mrc"))
    )
    for index, part in enumerate(run.each_class(), 1):
        own = folder / f"class_{index}"
        assert np.array_equal(mrcfile.read(own / "volume.mrc"), part.reconstruction.volume)
        rows = starfile.read(own / "particles.star")["particles"]
        assert len(rows) == np.sum(number == index) == summary["classes"][index - 1]["posed"]
        assert (own / "fsc.csv").is_file() and summary["classes"][index - 1]["reliable"]
    assert main(["export", str(folder), "-o", str(tmp_path / "2.star"), "--class", "2"]) == 0
    assert set(starfile.read(tmp_path / "2.star")["particles"]["rlnClassNumber"]) == {2}
    with pytest.raises(GraphwireError, match="no class 4: this run has 3"):
        gw.select_particles(run, class_number=4)
    with pytest.raises(GraphwireError, match="Name the class"):
        gw.select_particles(run, direction=(0, 0, 1))


def test_one_class_over_several_leaves_none_of_their_files(folder, mixture_result, tmp_path):
    gw.save_run(gw.load_run(folder), tmp_path)
    (tmp_path / "class_2" / "notes.txt").write_text("mine")
    gw.save_run(gw.load_run(mixture_result), tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.glob("class_*/**/*")] == ["notes.txt"]
    assert not (tmp_path / "class_1").exists()


@pytest.fixture(scope="module")
def single(molecule):
    settings = gw.SimulationSettings(count=420, snr=1.0, ctf=True, junk=0.1, preferred=0.3)
    particles = gw.simulate_particles(molecule, settings, 6.0)
    return gw.run_step(gw.Run(particles, gw.Settings(neighbors=15)), "rewire")


def test_auto_leaves_one_molecule_whole(single):
    run = gw.run_step(single.with_settings(gw.Settings(neighbors=15, classes="auto")), "orient")
    assert run.class_count == 1 and run.orientation.mixture is False and run.orientation.reliable
    assert set(run.orientation.class_number) == {1}


def test_a_class_too_small_for_a_map_is_reported_and_keeps_its_particles(single, tmp_path):
    gw.run_job(single, tmp_path, classes=4)
    run = gw.load_run(tmp_path)
    assert run.class_count == 4 and not run.orientation.reliable
    assert "Class 4: Only " in run.orientation.reason and run.of_class(4).reconstruction is None
    assert not (tmp_path / "class_4/volume.mrc").exists()
    assert len(starfile.read(tmp_path / "particles.star")["particles"]) == 420
    assert sum(each["posed"] for each in summary_of(tmp_path)["classes"]) == 420
    assert "differ only by noise" in findings(run)[0].text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"classes": 5}, "420 particles cannot carry 5 classes.*at most 4"),
        ({"classes": 0}, "from 1 to 20, or auto"),
        ({"classes": "many"}, "from 1 to 20, or auto"),
        ({"classes": 2, "refine": False}, "needs the default method with refinement"),
    ],
)
def test_classes_that_cannot_be_made_are_refused(single, settings, message):
    with pytest.raises(GraphwireError, match=message):
        gw.run_job(single, **settings)


@pytest.mark.slow
def test_each_class_has_its_own_symmetry():
    volumes = [phantom(21, "round", 32, "D3"), phantom(7, "flat", 32, "C2")]
    settings = gw.SimulationSettings(count=800, snr=1.5)
    particles = gw.simulate_particles(volumes, settings, 6.0, shares=(3, 2))
    settings = gw.Settings(neighbors=15, classes="auto", symmetry="auto")
    run = gw.run_step(gw.Run(particles, settings), "orient")
    assert [part.symmetry for part in run.each_class()] == ["D3", "C2"]
    assert np.mean(run.orientation.class_number == true_classes(run)) > 0.95


def test_the_simulator_mixes_maps_in_their_shares(molecule, tmp_path):
    volumes = [molecule, phantom(3, "flat", 32)]
    for index, volume in enumerate(volumes):
        mrcfile.write(tmp_path / f"{index}.mrc", volume, voxel_size=6.0)
    maps = [str(tmp_path / f"{index}.mrc") for index in (0, 1)]
    options = ["-o", str(tmp_path / "out"), "--count", "400", "--snr", "1000", "--shares", "3", "1"]
    assert main(["simulate", *maps, *options]) == 0
    mixed = gw.read_particles(tmp_path / "out/particles.star")
    true = mixed.table["graphwireTrueClass"].to_numpy()
    assert abs(np.mean(true == 1) - 0.75) < 0.06
    assert np.array_equal(mrcfile.read(tmp_path / "out/truth/class_2/volume.mrc"), volumes[1])
    settings = gw.SimulationSettings(count=400, snr=1000)
    for index, volume in enumerate(volumes, 1):
        rows, alone = np.flatnonzero(true == index), gw.simulate_particles(volume, settings)
        assert np.corrcoef(mixed.images[rows].ravel(), alone.images[rows].ravel())[0, 1] > 0.99
    with pytest.raises(GraphwireError, match="one positive share for each"):
        gw.simulate_particles(volumes, settings, shares=[1])

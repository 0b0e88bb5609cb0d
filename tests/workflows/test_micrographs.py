import json
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import tifffile
from scipy.spatial import KDTree

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.io.star import read_blocks
from napari_graphwire.micrographs.picking_file import picking_of
from napari_graphwire.micrographs.tables import particle_places, particle_rows
from napari_graphwire.report.command import command_line
from napari_graphwire.results.picking_folder import LATEST, load_picking, save_picking
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.workflows import picking as steps
from napari_graphwire.workflows.background_picking import pick_in_worker, run_picking_in_worker
from napari_graphwire.workflows.micrograph_job import with_saved_decisions
from napari_graphwire.workflows.picking import extract_particles, open_micrographs, pick_micrographs
from napari_graphwire.workflows.repicking import first_pass

SETTINGS = {"neighbors": 15, "working_box": 24}
XY = ["rlnCoordinateX", "rlnCoordinateY"]
KILLED_AT_THE_THIRD = """
import os, signal, sys
from napari_graphwire import run_job
from napari_graphwire.workflows import picking

def read(path, original=picking.read_micrograph):
    if path.name == "micrograph_003.mrc":
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return original(path)

picking.read_micrograph = read
run_job(*sys.argv[1:], threads=1)
"""


def flags(star, folder):
    settings = ["--working-box", "24", "--neighbors", "15"]
    own = ["--voltage", "300.0", "--exclude-micrographs", "3"]
    return ["run", str(star), "-o", str(folder), *own, *settings]


def stop_at(wanted):
    def stop(name, _):
        if name.startswith(wanted):
            raise gw.Cancelled

    return stop


def table_of(path):
    return read_blocks(path)[-1].table()


@pytest.fixture(scope="module")
def star(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "data"
    return simulate_micrographs(molecule, 5.0, folder, count=4, size=520, snr=0.6)


@pytest.fixture(scope="module")
def picking(star, tmp_path_factory):
    return pick_micrographs(open_micrographs(star), tmp_path_factory.mktemp("work"))


@pytest.fixture(scope="module")
def job(star):
    """A job that is stopped in each of its two runs. Its folder, last run, and steps taken."""
    folder, taken = star.parent.parent / "result", []
    stops = [("rewire", "blobs"), ("graph", "map")]

    def on_step(step, run):
        taken.append((step, picking_of(run.particles).picker))
        if taken[-1] in stops:
            raise gw.Cancelled

    options = SETTINGS | {"voltage": 300.0, "exclude_micrographs": [3], "on_step": on_step}
    for _ in stops:
        with pytest.raises(gw.Cancelled):
            gw.run_job(star, folder, **options)
    return folder, gw.run_job(star, folder, **options), taken


def test_micrographs_become_a_reliable_map(star, job):
    _, run, _ = job
    final = picking_of(run.particles)
    assert run.orientation.reliable and run.prepared.contrast == "white"
    assert final.picker == "map"
    assert [final.state(index) for index in range(4)] == ["used"] * 3 + ["excluded"]
    true, centres = table_of(star.parent / "truth/picks.star"), first_pass(run, final).centres
    for index in final.used:
        own = true[true["rlnMicrographName"] == final.micrographs.paths[index].name]
        found = KDTree(centres[(centres[:, 0] == index) & (run.orientation.trust >= 0.5), 1:])
        assert np.mean(found.query(own[XY].to_numpy(float))[0] < 4) > 0.85
        assert not found.query_pairs(10)
        defocus = own[["rlnDefocusU", "rlnDefocusV"]].to_numpy(float).mean()
        assert np.mean(final.surveys[index].defocus[:2]) == pytest.approx(defocus, rel=0.03)
    assert np.median(np.abs(run.origins)) < 0.5


def test_the_second_run_shows_no_trace_of_the_first(job):
    _, run, _ = job
    assert run.settings == gw.Settings(**SETTINGS)
    assert run.particles.poses is None and run.orientation.input_support is None
    assert not [key for key in run.orientation.evidence if key.startswith(("input", "attractor"))]


def test_nothing_is_claimed_in_the_templates_band_when_poses_are_found_again(job):
    _, run, _ = job
    band = run.field_of_view / picking_of(run.particles).template_resolution
    quick = run.with_settings(run.settings.model_copy(update={"refine": False}))
    for each in (run, gw.run_step(quick, "orient")):
        assert each.orientation.shared_shell >= band


def test_a_stopped_job_repeats_no_step(job):
    taken = job[2]
    assert len(taken) == len(set(taken))
    assert taken[-1] == ("reconstruct", "map")


def test_the_repeat_command_names_the_micrographs_and_finds_all_finished(star, job, capsys):
    folder = job[0]
    command = json.loads((folder / "summary.json").read_text())["command"]
    assert shlex.split(command)[1:] == flags(star, folder)
    assert main(flags(star, folder)) == 0
    out, err = capsys.readouterr()
    assert "already finished" in err and "from 3 of 4 micrographs" in out
    assert len(list(folder.glob("picking/stacks/*"))) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"diameter": 150}, "another diameter"),
        ({"cs": 1.0}, "other optics"),
        ({"exclude_micrographs": [0]}, "other decisions"),
        ({"symmetry": "C2"}, "symmetry = C1"),
        ({"map_box": "full"}, "map box"),
    ],
)
def test_other_results_are_not_replaced(star, job, change, words):
    with pytest.raises(gw.GraphwireError, match=f"{words}.*--overwrite"):
        gw.run_job(star, job[0], **SETTINGS | change)


def test_a_moved_project_opens_and_extends_to_the_micrographs_pixel_size(star, job, tmp_path):
    moved = shutil.copytree(star.parent.parent, tmp_path / "moved")
    assert load_picking(moved / "result").micrographs.paths[0].parent == moved / "data"
    run = gw.run_job(moved / "result", tmp_path / "full", map_box="full")
    assert np.array_equal(run.orientation.poses, job[1].orientation.poses, equal_nan=True)
    with mrcfile.open(tmp_path / "full/volume.mrc") as volume:
        assert volume.voxel_size.x == pytest.approx(5.0)
    assert run.resolution_shell > 12
    assert str(moved / "data/micrographs.star") in command_line(run, "again")


def test_a_saved_copy_stands_alone_and_spares_the_users_table(job, tmp_path):
    (tmp_path / "micrographs_ctf.star").write_text("mine")
    saved = gw.save_run(job[1], tmp_path)
    assert (tmp_path / "micrographs_ctf.star").read_text() == "mine"
    assert any("Your own micrographs_ctf.star" in text for text in saved.warnings)
    assert all(
        tmp_path in file.path.parents for file in gw.load_run(tmp_path).particles.images.files
    )
    assert load_picking(tmp_path).picker == "map"


def test_picks_that_no_flag_gives_are_repeated_from_their_table(job, tmp_path):
    by_hand = picking_of(job[1].particles).decide(add=[(0, 50, 60)])
    particles = extract_particles(by_hand, None, tmp_path)
    assert shlex.split(command_line(gw.Run(particles), "again"))[2] == str(particles.sources[0])


@pytest.mark.skipif(not shutil.which("relion_preprocess"), reason="RELION is not installed")
def test_relion_extracts_our_particles_again_at_full_size(job, tmp_path):
    folder, run, _ = job
    box = round(run.field_of_view / 5.0)
    command = ["relion_preprocess", "--i", folder / "micrographs_ctf.star", "--extract"]
    command += ["--reextract_data_star", folder / "particles.star", "--recenter"]
    command += ["--part_star", "again.star", "--part_dir", "again/", "--extract_size", box]
    command += ["--norm", "--bg_radius", round(0.375 * box), "--invert_contrast"]
    subprocess.run(list(map(str, command)), cwd=tmp_path, check=True, capture_output=True)
    theirs = gw.read_particles(tmp_path / "again.star")
    assert (theirs.count, theirs.box, theirs.pixel_size) == (run.particles.count, box, 5.0)
    assert np.allclose(theirs.ctf.defocus_u_angstrom, run.ctf.defocus_u_angstrom)
    final = picking_of(run.particles)
    centres, places = particle_places(theirs, final), particle_places(run.particles, final)
    assert np.abs(centres - first_pass(run, final).centres).max() <= 1
    unmoved = (centres == places).all(axis=1) & (np.abs(places[:, 1:] - 260) < 230).all(axis=1)
    ours, images = run.particles.images[unmoved], resample(theirs.images[unmoved], 24, 2)
    alike = [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(ours, images, strict=True)]
    assert len(alike) > 50 and min(alike) > 0.98


def test_a_killed_job_goes_on_at_the_next_micrograph(star, picking, tmp_path, monkeypatch):
    def read(path, original=steps.read_micrograph):
        seen.add(path.name)
        return original(path)

    assert subprocess.run([sys.executable, "-c", KILLED_AT_THE_THIRD, star, tmp_path]).returncode
    seen = set()
    monkeypatch.setattr(steps, "read_micrograph", read)
    with pytest.raises(gw.Cancelled):
        gw.run_job(star, tmp_path, progress=stop_at("Measuring"))
    assert steps.survey_micrographs(open_micrographs(star), tmp_path).surveys == picking.surveys
    assert seen == {"micrograph_003.mrc", "micrograph_004.mrc"}


def test_broken_blank_and_ringless_micrographs_are_set_aside(star, tmp_path):
    good = star.parent / "micrograph_001.mrc"
    (tmp_path / "cut.mrc").write_bytes(good.read_bytes()[:5000])
    write_stack(tmp_path / "blank.mrc", np.ones((520, 520)), 5.0)
    write_stack(tmp_path / "noise.mrc", np.random.default_rng(0).normal(size=(520, 520)), 5.0)
    files = [good, *sorted(tmp_path.glob("*.mrc"))]
    found = pick_micrographs(open_micrographs(files, voltage=300, cs=2.7), tmp_path)
    assert [found.state(index) for index in range(4)] == ["used"] + ["set aside"] * 3
    (warning,) = extract_particles(found, None, tmp_path).warnings
    assert all(word in warning for word in ("3 of 4", "blank.mrc", "cut.mrc", "no Thon rings"))


def test_pure_noise_gets_no_defocus_and_no_clear_particles(tmp_path):
    for index, image in enumerate(np.random.default_rng(0).normal(size=(2, 400, 400))):
        write_stack(tmp_path / f"{index}.mrc", image, 5.0)
    files, optics = sorted(tmp_path.glob("*.mrc")), {"voltage": 300, "cs": 2.7}
    with pytest.raises(gw.Cancelled):
        gw.run_job(files, tmp_path / "result", progress=stop_at("Extracting"), **optics)
    found = load_picking(tmp_path / "result")
    assert found.ctf is None and found.used == [0, 1]
    assert "no CTF" in found.warnings[0] and "No particles stand out" in found.warnings[1]


@pytest.mark.slow
def test_pure_noise_ends_as_not_reliable(tmp_path):
    run = gw.run_job(simulate_micrographs(None, 5.0, tmp_path, count=3, size=256), **SETTINGS)
    assert not run.orientation.reliable and run.resolution_shell is None
    assert picking_of(run.particles).picker == "blobs"
    assert any("No particles stand out" in text for text in run.warnings)


@pytest.mark.slow
def test_a_command_repeats_a_run_that_went_on_from_another(job, tmp_path):
    run = gw.run_job(job[0], tmp_path / "on", exclude=[5])
    words = shlex.split(command_line(run, tmp_path / "again"))
    assert words[2].endswith("micrographs.star") and main(words[1:]) == 0
    assert np.array_equal(gw.load_run(tmp_path / "again").poses, run.poses, equal_nan=True)


@pytest.mark.slow
def test_a_worker_finds_the_symmetry_and_tells_of_both_runs(picking):
    pickings, taken = [], []
    settings = gw.Settings(symmetry="auto", **SETTINGS)
    how = lambda *_: None, lambda step, _: taken.append(step), pickings.append
    run = run_picking_in_worker(picking, settings, *how)
    assert [each.picker for each in pickings] == ["blobs", "map"] and taken.count("orient") == 2
    assert run.settings == settings and run.orientation.symmetry_found == "C1"


def test_own_coordinates_take_the_pickers_place(star, tmp_path):
    picks, seen = star.parent / "truth/picks.star", []

    def on_step(step, run):
        seen.append(run)
        raise gw.Cancelled

    with pytest.raises(gw.Cancelled):
        gw.run_job(star, tmp_path, coordinates=picks, on_step=on_step, **SETTINGS)
    table = seen[0].particles.table
    assert np.array_equal(table[XY], np.rint(table_of(picks)[XY].to_numpy(float)))
    assert f"--coordinates {picks}" in command_line(seen[0], tmp_path)
    assert (tmp_path / "project/checkpoint.json").exists()  # It is the only run.
    assert len(load_picking(tmp_path).with_diameter(100).found[0])


def test_decisions_are_saved_and_outlast_picking_again(star, picking, tmp_path):
    gone, count = picking.picks(0)[0], len(picking.picks(0))
    decided = picking.decide(exclude=[2], add=[(1, 3.2, 4.8)], delete=[(0, *gone)])
    assert decided.is_picked and len(decided.picks(0)) == count - 1
    save_picking(decided, tmp_path)
    loaded = load_picking(tmp_path)
    assert loaded.decisions == decided.decisions and loaded.surveys == picking.surveys
    stale = loaded.with_diameter(1.1 * picking.diameter)
    assert not stale.is_picked
    again = pick_in_worker(stale, tmp_path, stop_at("Fitting the CTF"))
    assert KDTree(again.picks(0)).query(gone)[0] > 8
    particles = extract_particles(again, None, tmp_path)
    places = particle_places(particles, again)
    assert set(places[:, 0]) == {0, 1, 3}
    rows = particle_rows(places, 1, np.array([[3, 5], [0, 0]]))
    assert places[rows[0]].tolist() == [1, 3, 5] and rows[1] == -1
    assert (
        with_saved_decisions(open_micrographs(star), tmp_path, True).decisions == loaded.decisions
    )
    assert len(decided.decide(add=[(0, *gone)], include=[2]).picks(0)) == count


def test_a_damaged_or_absent_picking(picking, tmp_path):
    assert load_picking(tmp_path) is None
    save_picking(replace(picking, found=()), tmp_path)
    assert not load_picking(tmp_path).is_picked
    (tmp_path / LATEST).write_bytes((tmp_path / LATEST).read_bytes()[:300])
    with pytest.raises(gw.GraphwireError, match="damaged"):
        load_picking(tmp_path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exclude_micrographs": [9]}, "no micrograph 9"),
        ({"exclude_micrographs": range(4)}, "Only 0 particles"),
        ({"diameter": 5}, "too small"),
        ({"diameter": 9000}, "wider than"),
        ({"map_box": 400}, "cannot be made"),
        ({"poses": "input"}, "without poses"),
        ({"back_to": 1}, "no history"),
    ],
)
def test_bad_requests_name_their_cause(star, options, words):
    with pytest.raises(gw.GraphwireError, match=words):
        gw.run_job(star, **options)


@pytest.mark.parametrize(
    ("shape", "words"),
    [((300, 400), "--voltage.*--cs"), ((3, 300, 400), "movie.*Correct its motion")],
)
def test_missing_optics_and_movies_are_named(tmp_path, shape, words):
    write_stack(tmp_path / "a.mrc", np.ones((300, 400)), 5.0)
    tifffile.imwrite(tmp_path / "b.tif", np.ones(shape, np.uint8), photometric="minisblack")
    with pytest.raises(gw.GraphwireError, match=words):
        gw.run_job([tmp_path / "a.mrc", tmp_path / "b.tif"])


def test_flags_for_micrographs_are_refused_for_particles():
    with pytest.raises(gw.GraphwireError, match="go with micrographs"):
        gw.run_job(np.zeros((30, 16, 16)), voltage=300)


def test_info_describes_micrographs(star, capsys):
    assert main(["info", str(star), "--json", "--cs", "0.01"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["count"], facts["has_ctf"], facts["micrographs"]["cs"]) == (4, False, 0.01)
    assert main(["info", str(star)]) == 0
    assert "520 x 520 px" in capsys.readouterr().out

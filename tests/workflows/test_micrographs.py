import json
import shlex
import shutil
import subprocess
import sys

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
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.micrographs.warnings import picking_warnings
from napari_graphwire.pipeline.run import NO_PARTICLES
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.pipeline.steps import ctf
from napari_graphwire.report.command import command_line
from napari_graphwire.results.reuse import resumed
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.workflows.background import run_in_worker

SETTINGS = {"neighbors": 15, "working_box": 24}
XY = ["rlnCoordinateX", "rlnCoordinateY"]
KILLED_AT_THE_THIRD = """
import os, signal, sys
from napari_graphwire import run_job
from napari_graphwire.pipeline.steps import ctf

def read(path, original=ctf.read_micrograph):
    if path.name == "micrograph_003.mrc":
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return original(path)

ctf.read_micrograph = read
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


def after(step, picking, **settings):
    return gw.run_step(gw.Run(NO_PARTICLES, gw.Settings(**settings), picking=picking), step)


def centres_of(run):
    """(count, 3) each particle's micrograph, and the x and y of its centre."""
    moves = np.rint(run.origins * run.extraction.box / run.particles.box)
    return run.extraction.places - np.insert(moves, 0, 0, axis=1)


@pytest.fixture(scope="module")
def star(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "data"
    return simulate_micrographs(molecule, 5.0, folder, count=4, size=520, snr=0.6)


@pytest.fixture(scope="module")
def picking(star):
    return after("pick", open_micrographs(star)).picking


@pytest.fixture(scope="module")
def job(star):
    """A job that is stopped in each of its two runs. Its folder, last run, and steps taken."""
    folder, taken = star.parent.parent / "result", []
    stops = [("rewire", "blobs"), ("graph", "map")]

    def on_step(step, run):
        taken.append((step, run.picking.picker))
        if taken[-1] in stops:
            raise gw.Cancelled

    options = SETTINGS | {"voltage": 300.0, "exclude_micrographs": [3], "on_step": on_step}
    for _ in stops:
        with pytest.raises(gw.Cancelled):
            gw.run_job(star, folder, **options)
    return folder, gw.run_job(star, folder, **options), taken


def test_micrographs_become_a_reliable_map(star, job):
    _, run, _ = job
    final = run.picking
    assert run.orientation.reliable and run.prepared.contrast == "white"
    assert final.picker == "map"
    assert [final.state(index) for index in range(4)] == ["used"] * 3 + ["excluded"]
    true, centres = table_of(star.parent / "truth/picks.star"), centres_of(run)
    for index in final.used:
        own = true[true["rlnMicrographName"] == final.micrographs.paths[index].name]
        found = KDTree(centres[(centres[:, 0] == index) & (run.orientation.trust >= 0.5), 1:])
        assert np.mean(found.query(own[XY].to_numpy(float))[0] < 4) > 0.85
        assert not found.query_pairs(10)
        defocus = own[["rlnDefocusU", "rlnDefocusV"]].to_numpy(float).mean()
        assert np.mean(final.survey(index).defocus[:2]) == pytest.approx(defocus, rel=0.03)
    assert np.median(np.abs(run.origins)) < 0.5


def test_the_second_run_shows_no_trace_of_the_first(job):
    _, run, _ = job
    assert run.settings == gw.Settings(**SETTINGS)
    assert run.particles.poses is None and run.orientation.input_support is None
    assert not [key for key in run.orientation.evidence if key.startswith(("input", "attractor"))]


def test_nothing_is_claimed_in_the_templates_band_when_poses_are_found_again(job):
    _, run, _ = job
    band = run.field_of_view / run.picking.template_resolution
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
        ({"symmetry": "C2"}, "symmetry = unknown"),
        ({"map_box": "full"}, "map_box = the binned box"),
    ],
)
def test_other_results_are_not_replaced(star, job, change, words):
    with pytest.raises(gw.GraphwireError, match=f"{words}.*--overwrite"):
        gw.run_job(star, job[0], **SETTINGS | change)


def test_a_moved_project_opens_and_extends_to_the_micrographs_pixel_size(star, job, tmp_path):
    moved = shutil.copytree(star.parent.parent, tmp_path / "moved")
    assert gw.load_run(moved / "result").picking.micrographs.paths[0].parent == moved / "data"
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
    assert gw.load_run(tmp_path).picking.picker == "map"


def test_picks_that_no_flag_gives_are_repeated_from_their_folder(job, tmp_path):
    by_hand = job[1].with_picking(job[1].picking.decide(add=[(0, 50, 60)]))
    saved = gw.save_run(gw.run_step(by_hand, "extract"), tmp_path)
    assert shlex.split(command_line(saved, "again"))[2] == str(tmp_path)


@pytest.mark.skipif(not shutil.which("relion_preprocess"), reason="RELION is not installed")
def test_relion_extracts_our_particles_again_at_full_size(job, tmp_path):
    folder, run, _ = job
    for path in run.picking.micrographs.paths:  # as in the RELION project that names them
        (tmp_path / path.name).symlink_to(path)
    box = round(run.field_of_view / 5.0)
    command = ["relion_preprocess", "--i", folder / "micrographs_ctf.star", "--extract"]
    command += ["--reextract_data_star", folder / "particles.star", "--recenter"]
    command += ["--part_star", "again.star", "--part_dir", "again/", "--extract_size", box]
    command += ["--norm", "--bg_radius", round(0.375 * box), "--invert_contrast"]
    subprocess.run(list(map(str, command)), cwd=tmp_path, check=True, capture_output=True)
    theirs = gw.read_particles(tmp_path / "again.star")
    assert (theirs.count, theirs.box, theirs.pixel_size) == (run.particles.count, box, 5.0)
    assert np.allclose(theirs.ctf.defocus_u_angstrom, run.ctf.defocus_u_angstrom)
    index = [run.picking.micrographs.names.index(name) for name in theirs.table.rlnMicrographName]
    centres, places = np.column_stack([index, theirs.table[XY]]), run.extraction.places
    assert np.abs(centres - centres_of(run)).max() <= 1
    unmoved = (centres == places).all(axis=1) & (np.abs(places[:, 1:] - 260) < 230).all(axis=1)
    ours, images = run.particles.images[unmoved], resample(theirs.images[unmoved], 24, 2)
    alike = [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(ours, images, strict=True)]
    assert len(alike) > 50 and min(alike) > 0.98


def test_a_killed_job_goes_on_at_the_next_micrograph(star, picking, tmp_path, monkeypatch):
    def read(path, original=ctf.read_micrograph):
        seen.add(path.name)
        return original(path)

    assert subprocess.run([sys.executable, "-c", KILLED_AT_THE_THIRD, star, tmp_path]).returncode
    seen = set()
    monkeypatch.setattr(ctf, "read_micrograph", read)
    with pytest.raises(gw.Cancelled):
        gw.run_job(star, tmp_path, progress=stop_at("Measuring"))
    assert gw.load_run(tmp_path).picking.surveys == picking.surveys
    assert seen == {"micrograph_003.mrc", "micrograph_004.mrc"}


def test_broken_and_blank_micrographs_are_set_aside_and_a_ringless_one_is_doubtful(star, tmp_path):
    good = star.parent / "micrograph_001.mrc"
    (tmp_path / "cut.mrc").write_bytes(good.read_bytes()[:5000])
    write_stack(tmp_path / "blank.mrc", np.ones((520, 520)), 5.0)
    write_stack(tmp_path / "noise.mrc", np.random.default_rng(0).normal(size=(520, 520)), 5.0)
    files = [good, *sorted(tmp_path.glob("*.mrc"))]
    run = after("extract", open_micrographs(files, voltage=300, cs=2.7))
    assert [run.picking.state(index) for index in range(4)] == ["used", *["set aside"] * 2, "used"]
    assert [run.picking.is_doubtful(index) for index in (0, 3)] == [False, True]
    aside, doubtful = run.warnings
    assert all(word in aside for word in ("2 of 4", "blank.mrc", "cut.mrc"))
    assert "1 of 4 micrographs have weak Thon rings" in doubtful


def test_pure_noise_gets_no_defocus_and_no_clear_particles(tmp_path):
    for index, image in enumerate(np.random.default_rng(0).normal(size=(2, 400, 400))):
        write_stack(tmp_path / f"{index}.mrc", image, 5.0)
    files, optics = sorted(tmp_path.glob("*.mrc")), {"voltage": 300, "cs": 2.7}
    with pytest.raises(gw.Cancelled):
        gw.run_job(files, tmp_path / "result", progress=stop_at("Extracting"), **optics)
    found = gw.load_run(tmp_path / "result").picking
    assert found.ctf is None and found.used == [0, 1]
    warnings = picking_warnings(found)
    assert "no CTF" in warnings[0] and "No particles stand out" in warnings[1]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "diameter"), [(520, 130), (256, None)])
def test_pure_noise_ends_as_not_reliable(tmp_path, size, diameter):
    noise = simulate_micrographs(None, 5.0, tmp_path, count=3, size=size)
    run = gw.run_job(noise, diameter=diameter, **SETTINGS)
    assert not run.orientation.reliable and run.resolution_shell is None
    assert run.picking.picker == "blobs"
    assert any("No particles stand out" in text for text in run.warnings)


@pytest.mark.slow
def test_a_command_repeats_a_run_that_went_on_from_another(job, tmp_path):
    run = gw.run_job(job[0], tmp_path / "on", exclude=[5])
    words = shlex.split(command_line(run, tmp_path / "again"))
    assert words[2].endswith("micrographs.star") and main(words[1:]) == 0
    assert np.array_equal(gw.load_run(tmp_path / "again").poses, run.poses, equal_nan=True)


@pytest.mark.slow
def test_a_worker_finds_the_symmetry_and_tells_of_both_runs(picking):
    taken = []
    settings = gw.Settings(symmetry="auto", **SETTINGS)
    how = lambda *_: None, lambda step, run: taken.append((step, run.picking.picker))
    run = run_in_worker(gw.Run(NO_PARTICLES, settings, picking=picking), "reconstruct", *how)
    assert [picker for step, picker in taken if step == "orient"] == ["blobs", "map"]
    assert run.settings == settings and run.orientation.symmetry_found == "C1"


def test_own_coordinates_take_the_pickers_place(star, tmp_path):
    picks, seen = star.parent / "truth/picks.star", []

    def on_step(step, run):
        if step == "extract":
            seen.append(run)
            raise gw.Cancelled

    with pytest.raises(gw.Cancelled):
        gw.run_job(star, tmp_path, coordinates=picks, on_step=on_step, **SETTINGS)
    table = seen[0].particles.table
    assert np.array_equal(table[XY], np.rint(table_of(picks)[XY].to_numpy(float)))
    assert f"--coordinates {picks}" in command_line(seen[0], tmp_path)
    measured = gw.run_step(seen[0], "repick")
    assert measured.picking.by_map and "repick" not in missing_steps(measured)
    assert np.array_equal(measured.picking.places, seen[0].picking.places)
    assert len(gw.load_run(tmp_path).picking.with_diameter(100).picks(0))


def test_decisions_are_saved_and_outlast_picking_again(star, picking, tmp_path):
    gone, count = picking.picks(0)[0], len(picking.picks(0))
    decided = picking.decide(exclude=[2], add=[(1, 3.2, 4.8)], delete=[(0, *gone)])
    assert decided.is_picked and len(decided.picks(0)) == count - 1
    gw.save_run(gw.Run(NO_PARTICLES, picking=decided), tmp_path)
    loaded = gw.load_run(tmp_path).picking
    assert loaded.decisions == decided.decisions and loaded.surveys == picking.surveys
    stale = gw.Run(NO_PARTICLES, picking=loaded.with_diameter(1.1 * picking.diameter))
    assert not stale.picking.is_picked
    again = run_in_worker(stale, "extract", stop_at("Fitting the CTF"), lambda *_: None)
    assert KDTree(again.picking.picks(0)).query(gone)[0] > 8
    places = again.extraction.places
    assert set(places[:, 0]) == {0, 1, 3}
    rows = again.extraction.rows_at(picking.stamps[1], np.array([[3, 5], [0, 0]]))
    assert places[rows[0]].tolist() == [1, 3, 5] and rows[1] == -1
    fresh = gw.Run(NO_PARTICLES, picking=open_micrographs(star))
    assert resumed(fresh, tmp_path, overwrite=True).picking.decisions == loaded.decisions
    assert len(decided.decide(add=[(0, *gone)], include=[2]).picks(0)) == count


def test_a_copy_of_a_micrograph_counts_once(star, tmp_path):
    first = star.parent / "micrograph_001.mrc"
    files = [first, shutil.copy(first, tmp_path / "again.mrc")]
    run = after("extract", open_micrographs(files, voltage=300, cs=2.7))
    assert set(run.extraction.places[:, 0]) == {0}
    assert "again.mrc is a copy of micrograph_001.mrc" in run.warnings[0]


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

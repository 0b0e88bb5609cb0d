import json
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import mrcfile
import numpy as np
import pandas as pd
import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.io.missing import MissingImages
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.sequence import run_step
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.results.folder import OUTPUTS, writing
from napari_graphwire.results.loading import is_project, load_run
from napari_graphwire.results.migrations import FORMAT_VERSION
from napari_graphwire.results.protection import OtherResults
from napari_graphwire.results.reuse import resumed
from napari_graphwire.results.saving import save_checkpoint, save_run
from napari_graphwire.workflows.job import run_job


@pytest.fixture
def folder(run, tmp_path):
    save_run(run, tmp_path / "result")
    return tmp_path / "result"


def assert_same(found, wanted):
    if is_dataclass(wanted):
        for field in fields(wanted):
            assert_same(getattr(found, field.name), getattr(wanted, field.name))
    elif isinstance(wanted, tuple):
        for each, other in zip(found, wanted, strict=True):
            assert_same(each, other)
    elif isinstance(wanted, pd.DataFrame):
        assert found.to_dict("list") == wanted.to_dict("list")
    elif hasattr(wanted, "shape"):
        np.testing.assert_array_equal(found[:], wanted[:], strict=True)
    else:
        np.testing.assert_equal(found, wanted)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def change_one_pixel(stack):
    with mrcfile.mmap(stack, "r+") as file:
        file.data[17, 3, 4] += 1


@pytest.mark.parametrize("missing", [None, "prepare", "score", "denoise"])
def test_a_run_comes_back_as_it_was_saved(run, tmp_path, missing):
    run = run.without(missing) if missing else run
    assert not is_project(tmp_path / "result")
    save_run(run, tmp_path / "result")
    assert is_project(tmp_path / "result")
    assert_same(load_run(tmp_path / "result" / "project.json"), run)
    summary = json.loads((tmp_path / "result" / "summary.json").read_text())
    assert summary["finished"] == (missing is None)


def test_the_machine_does_not_follow_the_run(run, tmp_path):
    settings = Settings(device="cuda", scheduler="tcp://127.0.0.1:8786", neighbors=7)
    save_run(replace(run, settings=settings), tmp_path / "result")
    assert load_run(tmp_path / "result").settings == Settings(neighbors=7)


def test_it_opens_and_exports_without_the_original_stacks(run, folder, tmp_path):
    shutil.rmtree(tmp_path / "data")
    loaded = load_run(folder)
    assert_same(loaded.prepared, run.prepared)
    assert loaded.particles.count == run.particles.count
    assert "cannot be read from here" in loaded.warnings[-1]
    with pytest.raises(GraphwireError, match=r"particles\.star"):
        loaded.particles.images[0]
    save_run(loaded, tmp_path / "again")
    assert contents(tmp_path / "again")["particles.star"] == contents(folder)["particles.star"]
    assert load_run(tmp_path / "again").warnings == loaded.warnings


def test_it_finds_input_that_moved_with_it_or_stayed_behind(run, folder, tmp_path):
    images = run.particles.images[:]
    (tmp_path / "elsewhere").mkdir()
    folder.rename(tmp_path / "elsewhere" / "result")
    assert_same(load_run(tmp_path / "elsewhere" / "result").particles.images, images)
    (tmp_path / "data").rename(tmp_path / "elsewhere" / "data")
    assert_same(load_run(tmp_path / "elsewhere" / "result").particles.images, images)


def test_a_changed_input_is_noticed(run, folder, tmp_path):
    change_one_pixel(tmp_path / "data" / "particles.mrcs")
    loaded = load_run(folder)
    assert isinstance(loaded.particles.images, MissingImages)
    assert "has changed" in loaded.warnings[-1]
    with pytest.raises(OtherResults, match="input has changed"):
        resumed(Run(replace(run.particles)), folder, overwrite=False)
    assert not resumed(Run(replace(run.particles)), folder, overwrite=True).has("prepare")


def test_a_table_is_parsed_again_only_if_it_has_changed(run, folder, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("napari_graphwire.results.input_link.read_input")
        assert_same(load_run(folder), run)
    star = tmp_path / "data" / "particles.star"
    star.write_bytes(star.read_bytes().replace("mic é".encode(), b"mic b"))
    assert set(load_run(folder).particles.table["rlnMicrographName"]) == {"mic b.mrc"}
    star.write_bytes(star.read_bytes().replace(b"2.500000", b"2.600000"))
    assert isinstance(load_run(folder).particles.images, MissingImages)


@pytest.mark.parametrize("pixel_size", [None, 2.5])
def test_images_in_memory_are_kept_in_the_folder(in_memory, random_run, tmp_path, pixel_size):
    run = random_run(replace(in_memory, pixel_size=pixel_size))
    saved = save_run(run, tmp_path / "first")
    assert saved.particles.sources[0].parent == tmp_path / "first"
    save_run(run, tmp_path / "first")
    loaded = load_run((tmp_path / "first").rename(tmp_path / "second"))
    assert_same(loaded.particles.images, in_memory.images)
    assert loaded.pixel_size == pixel_size


def test_only_what_changed_is_written_again(run, folder):
    def stamps():
        return {p.name: p.stat().st_mtime_ns for p in folder.rglob("*.*") if p.is_file()}

    before = stamps()
    save_run(run, folder)
    save_run(load_run(folder), folder)
    assert stamps() == before
    save_run(replace(run, denoised=-run.denoised), folder, overwrite=True)
    after = stamps()
    assert len(after) == len(before)
    changed = {name for name in before.keys() & after.keys() if before[name] != after[name]}
    assert changed == {"denoised.mrcs", "project.json", "report.html", "summary.json"}


def test_results_are_only_replaced_on_request(run, random_run, folder):
    before = contents(folder)
    for other in (random_run(run.particles, seed=1), replace(run, decisions=Decisions())):
        with pytest.raises(OtherResults, match="--overwrite"):
            save_run(other, folder)
    assert contents(folder) == before
    (folder / "notes.txt").write_text("mine")
    save_run(run.without("rewire"), folder, overwrite=True)
    assert not (folder / "volume.mrc").exists()
    save_run(run, folder)
    assert contents(folder) == before | {"notes.txt": b"mine"}


def test_other_programs_results_and_the_input_are_safe(run, tmp_path):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "volume.mrc").write_bytes(b"precious")
    with pytest.raises(OtherResults, match=r"volume\.mrc"):
        save_run(run, tmp_path / "theirs")
    assert [path.name for path in (tmp_path / "theirs").iterdir()] == ["volume.mrc"]
    before = contents(tmp_path / "data")
    with pytest.raises(GraphwireError, match="is an input"):
        save_run(run, tmp_path / "data", overwrite=True)
    assert contents(tmp_path / "data") == before


def test_a_kill_at_any_moment_leaves_one_whole_state(run, random_run, folder, monkeypatch):
    new, old_files, moments = random_run(run.particles, seed=1), contents(folder), []
    frozen = threading.Lock()  # Several threads write, and a kill stops all of them at once.

    def watched(change):
        def call(*arguments, **options):
            with frozen:
                moments.append(contents(folder))
                return change(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched(Path.replace))
        patch.setattr(Path, "unlink", watched(Path.unlink))
        save_run(new, folder, overwrite=True)
    new_files = contents(folder)

    def visible(files):
        return tuple(files.get(name) for name in ("project.json", *OUTPUTS))

    distinct = {visible(files): files for files in moments}
    assert len(distinct) > 10
    for files in distinct.values():
        shutil.rmtree(folder)
        for name, data in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        is_new = files["project.json"] == new_files["project.json"]
        state, whole = (new, new_files) if is_new else (run, old_files)
        assert_same(load_run(folder).denoised, state.denoised)
        assert all(files[name] == whole[name] for name in OUTPUTS if name in files)
        assert "summary.json" not in files or visible(files) == visible(whole)
        save_run(load_run(folder), folder)
        assert contents(folder).keys() == whole.keys()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("room", [100, 20_000, 31_000])
def test_a_full_disk_leaves_the_last_good_state(run, random_run, folder, room):
    import resource

    before, new = contents(folder), random_run(run.particles, seed=1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(GraphwireError, match="free space"):
            save_run(new, folder, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(folder) == before


def test_cancelling_a_save_changes_nothing(run, random_run, folder):
    def cancel(message, done):
        if "volume" in message:
            raise Cancelled

    before = contents(folder)
    with pytest.raises(Cancelled):
        save_run(random_run(run.particles, seed=1), folder, True, cancel)
    assert contents(folder) == before


def test_a_second_writer_is_turned_away(run, folder):
    with writing(folder), ThreadPoolExecutor(1) as pool:
        assert "Another run is writing" in str(pool.submit(save_run, run, folder).exception())


def test_resuming_keeps_what_is_valid_and_refuses_to_lose_the_rest(run, tmp_path):
    save_checkpoint(run.without("rewire"), tmp_path / "result")
    later = Run(run.particles, Settings(threshold=0.2))
    assert_same(resumed(later, tmp_path / "result", overwrite=False).scores, run.scores)
    earlier = Run(run.particles, Settings(neighbors=9))
    with pytest.raises(OtherResults, match=r"neighbors = 50 \(now 9\)"):
        resumed(earlier, tmp_path / "result", overwrite=False)
    assert list(resumed(earlier, tmp_path / "result", overwrite=True).seconds) == ["prepare"]


def test_old_results_stay_until_the_run_that_overwrites_them_ends(run, random_run, folder):
    start = resumed(Run(run.particles, Settings(seed=1)), folder, overwrite=True)
    assert not start.has("prepare")
    assert start.decisions == run.decisions
    interrupted = random_run(run.particles, seed=1).without("orient")
    save_checkpoint(replace(interrupted, settings=start.settings), folder)
    assert_same(load_run(folder), run)
    assert_same(resumed(start, folder, overwrite=True).rewiring, interrupted.rewiring)


def test_a_changed_scorer_file_makes_its_results_stale(run, tmp_path):
    scorer = tmp_path / "mine.safetensors"
    scorer.write_bytes(b"first")
    run = replace(run, settings=Settings(scorer=scorer))
    save_run(run, tmp_path / "result")
    assert resumed(run.without("prepare"), tmp_path / "result", False).has("reconstruct")
    scorer.write_bytes(b"second")
    with pytest.raises(OtherResults, match="scorer file that has changed"):
        resumed(run.without("prepare"), tmp_path / "result", False)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace('"format": ', '"format": 1'), "newer napari-graphwire"),
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"radius"', '"other"'), "damaged"),
        (lambda text: text.replace('"denoised": "', '"denoised": "../'), "damaged"),
    ],
)
def test_an_unreadable_manifest_is_explained_and_left_alone(run, folder, edit, message):
    manifest = folder / "project.json"
    manifest.write_text(edit(manifest.read_text()))
    before = contents(folder)
    for attempt in (lambda: load_run(folder), lambda: resumed(run, folder, overwrite=False)):
        with pytest.raises(GraphwireError, match=message):
            attempt()
    assert contents(folder) == before


def test_a_damaged_array_is_named_and_saving_again_mends_it(run, folder):
    name = json.loads((folder / "project.json").read_text())["run"]["denoised"]
    np.save(folder / "project" / name, np.array([{}]), allow_pickle=True)
    with pytest.raises(GraphwireError, match=f"{name} is missing or altered"):
        load_run(folder)
    save_run(run, folder)
    assert_same(load_run(folder), run)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_project_in_any_released_format_still_opens(tmp_path, version):
    folder = shutil.copytree(Path(__file__).with_name(f"format-{version}"), tmp_path / "copy")
    run = load_run(folder)
    assert not missing_steps(run)
    assert run.particles.images[:].shape == (24, 16, 16)
    assert (run.settings.neighbors, run.decisions.excluded) == (6, {3})
    np.testing.assert_array_equal(run.reconstruction.volume, mrcfile.read(folder / "volume.mrc"))
    save_run(run, tmp_path / "again")
    saved = pd.read_csv(folder / "edges.csv")
    again = pd.read_csv(tmp_path / "again" / "edges.csv")
    pd.testing.assert_frame_equal(again.iloc[:, : saved.shape[1]], saved)


def test_format_1_is_migrated_whole_and_can_go_on(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "copy")
    before, saved = contents(folder), json.loads((folder / "project.json").read_text())["run"]
    run = load_run(folder)
    assert contents(folder) == before
    assert run.orientation.radius_px == run.prepared.radius_px == saved["prepared"]["radius"]
    assert run.orientation.evidence == saved["orientation"]["evidence"]
    assert run.reconstruction.resolution_shell == saved["reconstruction"]["resolution_shell"]
    assert (run.orientation.shared_shell, run.prepared.left_out) == (4, None)

    save_run(run, folder)  # nothing would be lost, so it needs no leave to overwrite
    assert json.loads((folder / "project.json").read_text())["format"] == FORMAT_VERSION
    assert_same(load_run(folder), run)
    assert run_step(run.without("orient"), "reconstruct").decisions == run.decisions


def test_a_users_files_in_an_old_folder_outlast_the_outputs_of_the_same_name(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "copy")
    for name in ("mask.mrc", "sharpened.mrc"):
        (folder / name).write_text("mine")
    assert not run_job(folder, folder).notices
    run = run_job(folder, folder, flip_hand=True, overwrite=True)
    assert "Your own mask.mrc in" in run.warnings[-1]
    assert (folder / "mask.mrc").read_text() == (folder / "sharpened.mrc").read_text() == "mine"
    (folder / "mask.mrc").unlink()
    run_job(folder, folder)
    np.testing.assert_array_equal(mrcfile.read(folder / "mask.mrc"), run.reconstruction.mask)

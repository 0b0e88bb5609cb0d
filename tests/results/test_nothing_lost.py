"""What the user has made or decided outlasts every save, whether it succeeds or not."""

import itertools
import json
import os
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import pytest

import napari_graphwire as gw
from napari_graphwire.results import outputs
from napari_graphwire.results.naming import folder_to_save_in, proposed_folder


@pytest.fixture
def folder(run, tmp_path):
    gw.save_run(run, tmp_path / "result")
    return tmp_path / "result"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_edited_outputs_are_kept_whether_they_are_replaced_or_dropped(run, random_run, folder):
    (folder / "volume-edited.mrc").write_text("older")
    for name in ("volume.mrc", "particles.star"):
        (folder / name).write_text(f"my {name}")
    other = random_run(run.particles, seed=1).without("reconstruct")
    saved = gw.save_run(other, folder, overwrite=True)
    assert (folder / "volume-edited-2.mrc").read_text() == "my volume.mrc"
    assert (folder / "particles-edited.star").read_text() == "my particles.star"
    assert (folder / "volume-edited.mrc").read_text() == "older"
    assert not (folder / "volume.mrc").exists()
    warnings = json.loads((folder / "summary.json").read_text())["warnings"]
    assert len(saved.notices) == 2 and set(saved.notices) <= set(warnings)
    assert not gw.save_run(other, folder).notices


@pytest.mark.parametrize("name", ["particles.star", "denoised.mrcs"])
def test_an_output_that_was_cut_short_is_written_again(folder, name):
    whole = (folder / name).read_bytes()
    (folder / name).write_bytes(whole[:500])
    assert name in gw.run_job(folder, folder).warnings[-1]
    assert (folder / name).read_bytes() == whole


def test_a_copied_folder_has_no_edits(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile)
    assert not gw.run_job(copy, copy).notices


def test_an_edit_in_a_folder_without_checksums_is_told_by_its_time(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-3"), tmp_path / "copy")
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))
    (folder / "mask.mrc").write_text("mine")
    run = gw.run_job(folder, folder, flip_hand=True, overwrite=True)
    assert len(run.notices) == 1 and (folder / "mask-edited.mrc").read_text() == "mine"


def test_a_folder_in_the_place_of_an_output_leaves_the_others_whole(run, random_run, folder):
    (folder / "volume.mrc").unlink()
    (folder / "volume.mrc").mkdir()
    before = contents(folder)
    with pytest.raises(gw.GraphwireError, match=r"volume\.mrc, as a folder has that name"):
        gw.save_run(random_run(run.particles, seed=1), folder, overwrite=True)
    assert contents(folder) == before


def test_a_save_that_fails_at_any_file_operation_changes_nothing(
    run, random_run, folder, monkeypatch
):
    (folder / "fsc.csv").write_text("mine")
    before, new, lock = contents(folder), random_run(run.particles, seed=1), threading.Lock()
    calls = failing = failures = 0
    report = outputs.run_report(new, folder, [])  # It is the same page at each try.
    monkeypatch.setattr(outputs, "run_report", lambda *_: report)

    def flaky(operation):
        def call(*arguments, **options):
            nonlocal calls
            with lock:
                calls += 1
                if calls == failing:
                    raise PermissionError(13, "The file is in use")
            return operation(*arguments, **options)

        return call

    for failing in itertools.count(1):
        calls = 0
        try:
            with monkeypatch.context() as patch:
                for owner, name in ((Path, "replace"), (os, "fsync"), (shutil, "copy2")):
                    patch.setattr(owner, name, flaky(getattr(owner, name)))
                gw.save_run(new, folder, overwrite=True)
        except gw.GraphwireError:
            failures += 1
            assert contents(folder) == before, failing
        else:
            break
    assert calls < failing and failures > 40
    assert (folder / "fsc-edited.csv").read_text() == "mine"


@pytest.mark.parametrize("killed_at", ["Steerable PCA", "Scoring edges"])
def test_decisions_outlast_a_kill(run, tmp_path, killed_at):
    def until(text):
        def progress(message, done):
            if message.startswith(text):
                raise KeyboardInterrupt

        return progress

    star, folder = run.particles.sources[0], tmp_path / "result"
    with pytest.raises(KeyboardInterrupt):
        gw.run_job(star, folder, exclude=[1, 2], neighbors=5, progress=until(killed_at))
    with pytest.raises(KeyboardInterrupt):
        gw.run_job(star, folder, neighbors=5, progress=until("Rewiring"))
    saved = gw.load_run(folder)
    assert saved.has("score") and saved.decisions.excluded == {1, 2}


def test_a_new_folder_is_proposed_and_none_that_is_in_use_is_filled(run, folder, tmp_path):
    assert proposed_folder(run, None) == tmp_path / "data" / "graphwire-result"
    assert proposed_folder(run, folder) == tmp_path / "result-2"
    in_memory = replace(run, particles=replace(run.particles, sources=()))
    assert proposed_folder(in_memory, None).parent in (Path.cwd(), Path.home())
    assert folder_to_save_in(folder / "project.json") == folder_to_save_in(folder) == folder
    assert folder_to_save_in(tmp_path / "data") == tmp_path / "data" / "graphwire-result"

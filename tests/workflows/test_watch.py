"""A watch takes each micrograph once, whatever happens to the files or to itself."""

import json
import shutil
import subprocess
import sys
import time
from unittest.mock import Mock

import mrcfile
import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.micrographs import arrivals
from napari_graphwire.pipeline.settings import STEPS
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.workflows import watch, watch_plan

OPTIONS = {"voltage": 300.0, "cs": 2.7, "neighbors": 15, "working_box": 24}
FLAGS = [word for k, v in OPTIONS.items() for word in (f"--{k.replace('_', '-')}", str(v))]


@pytest.fixture(scope="module")
def files(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("microscope")
    simulate_micrographs(molecule, 5.0, folder, count=8, size=400, snr=0.8)
    return sorted(folder.glob("*.mrc"))


class Clock:
    """A step takes a second. Each of `events` happens once its second has come."""

    def __init__(self):
        self.now, self.events = 0.0, []

    def monotonic(self):
        return self.now

    def work(self, step, run):
        self.now += 1

    def sleep(self, seconds):
        self.now += seconds
        while self.events and self.events[0][0] <= self.now:
            self.events.pop(0)[1]()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (arrivals, watch, watch_plan):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


def copy_in_pieces(source, folder):
    data = source.read_bytes()
    with (folder / source.name).open("wb", buffering=0) as file:
        for start in range(0, len(data), len(data) // 4):
            file.write(data[start : start + len(data) // 4])
            time.sleep(0.1)


def test_a_killed_watch_goes_on_and_gives_the_map_of_a_plain_run(files, folder, molecule, tmp_path):
    result, truth = tmp_path / "result", tmp_path / "truth.mrc"
    mrcfile.write(truth, np.float32(molecule), voxel_size=5.0)
    words = ["run", str(folder), "-o", str(result), "--watch", *FLAGS, "--reference", str(truth)]
    command = [sys.executable, "-m", "napari_graphwire", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        try:
            assert first.stderr.readline().startswith("Watching")
            for path in files[:5]:
                copy_in_pieces(path, folder)
            assert any("2D classes" in line for line in first.stderr)
            (folder / files[5].name).write_bytes(files[5].read_bytes()[:300_000])
        finally:
            first.kill()
    assert len(pd.read_csv(result / "micrographs.csv")) >= 1
    with subprocess.Popen([*command, "--idle", "3"], stderr=subprocess.PIPE, text=True) as second:
        assert second.stderr.readline().startswith("Watching")
        for path in files[5:]:
            copy_in_pieces(path, folder)
        assert "Warning: Set aside" not in second.stderr.read()
    assert second.returncode == 0

    run, table = gw.load_run(result), pd.read_csv(result / "micrographs.csv")
    assert sorted(table["name"]) == [str(folder / path.name) for path in files]
    assert (table["state"] == "used").all() and run.orientation.reliable
    assert np.array_equal(np.bincount(run.extraction.places[:, 0]), table["picks"])
    assert json.loads((result / "summary.json").read_text())["finished"]
    plain = gw.run_job(folder, reference=truth, **OPTIONS)
    watched, alone = (each.reconstruction.reference_fsc[1:].mean() for each in (run, plain))
    assert abs(watched - alone) <= 0.02 and watched > 0.8


def test_a_watch_outlasts_bad_files_and_adds_to_its_map(files, folder, clock, tmp_path):
    def copy(index, name=None):
        return lambda: shutil.copy(files[index], folder / (name or files[index].name))

    def note_summary():
        summaries.append(json.loads((tmp_path / "result/summary.json").read_text()))

    news, summaries, late = [], [], folder / files[6].name
    clock.events = [
        *((2 * index, copy(index)) for index in range(5)),
        (80, lambda: (folder / "broken.mrc").write_bytes(b"no micrograph")),
        (80, lambda: late.write_bytes(files[6].read_bytes()[:300_000])),
        (80, lambda: tifffile.imwrite(folder / "movie.tif", np.ones((5, 400, 400), np.uint8))),
        (80, copy(0, "copy.mrc")),
        (90, (folder / files[1].name).unlink),
        (90, copy(5, files[2].name)),
        (100, note_summary),
        (250, copy(6)),
        (260, lambda: (folder / files[3].name).rename(folder / "renamed.mrc")),
    ]
    how = {"watch": True, "idle": 200, "on_news": news.append, "on_step": clock.work}
    run = gw.run_job(folder, tmp_path / "result", **how, **OPTIONS)

    text = "\n".join(news)
    assert text.index("2D classes") < text.index("The map is reliable")
    for expected in (
        "Left out broken.mrc",
        "Left out movie.tif",
        "copy.mrc, which is a copy of micrograph_001.mrc",
        "micrograph_002.mrc left the folder",
        "micrograph_003.mrc has changed",
        "micrograph_007.mrc is truncated",
    ):
        assert text.count(expected) == 1, text
    assert summaries[0]["reliable"] and "newer than these results" in summaries[0]["warnings"][0]
    names = [path.name for path in run.picking.micrographs.paths]
    assert sorted(names) == [*(files[i].name for i in (0, 1, 2, 4, 6)), "renamed.mrc"]
    assert len(run.picking.used) == 6 and run.orientation.reliable and run.goes_on

    steps = []
    same = gw.run_job(
        folder,
        tmp_path / "result",
        watch=True,
        idle=5,
        on_step=lambda s, _: steps.append(s),
        **OPTIONS,
    )
    assert not steps and np.array_equal(same.reconstruction.volume, run.reconstruction.volume)


def test_a_file_that_goes_before_its_turn_is_set_aside_and_ctrl_c_leaves_the_table(
    files, folder, clock, tmp_path, capsys
):
    def interrupt():
        raise KeyboardInterrupt

    for path in files[:2]:
        shutil.copy(path, folder)
    clock.events = [
        (5, (folder / files[0].name).unlink),
        (6, lambda: shutil.copy(files[2], folder)),
        (12, interrupt),
    ]
    assert main(["run", str(folder), "-o", str(tmp_path / "result"), "--watch", *FLAGS]) == 130
    assert "The same command resumes" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "result/micrographs.csv")
    assert table["state"].tolist() == ["set aside", "used", "used"]
    assert "was removed" in table["flag"][0]


@pytest.mark.parametrize("suffix", [".mrc", ".tif"])
def test_a_file_is_taken_only_once_it_is_whole(files, folder, clock, tmp_path, suffix):
    tifffile.imwrite(tmp_path / "whole.tif", mrcfile.read(files[0]).squeeze())
    data = (files[0] if suffix == ".mrc" else tmp_path / "whole.tif").read_bytes()
    path, seen = folder / f"one{suffix}", arrivals.Arrivals([folder])
    half = data[: len(data) // 2]
    for content in (b"", data[:100], half, half + bytes(len(data) - len(half)), data):
        path.write_bytes(content)
        seen.look()
        assert not seen.waiting
        clock.sleep(20)
        seen.look()
    assert seen.take(5) == [path]
    for name in ("one_PS", "two_PS", "two"):
        (folder / f"{name}{suffix}").write_bytes(data)
        for _ in range(2):
            clock.sleep(20)
            seen.look()
    assert list(seen.waiting) == [folder / f"two{suffix}"]


def test_a_failed_search_is_repeated_by_the_micrographs_however_few_picks_it_left(
    folder, clock, monkeypatch
):
    def run(micrographs, picks):
        picking = Mock(used=range(micrographs), places=range(picks))
        return Mock(picking=picking, orientation=None, start=None)

    monkeypatch.setattr(watch_plan, "missing_steps", lambda _: ["orient"])
    monkeypatch.setattr(watch_plan, "replace", lambda run, **_: run)
    plan = watch_plan.Plan(Mock(is_quiet=False))
    last = plan.last_step(run(10, 1300))
    assert last == STEPS[-1] and plan.last_step(run(7, 900)) is None
    plan.begin(run(10, 1300), last)
    assert plan.last_step(run(15, 250)) is None and plan.last_step(run(17, 280)) == last


def test_a_watch_says_how_far_behind_it_is(files, folder, clock):
    for number in range(20):
        shutil.copy(files[0], folder / f"{number}.mrc")
    plan = watch_plan.Plan(seen := arrivals.Arrivals([folder]))
    for seconds in (0, 180):
        clock.sleep(seconds)
        seen.look()
    assert (
        plan.behind_text()
        == "The watch is 20 micrographs behind. The oldest has waited about 3 min."
    )
    seen.take(15)
    assert not plan.behind_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"idle": 5}, "goes with a watch"),
        ({"watch": True, "idle": -1}, "number of seconds"),
        ({"watch": True, "idle": 5, **OPTIONS}, "No micrograph came"),
        ({"watch": True}, "needs the voltage"),
        ({"watch": True, "exclude": [3]}, "Cut-offs can exclude"),
    ],
)
def test_refusals(folder, clock, tmp_path, options, message):
    with pytest.raises(gw.GraphwireError, match=message):
        gw.run_job(folder, tmp_path / "result", **options)
    assert not (tmp_path / "result").exists()


def test_a_watch_needs_a_folder_and_another_for_its_results(files, folder, tmp_path):
    with pytest.raises(gw.GraphwireError, match="takes the folder"):
        gw.run_job(files[0], tmp_path / "result", watch=True)
    with pytest.raises(gw.GraphwireError, match="of its own"):
        gw.run_job(folder, folder, watch=True)

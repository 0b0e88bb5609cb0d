"""A run on micrographs can grow, shrink and be picked again, and nothing is lost by it."""

import json
import shutil
from contextlib import suppress

import mrcfile
import numpy as np
import platformdirs
import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.io.star import read_blocks
from napari_graphwire.micrographs import opening
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.pipeline.carrying import by_place
from napari_graphwire.pipeline.decisions import decide
from napari_graphwire.pipeline.settings import STEPS
from napari_graphwire.pipeline.steps import ctf
from napari_graphwire.results.recovery import Recovery
from napari_graphwire.results.reuse import latest_run
from napari_graphwire.simulate.micrographs import simulate_micrographs
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.sorting.search import Solver

OPTICS = {"voltage": 300.0, "cs": 2.7}
SETTINGS = {"neighbors": 15, "working_box": 24}


@pytest.fixture(scope="module")
def files(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("microscope")
    simulate_micrographs(molecule, 5.0, folder, count=7, size=400, snr=0.8)
    return sorted(folder.glob("*.mrc"))


@pytest.fixture(scope="module")
def finished(files, tmp_path_factory):
    """All but the first and the last. The first will sort before them."""
    project = tmp_path_factory.mktemp("finished")
    (project / "data").mkdir()
    for path in files[1:-1]:
        shutil.copy(path, project / "data")
    gw.run_job(project / "data", project / "result", **OPTICS, **SETTINGS)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def again(project, **options):
    return gw.run_job(project / "data", project / "result", **SETTINGS | options)


def edit(project, **options):
    return gw.run_job(project / "result", project / "result", overwrite=True, **options)


def places(run, rows=None):
    return [
        run.extraction.place(row) for row in range(run.particles.count) if not rows or row in rows
    ]


def named_micrographs(path):
    return set(read_blocks(path)[-1].table()["rlnMicrographName"])


@pytest.mark.parametrize("more", [1, 2])
def test_new_micrographs_alone_are_read_and_their_particles_join_the_map(
    project, files, more, monkeypatch
):
    before, read = gw.load_run(project / "result"), set()
    for module in (ctf, opening):
        original = module.read_micrograph
        monkeypatch.setattr(
            module, "read_micrograph", lambda p, f=original: read.add(p.name) or f(p)
        )
    monkeypatch.delattr(Solver, "solve")
    new = [files[0], files[-1]][:more]
    for path in new:
        shutil.copy(path, project / "data")
    run, old = again(project), before.particles.count  # No optics are given again.

    assert read == {path.name for path in new} and run.is_placed == (more == 1)
    assert places(run)[:old] == places(before) and run.orientation.reliable
    assert np.array_equal(run.orientation.half[:old], before.orientation.half)
    assert abs(run.orientation.half[old:].mean() - 0.5) < 0.1
    assert np.mean(run.orientation.trust[old:] >= 0.5) > 0.8
    assert run.particles.count - old > 0.8 * more * old / 5
    assert np.median(pose_errors_deg(run.poses[:old], before.poses, np.eye(3)[None])) < 3
    maps = (each.reconstruction.volume.ravel() for each in (before, run))
    assert np.corrcoef(*maps)[0, 1] > 0.98
    history = json.loads((project / "result/summary.json").read_text())["history"]
    assert history[1]["changed"] == f"{5 + more} micrographs in place of 5"
    again(project, on_step=lambda step, _: pytest.fail(f"{step} was run again"))


@pytest.mark.slow
def test_the_classes_of_a_mixture_grow_in_their_own_frames(project, files, tmp_path, monkeypatch):
    simulate_micrographs(phantom(seed=3, box=32), 5.0, tmp_path, count=5, size=400, snr=0.8, seed=1)
    others = sorted(tmp_path.glob("*.mrc"))
    for path in others[1:]:
        shutil.copy(path, project / f"data/other_{path.name}")
    shutil.rmtree(project / "result")
    before = again(project, classes=2, **OPTICS)
    assert before.orientation.reliable
    monkeypatch.delattr(Solver, "solve")
    shutil.copy(files[-1], project / "data")
    shutil.copy(others[0], project / "data/other.mrc")
    run = again(project, classes=2)
    assert run.class_count == 2 and run.orientation.reliable
    number, trusted = run.orientation.class_number, run.orientation.trust >= 0.5
    new = [number[trusted & (run.extraction.places[:, 0] == index)] for index in (9, 10)]
    assert min(map(len, new)) > 50 and abs(new[0].mean() - new[1].mean()) > 0.9
    for part in run.each_class():
        maps = [each.reconstruction.volume.ravel() for each in (part, *before.each_class())]
        assert np.corrcoef(maps)[0, 1:].max() > 0.95


def test_the_same_command_excludes_the_same_micrograph_once_another_sorts_first(project, files):
    again(project, exclude_micrographs=[1], overwrite=True)
    shutil.copy(files[0], project / "data")
    picking = again(project, exclude_micrographs=[1]).picking
    assert [picking.micrographs.paths[index].name for index in picking.excluded] == [files[2].name]


def test_decisions_and_the_history_outlast_fewer_micrographs_and_come_back(project, files):
    first = edit(project, exclude=range(200), cut=[(0, 300)], keep=[(250, 260)])
    on_first = sum(place[0] == first.picking.stamps[0] for place in places(first))
    (project / "data" / files[1].name).unlink()
    with pytest.raises(gw.GraphwireError, match=r"this input lacks.*--overwrite"):
        again(project)
    fewer = again(project, overwrite=True)
    assert len(fewer.decisions.excluded) == 200 - on_first and len(fewer.runs) == 3
    assert any(text.startswith(f"{on_first + 1} of your decisions") for text in fewer.warnings)
    shutil.copy(files[1], project / "data/renamed.mrc")
    back = again(project)
    assert back.decisions.waiting.count <= 0.05 * on_first and len(back.decisions.cut) == 1
    assert_same_particles(by_place(first.decisions, first.extraction), back)
    assert not edit(project, back_to=1).decisions.count


def test_a_new_micrograph_that_gives_no_particle_leaves_the_run_whole(project, files):
    before = gw.load_run(project / "result")
    with mrcfile.open(files[0]) as good:
        noise = np.random.default_rng(0).normal(size=good.data.shape).astype(np.float32)
        mrcfile.write(project / "data/hole.mrc", noise, voxel_size=good.voxel_size)
    run = again(project)
    assert run.picking.state(5) == "set aside" and run.orientation.reliable
    assert places(run) == places(before)


def test_decisions_outlast_a_new_diameter(project):
    first = edit(project, exclude=range(0, 100, 2), cut=[(1, 3)])
    run = edit(project, diameter=1.1 * first.picking.diameter)
    assert places(run) != places(first) and run.picking.picker == "map"
    assert len(run.decisions.excluded) >= 47
    assert_same_particles(by_place(first.decisions, first.extraction), run)


def test_an_export_outlasts_the_run_and_so_do_the_stacks_of_its_table(project, tmp_path):
    result = project / "result"
    assert main(["export", str(result), "-o", str(tmp_path / "e.star")]) == 0
    images = gw.read_particles(tmp_path / "e.star").images[:]
    edit(project)
    shutil.copy(result / "particles.star", tmp_path / "copied.star")
    assert edit(project, map_box="full").particles.box > 24
    assert np.array_equal(gw.read_particles(tmp_path / "copied.star").images[:], images)
    shutil.rmtree(project)
    assert np.array_equal(gw.read_particles(tmp_path / "e.star").images[:], images)


def test_the_names_of_micrographs_follow_them(project, tmp_path):
    def assert_under(folder):
        for table in ("particles.star", "micrographs_ctf.star"):
            names = named_micrographs(project / "result" / table)
            assert names == {path.as_posix() for path in folder.iterdir()}

    gw.run_job(project / "result", project / "result")
    assert_under(project / "data")
    (project / "data").rename(tmp_path / "elsewhere")
    with pytest.raises(gw.GraphwireError, match="None of this run's micrographs"):
        gw.run_job(project / "result", project / "result", datadir=project)
    gw.run_job(project / "result", project / "result", datadir=tmp_path / "elsewhere")
    assert_under(tmp_path / "elsewhere")


@pytest.mark.parametrize("source", ["data", "result"])
@pytest.mark.parametrize("harm", ["stack deleted", "stack damaged", "all deleted"])
def test_lost_stacks_are_extracted_again(project, source, harm):
    images = gw.load_run(project / "result").particles.images[:]
    stack = min(project.glob("result/picking/stacks/*"))
    if harm == "stack damaged":
        stack.write_bytes(stack.read_bytes()[:-400] + bytes(400))
    else:
        stack.unlink() if harm == "stack deleted" else shutil.rmtree(project / "result/picking")
    steps = []
    gw.run_job(
        project / source, project / "result", on_step=lambda s, _: steps.append(s), **SETTINGS
    )
    run = gw.load_run(project / "result")
    assert not steps and np.array_equal(run.particles.images[:], images)
    assert (project / "result/micrographs_ctf.star").exists()
    assert run.extraction.template_resolution and not run.particles.warnings


def test_one_command_adds_one_run_to_the_history(project):
    edit(project, motion=True)
    run = edit(project, motion=False, exclude=range(30))
    assert [past.number for past in run.runs] == [1, 2, 3]
    assert edit(project, back_to=2).settings.motion


def test_other_micrographs_replace_a_run_only_on_request_and_the_loss_is_counted(project, files):
    edit(project, exclude=[1, 2], exclude_micrographs=[4])
    others = [files[0], files[-1]], project / "result"
    with pytest.raises(gw.GraphwireError, match="other micrographs"):
        gw.run_job(*others, **SETTINGS)
    run = gw.run_job(*others, overwrite=True, **SETTINGS)
    assert not run.decisions.count and any("3 decisions" in text for text in run.warnings)


def assert_same_particles(wanted, run):
    """Each decision is there, on a particle within a third of a diameter of where it was made."""
    found = by_place(run.decisions, run.extraction)
    reach = run.picking.diameter / run.picking.micrographs.pixel_size / 3

    def same(a, b):
        return a[0] == b[0] and np.hypot(a[1] - b[1], a[2] - b[2]) < reach

    for place in wanted.excluded:
        assert any(same(place, each) for each in found.excluded)
    for name in ("keep", "cut"):
        for a, b in getattr(wanted, name):
            pairs = getattr(found, name)
            assert any(same(a, c) and same(b, d) for p in pairs for c, d in (p, p[::-1]))
    present = places(run)
    assert not any(same(a, b) for a in run.decisions.waiting.excluded for b in present)
    assert all(any(same(a, b) for a in wanted.excluded) for b in found.excluded)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_no_decision_is_lost_in_any_order_of_work(project, files, seed, monkeypatch, tmp_path):
    monkeypatch.setattr(platformdirs, "user_state_path", lambda name: tmp_path / "state")
    rng, result = np.random.default_rng(seed), project / "result"
    wanted, wanted_picks = gw.Decisions(), PickDecisions()

    def command(source, **options):
        """Every other one is killed, after a step at random."""
        last = rng.choice(STEPS) if rng.random() < 0.5 else None

        def on_step(step, _):
            if step == last:
                raise gw.Cancelled

        with suppress(gw.Cancelled):
            gw.run_job(source, result, overwrite=True, on_step=on_step, **SETTINGS, **options)

    def chosen(run):
        """Decisions on three particles that the map trusts, and that have none yet."""
        free = np.setdiff1d(gw.select_particles(run, 0.9), [*run.decisions.excluded])
        a, b, c = rng.choice(free, 3, replace=False).tolist()
        return {"exclude": [a], rng.choice(["keep", "cut"]): [(b, c)]}

    def note(run, choices):
        nonlocal wanted
        wanted |= gw.Decisions(waiting=by_place(decide(gw.Decisions(), **choices), run.extraction))

    def in_napari(is_killed):
        nonlocal wanted_picks
        run = latest_run(result)
        recovery, picking, choices = Recovery.of(run), run.picking, chosen(run)
        note(run, choices)
        index = int(rng.choice(picking.used))
        edited = picking.decide(add=[(index, 1, rng.integers(400))], delete=[(index, 399, 399)])
        wanted_picks |= edited.decisions
        edited = run.with_newer(decide(run.decisions, **choices), edited)
        if is_killed:
            recovery.keep(edited)
            edited = Recovery.of(run := latest_run(result)).recovered(run)
            recovery.drop()
        gw.save_run(edited, result)

    actions = ["add", "remove", "exclude", "exclude micrograph", "save", "kill napari"]
    for action in [*rng.permutation(actions), *rng.permutation(actions)]:
        present = sorted((project / "data").iterdir())
        if action == "add":
            absent = [path for path in files if not (project / "data" / path.name).exists()]
            shutil.copy(absent[rng.integers(len(absent))], project / "data")
            command(project / "data")
        elif action == "remove":
            present[rng.integers(len(present))].rename(tmp_path / "removed.mrc")
            command(project / "data")
        elif action == "exclude micrograph" and not wanted_picks.excluded:
            wanted_picks |= PickDecisions(frozenset({opening.stamp_of(present[1])}))
            command(project / "data", exclude_micrographs=[1])
        elif action.startswith("exclude"):
            note(run := latest_run(result), choices := chosen(run))
            try:
                command(result, **choices)
            except gw.GraphwireError as error:  # A killed command has left it in the run.
                assert "is gone" in str(error)
        else:
            in_napari(is_killed=action == "kill napari")
        assert latest_run(result).picking.decisions == wanted_picks

    run = again(project, overwrite=True)
    assert run.picking.decisions == wanted_picks and run.orientation.reliable
    assert_same_particles(wanted.waiting, run)

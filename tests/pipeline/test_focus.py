"""Classes under a mask."""

import json
import shlex
import shutil

import mrcfile
import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.focus.region import ball_region, distinct_copies, read_region
from napari_graphwire.io.star import read_blocks
from napari_graphwire.maps.hand import inverted
from napari_graphwire.simulate.phantoms import assembly

PARTNER, ELSEWHERE = (54.0, 0.0, 0.0, 24.0), (-30.0, 10.0, 0.0, 24.0)
WIDTH = 192


def write_mask(path, ball=PARTNER, box=48, width=240):
    inside = ball_region(np.divide(ball[:3], width), ball[3] / width, box) > 0.99
    mrcfile.write(path, np.float32(inside), overwrite=True, voxel_size=width / box)
    return path


def truth_of(run):
    return run.particles.table["graphwireTrueClass"].to_numpy(int)


@pytest.fixture(scope="module")
def sorted_result(partner_result, tmp_path_factory):
    """Under a hard mask of another box and pixel size."""
    folder = tmp_path_factory.mktemp("focus")
    mask, steps = write_mask(folder / "mask.mrc"), []
    gw.run_job(partner_result, folder / "result", mask=mask, on_step=lambda s, _: steps.append(s))
    assert steps == ["focus", "reconstruct"]
    return folder / "result"


def test_the_partner_is_sorted_and_counted_at_the_poses_of_the_whole(sorted_result, partner_result):
    run, whole = gw.load_run(sorted_result), gw.load_run(partner_result)
    assert run.class_count == 2 and np.array_equal(run.poses, whole.poses)
    assert np.mean(run.orientation.class_number == truth_of(run)) > 0.93
    summary = json.loads((sorted_result / "summary.json").read_text())
    found, true = summary["mask"], np.mean(truth_of(run) == 2)
    assert abs(found["shares"][1] - true) < 3 * found["share_errors"][1] < 0.08
    assert found["densest_class"] == 2 and summary["mixture"] and summary["reliable"]
    table = read_blocks(sorted_result / "particles.star")[-1].table()
    probability = table["graphwireClassProbability2"].astype(float)
    assert np.array_equal(probability > 0.5, table["rlnClassNumber"].astype(int) == 2)
    assert (sorted_result / "class_2/volume.mrc").is_file()
    assert "Classes under the mask" in (sorted_result / "report.html").read_text("utf-8")


def test_the_difference_shows_the_partner_and_nothing_else(sorted_result, molecule):
    difference = mrcfile.read(sorted_result / "focus/difference_2.mrc")
    true = np.maximum(molecule, ball_region(np.array([0.28, 0, 0]), 0.06, 32)) - molecule
    assert np.corrcoef(difference.ravel(), true.ravel())[0, 1] > 0.8
    assert not difference[:, :, :16].any()
    with mrcfile.open(sorted_result / "focus/mask.mrc") as file:
        assert file.data.shape == (32,) * 3 and file.voxel_size.x == 6
        assert (file.data.min(), file.data.max(), file.data[16, 16, 25]) == (0, 1, 1)
        assert ((file.data > 0.1) & (file.data < 0.9)).any()


def test_the_command_repeats_it_and_the_run_outlasts_the_mask(sorted_result, tmp_path, capsys):
    shutil.copytree(sorted_result, saved := tmp_path / "saved")
    words = shlex.split(json.loads((saved / "summary.json").read_text())["command"])
    assert words[words.index("--mask") + 1].endswith("mask.mrc")
    mask = write_mask(tmp_path / "other.mrc")
    run = gw.run_job(saved, mask=mask)
    mask.unlink()
    three = gw.run_job(run, classes=3)
    assert three.class_count == 3 and "bear out only 2" in three.focus.reason
    assert gw.run_job(three, mask=None, classes=1).class_count == 1
    assert main(["run", str(saved), "-o", str(tmp_path / "flipped"), "--flip-hand"]) == 1
    assert "Settle the hand" in capsys.readouterr().err


def test_a_mask_lies_on_the_map_in_its_chosen_hand(partner_result, sorted_result, tmp_path):
    run = gw.run_job(partner_result, tmp_path, flip_hand=True, mask_ball=(-54, 0, 0, 24))
    assert np.mean(run.orientation.class_number == truth_of(run)) > 0.93
    flipped, plain = (
        mrcfile.read(each / "focus/difference_2.mrc") for each in (tmp_path, sorted_result)
    )
    assert np.corrcoef(inverted(flipped).ravel(), plain.ravel())[0, 1] > 0.9
    assert gw.varying_places(run)[0].ball[0] < -40


@pytest.mark.parametrize("classes", ["auto", 2])
@pytest.mark.parametrize("ball", [ELSEWHERE, (0.0, 72.0, 30.0, 15.0)], ids=["rigid", "solvent"])
def test_a_part_that_does_not_vary_gives_one_class(partner_result, ball, classes):
    run = gw.run_job(partner_result, mask_ball=ball, classes=classes)
    assert run.class_count == 1 and run.focus.reason.startswith("There is one class")


def test_the_place_to_look_is_offered(partner_result, audit_result, capsys):
    assert main(["places", str(partner_result)]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    centre = np.array(first.split("--mask-ball ")[1].split()[:3], float)
    assert np.linalg.norm(centre - PARTNER[:3]) < 12
    assert gw.varying_places(gw.load_run(audit_result)) == []


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((32,) * 3), "is empty"),
        (np.ones((32,) * 3), "covers everything"),
        (np.ones((1, 32, 32)), "mask"),
        (np.random.default_rng(0).normal(size=(32,) * 3), "a density map"),
        (None, "cannot be read"),
    ],
)
def test_a_bad_mask_is_refused_and_the_run_is_kept(
    partner_result, tmp_path, capsys, values, message
):
    saved, mask = shutil.copytree(partner_result, tmp_path / "saved"), tmp_path / "mask.mrc"
    mask.write_text("no map") if values is None else mrcfile.write(mask, np.float32(values))
    before = (saved / "project.json").read_bytes()
    assert main(["run", str(saved), "-o", str(saved), "--overwrite", "--mask", str(mask)]) == 1
    assert message in capsys.readouterr().err and (saved / "project.json").read_bytes() == before


def test_a_mask_outside_the_molecule_is_named_and_the_map_stays(partner_result):
    run = gw.run_job(partner_result, mask_ball=(80, 80, 80, 15))
    assert run.class_count == 1 and run.reconstruction
    assert any("lies outside the molecule" in warning for warning in run.warnings)
    with pytest.raises(gw.GraphwireError, match="Give one mask"):
        gw.Settings(mask="mask.mrc", mask_chains="A")


@pytest.mark.parametrize(("box", "width"), [(20, 160), (96, 192), (75, 300)])
def test_a_mask_of_another_box_or_pixel_size_is_resampled(tmp_path, box, width):
    region = read_region(
        write_mask(tmp_path / "mask.mrc", (40, -20, 10, 24), box, width), 32, WIDTH
    )
    inside = np.argwhere(region == 1)[:, ::-1] - 16
    assert 6 * inside.mean(axis=0) == pytest.approx([40, -20, 10], abs=3)
    assert 6 * (len(inside) * 3 / 4 / np.pi) ** (1 / 3) == pytest.approx(24, abs=3)


def test_chains_of_a_fitted_model_are_a_mask(audit_result, protein, tmp_path):
    lines = protein(0)[0].read_text().splitlines(keepends=True)
    path = tmp_path / "two.pdb"
    path.write_text("".join(lines[:-40] + [line.replace("ALA A", "ALA B") for line in lines[-40:]]))
    run = gw.run_job(audit_result, tmp_path / "result", model=path, mask_chains="B")
    mask = mrcfile.read(tmp_path / "result/focus/mask.mrc")
    atoms = np.rint(np.array([
        line.split()[10:13]
        for line in (tmp_path / "result/fitted_model.cif").read_text().splitlines()
        if line.startswith("ATOM")
    ], float) / 4).astype(int)  # fmt: skip
    under = mask[tuple(atoms[:, ::-1].T)]
    assert run.hand_flipped and under[-40:].min() == 1 and under[:-40].mean() < 0.5
    lacking = gw.run_job(run, mask_chains="Z")
    assert any("no chain Z. Choose among A, B" in warning for warning in lacking.warnings)


@pytest.mark.parametrize(
    ("name", "centre", "count"),
    [("C4", (0.3, 0, 0), 4), ("C4", (0, 0, 0.3), 1), ("D3", (0, 0, 0.3), 2), ("O", (0.3, 0, 0), 6)],
)
def test_a_mask_on_an_axis_has_fewer_copies(name, centre, count):
    assert (
        len(distinct_copies(ball_region(np.array(centre), 0.08, 32), symmetry_group(name))) == count
    )


def test_partners_on_some_subunits_of_a_c4_molecule_are_counted(tmp_path):
    ring, group = assembly(seed=2, symmetry="C4", box=32), symmetry_group("C4")
    sites = [ball_region(np.array([0.3, 0.1, 0.14]) @ turn, 0.06, 32) for turn in group]
    states = (np.arange(16)[:, None] >> np.arange(4)) & 1
    volumes = [
        np.max([ring, *(s * on for s, on in zip(sites, own, strict=True))], 0) for own in states
    ]
    chances = np.prod(np.where(states, 0.3, 0.7), axis=1)
    settings = gw.SimulationSettings(count=1200, snr=0.4, ctf=True, shift=0.01)
    particles = gw.simulate_particles(volumes, settings, 6.0, shares=chances)
    bound = states[particles.table["graphwireTrueClass"] - 1].sum(axis=1)
    how = {"poses": "input", "symmetry": "C4", "neighbors": 15, "mask_ball": (57.6, 19.2, 26.9, 24)}
    run = gw.run_job(particles, tmp_path / "result", **how)

    found = json.loads((tmp_path / "result/summary.json").read_text())["mask"]
    assert (found["subunits"], found["densest_class"], run.class_count) == (4, 2, 1)
    assert abs(found["shares"][1] - bound.mean() / 4) < 0.05
    counts = np.array(found["particles_by_subunits"][1])
    assert counts / counts.sum() == pytest.approx(np.bincount(bound, minlength=5) / 1200, abs=0.06)
    star = tmp_path / "bound.star"
    assert main(["export", str(tmp_path / "result"), "-o", str(star), "--class", "2"]) == 0
    again = gw.read_particles(star)
    assert again.count == np.sum(run.focus.classes.number == 2)
    volume = gw.run_job(again, poses="input", symmetry="C1", neighbors=15).reconstruction.volume
    heights = [volume[site > 0.99].mean() for site in sites]
    assert heights[0] > 1.5 * max(heights[1:])


def test_a_mask_confines_the_search_for_motion(moving_result):
    whole = gw.load_run(moving_result)
    moves = whole.motion.landscape.variation
    place = (np.array(np.unravel_index(moves.argmax(), moves.shape))[::-1] - 16) * 8.0
    run = gw.run_job(whole, mask_ball=(*place, 48))
    swing = run.particles.table["graphwireTrueSwing"].astype(float)
    assert run.motion.count == 1 and abs(np.corrcoef(run.motion.landscape.path, swing)[0, 1]) > 0.85
    variation = run.motion.landscape.variation
    assert variation[run.region == 0].max() < 0.15 * variation.max()

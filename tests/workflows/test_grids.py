"""Grids that are dirty, tilted or misjudged at first, and what the particles then say."""

import shlex
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import starfile
from scipy import ndimage

import napari_graphwire as gw
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.micrographs.cleanness import best_micrographs, clearest
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.run import NO_PARTICLES
from napari_graphwire.pipeline.steps.resize import check_size_on_classes
from napari_graphwire.poses.defocus import OFFSETS, defocus_change
from napari_graphwire.report.command import command_line
from napari_graphwire.report.summary import headlines
from napari_graphwire.simulate.micrographs import simulate_micrographs

SETTINGS = {"neighbors": 15, "working_box": 24}
DEFOCUS = ["rlnDefocusU", "rlnDefocusV"]


def after(step, picking):
    return gw.run_step(gw.Run(NO_PARTICLES, gw.Settings(**SETTINGS), picking=picking), step)


def with_surveys(picking, **changes):
    return replace(picking, surveys={k: v._replace(**changes) for k, v in picking.surveys.items()})


@pytest.fixture(scope="module")
def star(molecule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid") / "data"
    return simulate_micrographs(molecule, 5.0, folder, count=5, size=520, snr=0.6)


@pytest.fixture(scope="module")
def picking(star):
    return after("pick", open_micrographs(star)).picking


@pytest.fixture(scope="module")
def dirty(star, tmp_path_factory):
    """A run with an empty hole and a micrograph of frost, and the rows of its first map."""
    folder, rng, first = tmp_path_factory.mktemp("dirty"), np.random.default_rng(0), []
    ice = simulate_micrographs(None, 5.0, folder / "ice", count=1, size=520)
    frost = ndimage.gaussian_filter(1.0 * (rng.random((520, 520)) < 0.0004), 9)
    frost = mrcfile.read(ice.with_name("micrograph_001.mrc")).squeeze() - 3000 * frost
    write_stack(folder / "frost.mrc", frost, 5.0)
    write_stack(folder / "hole.mrc", rng.normal(size=(520, 520)), 5.0)
    files = [*sorted(star.parent.glob("*.mrc")), folder / "frost.mrc", folder / "hole.mrc"]

    def on_step(step, run):
        first.extend([run] if step == "orient" else [])

    how = SETTINGS | {"voltage": 300, "cs": 2.7, "on_step": on_step}
    return gw.run_job(files, folder / "result", **how), first[0], folder / "result"


def test_frost_decides_neither_the_size_nor_the_first_map(picking, dirty):
    run, first, _ = dirty
    assert first.picking.diameter == picking.diameter
    assert 5 in first.extraction.places[:, 0]
    assert set(first.extraction.places[first.subset, 0]) == set(range(5))
    assert run.orientation.reliable and run.subset is None


def test_a_doubtful_micrograph_is_set_aside_once_its_particles_have_spoken(dirty):
    run, first, folder = dirty
    assert first.picking.is_doubtful(6) and first.picking.state(6) == "used"
    for picking in (run.picking, gw.load_run(folder).picking):
        assert "no particles that fit the map" in picking.problem(6)
    assert 6 not in run.extraction.places[:, 0]


def test_an_ice_ring_in_the_wrong_place_is_a_finding(dirty):
    run = dirty[0]
    for ring, wanted in ((3.67, []), (3.06, [pytest.approx(6, rel=0.01)])):
        icy = replace(run, picking=with_surveys(run.picking, ice_ring_angstrom=ring))
        assert [each.figure for each in findings(icy) if each.kind == "pixel_size"] == wanted


def test_doubtful_micrographs_join_the_first_map_only_while_picks_are_few(picking):
    surveys = {
        stamp: picking.surveys[stamp]._replace(score=score)
        for stamp, score in zip(picking.stamps, [9, 1, 4, 8, 2], strict=True)
    }
    weak = replace(picking, surveys=surveys)
    best = [best_micrographs(weak, np.full(5, count)) for count in (100, 500, 1000)]
    assert best == [[0, 1, 2, 3, 4], [0, 2, 3], [0, 3]]


@pytest.mark.parametrize(("each", "taken"), [(1000, 1000), (2500, 2000), (10_000, 6000)])
def test_the_weakest_of_many_picks_have_no_say_in_the_first_map(each, taken):
    chosen = clearest(np.repeat([3, 5], each)).reshape(2, each)
    assert chosen[:, :taken].all() and not chosen[:, taken:].any()


def test_a_run_goes_on_when_an_excluded_micrograph_has_been_deleted(picking):
    run = after("extract", picking.decide(exclude=[0]))
    rest = replace(
        run.picking, micrographs=picking.micrographs.part([1, 2, 3, 4]), stamps=picking.stamps[1:]
    )
    assert gw.run_step(run.with_picking(rest), "prepare").particles.count == run.particles.count


def test_on_a_tilted_stage_each_particle_has_its_own_defocus(picking):
    run = after("extract", with_surveys(picking, tilt=(0.5, 0.0)))
    index, x, _ = run.extraction.places.T
    wanted = picking.ctf.defocus_u_angstrom[index] + 0.5 * 5.0 * (x - 260)
    assert np.allclose(run.particles.ctf.defocus_u_angstrom, wanted, atol=1)
    assert dict(headlines(run))["Stage"].startswith("Tilted by 27°")


def test_a_size_that_leaves_the_map_no_room_is_put_right(picking):
    wrong = after("pick", picking.with_diameter(round(0.45 * picking.diameter))).picking
    run = after("denoise", replace(wrong, given_diameter=None, sizes=picking.sizes))
    assert run.picking.later_diameter == picking.diameter
    assert run.orientation.reliable


@pytest.mark.parametrize(("shown", "wanted"), [(1, None), (0.5, 0.5), (1.6, 1.6)])
def test_2d_classes_of_another_size_have_the_micrographs_picked_again(dirty, shown, wanted):
    first = dirty[1].without("orient")
    first = replace(first, picking=replace(first.picking, sizes=()), earlier=None)
    classes, diameter = first.classes_2d, first.picking.diameter
    radius = shown * diameter / first.field_of_view * 24 / 2
    ball = np.sqrt(np.maximum(radius**2 - centre_distance(24, 2) ** 2, 0))
    balls = replace(classes, averages=np.broadcast_to(ball, classes.averages.shape))
    run = check_size_on_classes(replace(first, classes_2d=balls), None, None)
    assert run.picking.later_diameter == (wanted and pytest.approx(wanted * diameter, rel=0.15))
    assert run.has("pick") == (wanted is None)


def test_a_given_defocus_is_refined_only_on_request(star, tmp_path):
    blocks = starfile.read(star.parent / "truth/micrographs_ctf.star")
    true = blocks["micrographs"][DEFOCUS].to_numpy(float)
    blocks["micrographs"].loc[2, DEFOCUS] += 6000
    starfile.write(blocks, table := star.with_name("one_wrong.star"))
    kept, refined = (gw.run_job(table, refine_ctf=asked, **SETTINGS) for asked in (False, True))
    errors = [run.picking.ctf.defocus_u_angstrom - true[:, 0] for run in (kept, refined)]
    assert errors[0].tolist() == [0, 0, 6000, 0, 0]
    assert np.abs(errors[1]).max() < 1500
    assert "--refine-ctf" in shlex.split(command_line(refined, tmp_path))


def test_a_change_of_defocus_is_kept_only_if_held_out_particles_gain():
    rng = np.random.default_rng(0)
    places, noise = rng.uniform(-2000, 2000, (200, 2)), rng.normal(0, 500, 200)

    def change(best):
        return defocus_change(-(((OFFSETS - best[:, None]) / 500) ** 2) / 2, places, 3)

    assert not change(noise).any()
    assert change(noise + 900) == pytest.approx([900, 0, 0], abs=100)
    assert change(noise + 0.6 * places[:, 1])[1:] == pytest.approx([0, 0.6], abs=0.11)


@pytest.mark.slow
def test_crowded_apoferritin_needs_no_setting_though_its_map_in_c1_outgrows_the_picks(public_data):
    files = sorted((public_data / "micrographs/apoferritin").glob("*.mrc"))[:9]
    run = gw.run_job(files, voltage=300, cs=0.001)
    assert run.orientation.reliable and run.symmetry == "O" and 110 < run.diameter < 160

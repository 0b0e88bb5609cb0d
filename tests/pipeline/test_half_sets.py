"""No particle, and no filament, is in both halves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import napari_graphwire as gw
from napari_graphwire.core.picks import filaments, nearest_picks
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.reading import check_images
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.half_sets import half_sets

ONCE, AGAIN = 300, 100


@pytest.fixture(scope="module")
def picked(molecule):
    """The last boxes are cut 3 px from the first ones. The halves alternate, and so part them."""
    settings = gw.SimulationSettings(count=ONCE, snr=0.4)
    wide = gw.simulate_particles(np.pad(molecule, 4), settings).images
    images = np.concatenate([wide[:, 4:36, 4:36], wide[:AGAIN, 4:36, 7:39]])
    rows = np.r_[:ONCE, :AGAIN]
    table = pd.DataFrame({"rlnMicrographName": [f"{row // 20}.mrc" for row in rows]})
    # The coordinates are in finer pixels than the images.
    table["rlnCoordinateX"] = 4.0 * (50 * (rows % 20) + 3 * (np.arange(len(rows)) >= ONCE))
    table["rlnCoordinateY"], table["rlnRandomSubset"] = 0.0, 1 + (rows % 2 ^ (table.index >= ONCE))
    return gw.Particles(images, 5.0, table=table)


def with_repeats_found(particles, **settings):
    return gw.run_step(gw.Run(particles, gw.Settings(**settings)), "prepare")


@pytest.mark.parametrize("columns", [slice(None), slice(3, None)], ids=["coordinates", "none"])
def test_repeats_are_found_and_the_inputs_split_is_mended(picked, columns):
    run = with_repeats_found(replace(picked, table=picked.table.iloc[:, columns]))
    assert np.array_equal(run.prepared.first_copy, np.r_[:ONCE, :AGAIN])
    half = half_sets(run)
    assert np.array_equal(half[:ONCE], np.arange(ONCE) % 2)
    assert np.array_equal(half[ONCE:], half[:AGAIN])
    assert [w.split()[0] for w in run.warnings] == [str(AGAIN), "The"]
    assert "mended" in run.warnings[1]


def test_repeats_outside_a_subset_are_found_by_their_distance(picked):
    run = with_repeats_found(picked, subset=250)
    assert np.array_equal(run.prepared.first_copy, np.r_[:ONCE, :AGAIN])


def test_coordinates_that_mean_nothing_make_no_repeats(picked):
    table = picked.table[:ONCE].assign(rlnCoordinateX=0.0)
    run = with_repeats_found(gw.Particles(picked.images[:ONCE], table=table))
    assert np.array_equal(run.prepared.first_copy, np.arange(ONCE)) and not run.warnings


def test_clean_images_of_one_view_are_no_repeats(molecule):
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=5, snr=1e6))
    noise = np.random.default_rng(0).normal(0, 0.2 * particles.images.std(), (200, 32, 32))
    run = with_repeats_found(gw.Particles(np.tile(particles.images, (40, 1, 1)) + noise))
    assert np.array_equal(run.prepared.first_copy, np.arange(200))


def test_repeats_count_once_also_in_a_saved_run(picked, tmp_path):
    run = gw.run_job(picked, tmp_path / "twice", neighbors=15)
    once = gw.run_job(gw.Particles(picked.images[:ONCE], 5.0), neighbors=15)
    assert run.orientation.reliable and not findings(run)
    assert run.resolution_shell == pytest.approx(once.resolution_shell, rel=0.1)
    assert not run.orientation.weight[ONCE:].any()
    assert np.array_equal(gw.load_run(tmp_path / "twice").prepared.first_copy, np.r_[:ONCE, :AGAIN])


def test_reading_alone_warns_of_close_picks(picked):
    table = picked.table.assign(rlnCoordinateX=picked.table["rlnCoordinateX"] / 4)
    assert check_images(replace(picked, table=table))[0].startswith(f"{AGAIN} picks lie within")


def test_nearest_picks_are_those_of_brute_force():
    rng = np.random.default_rng(0)
    places, micrograph = rng.uniform(-500, 4000, (200, 2)), rng.integers(60, size=200)
    table = pd.DataFrame(places, columns=["rlnCoordinateX", "rlnCoordinateY"])
    pairs, distance = nearest_picks(table.assign(rlnMicrographName=micrograph))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    apart[(micrograph[:, None] != micrograph) | np.eye(200, dtype=bool)] = np.inf
    wanted = {(min(a, b), max(a, b)) for a in range(200) for b in np.argsort(apart[a])[:2]}
    assert set(map(tuple, pairs)) == {pair for pair in wanted if np.isfinite(apart[pair])}
    assert np.allclose(distance, apart[tuple(pairs.T)], atol=1e-3)


def test_segments_keep_their_filaments_half_and_are_no_repeats(picked, tmp_path):
    table = picked.table.assign(rlnHelicalTubeID=1 + np.r_[:ONCE, :AGAIN] % 20 // 10)
    write_particles(tmp_path / "helix.star", replace(picked, table=table))
    particles = gw.read_particles(tmp_path / "helix.star")
    assert "helical data: segments of 30 filaments" in particles.warnings[0]
    run = with_repeats_found(particles)
    assert np.array_equal(run.prepared.first_copy, np.arange(ONCE + AGAIN))
    shares = pd.Series(half_sets(run)).groupby(filaments(table)).mean()
    assert set(shares) == {0, 1} and shares.mean() == 0.5


def test_cryosparcs_filaments_count_and_a_placeholder_does_not():
    assert filaments(pd.DataFrame({"filament/filament_uid": [7, 7, 9]})).tolist() == [0, 0, 1]
    assert filaments(pd.DataFrame({"rlnHelicalTubeID": [-1, -1]})) is None

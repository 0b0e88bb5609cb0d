"""The input's own rows come back as they were, whatever the run has made of them."""

import shutil
import subprocess

import mrcfile
import numpy as np
import pandas as pd
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.io.given_poses import poses_on_our_axes
from napari_graphwire.io.reading import read_input

ROWS = np.array([7, 0, 3, 10])
CORRECTIONS = gw.Settings(pixel_size=8.2, defocus_scale=2.0, phase_flipped=True, flip_hand=True)


def refined_star(files):
    files.stack()
    rng = np.random.default_rng(0)
    table = files.table().assign(
        rlnRandomSubset=rng.integers(1, 3, files.count),
        rlnLogLikeliContribution=[f"{x:.9e}" for x in rng.normal(size=files.count)],
        labNote="007",
    )
    table.loc[3, "rlnAnglePsi"] += 720
    optics = files.optics().assign(rlnOpticsGroupName="grid", rlnImageDimensionality=2)
    body = pd.DataFrame({"rlnAngleRot": np.arange(files.count) / 4})
    return files.star(optics=optics, particles=table, images_body_1=body)


def refined_cs(files):
    """With the images in the passthrough file, whose rows are in another order."""
    path = files.cs(files.alignments())
    records = np.load(path)
    kinds = [(n, "S40" if n == "blob/path" else records.dtype[n]) for n in records.dtype.names]
    records = records.astype(kinds)
    records["uid"] += np.uint64(2**63)
    own = ["uid", *files.alignments()]
    rest = [name for name in records.dtype.names if name not in own[1:]]
    for name, part in (("a.cs", records[own]), ("a_passthrough.cs", records[rest][::-1])):
        with files.path(name).open("wb") as file:
            np.save(file, part.astype([(n, part.dtype[n]) for n in part.dtype.names]))
    return path


def old_star(files):
    files.stack()
    return files.star(images=files.old_table())


def two_stars(files):
    files.stack()
    table, optics = files.table(), files.optics()
    return [
        files.star(name, optics=optics, particles=part)
        for name, part in (("a.star", table[:6]), ("b.star", table[6:]))
    ]


def cistem(files):
    return [files.stack("a.mrc"), files.cistem()]


def run_of(source, settings=CORRECTIONS):
    return gw.Run(read_input(source, given_size=settings.pixel_size), settings)


def exported(run, path, rows=ROWS):
    assert gw.export_particles(run, path, rows, poses="input") == len(rows)
    return path


def assert_same_values(written, given, rows=slice(None)):
    given = given.iloc[rows].drop(columns="rlnImageName", errors="ignore")
    pd.testing.assert_frame_equal(
        written[given.columns], given.reset_index(drop=True), check_exact=True
    )


@pytest.mark.parametrize("state", ["open", "reloaded", "input gone"])
def test_a_star_file_keeps_every_value_and_block(foreign, tmp_path, state):
    files = foreign()
    source = refined_star(files)
    given, run = starfile.read(source), run_of(source)
    if state != "open":
        gw.save_run(run, tmp_path / "result")
        if state == "input gone":
            source.unlink()
        run = gw.load_run(tmp_path / "result")
    path = exported(run, tmp_path / "out/rows.star")
    written = starfile.read(path)
    assert {k: list(t) for k, t in written.items()} == {k: list(t) for k, t in given.items()}
    for name, table in given.items():
        assert_same_values(written[name], table, slice(None) if name == "optics" else ROWS)
    names = [f"{row + 1:06d}@{tmp_path / 'a.mrcs'}" for row in ROWS]
    assert written["particles"]["rlnImageName"].tolist() == names
    assert path.read_text().count(" 007\n") == len(ROWS)


def test_a_table_for_larger_boxes_is_not_restated(foreign, tmp_path):
    files = foreign()
    files.stack()
    source = files.star(optics=files.optics(2), particles=files.table())
    written = starfile.read(exported(run_of(source), tmp_path / "rows.star"))
    assert_same_values(written["optics"], files.optics(2))
    assert_same_values(written["particles"], starfile.read(source)["particles"], ROWS)


def test_an_old_star_file_gains_an_optics_table(foreign, tmp_path):
    source = old_star(foreign())
    written = starfile.read(exported(run_of(source), tmp_path / "rows.star"))
    assert_same_values(written["particles"], starfile.read(source), ROWS)
    assert written["optics"]["rlnImagePixelSize"].tolist() == [8]


def test_several_star_files_keep_their_values_in_their_own_optics_groups(foreign, tmp_path):
    sources = two_stars(foreign())
    written = starfile.read(exported(run_of(sources), tmp_path / "rows.star"))
    given = pd.concat([starfile.read(source)["particles"] for source in sources])
    assert_same_values(written["particles"], given.drop(columns="rlnOpticsGroup"), ROWS)
    assert written["particles"]["rlnOpticsGroup"].tolist() == [2, 1, 1, 2]
    assert written["optics"]["rlnImagePixelSize"].tolist() == [8, 8]


@pytest.mark.parametrize("reloaded", [False, True])
def test_a_cs_file_keeps_every_field_and_type(foreign, tmp_path, reloaded):
    source = refined_cs(foreign())
    run = run_of(source, CORRECTIONS.model_copy(update={"symmetry": "D3"}))
    if reloaded:
        gw.save_run(run, tmp_path / "result")
        run = gw.load_run(tmp_path / "result")
    written = np.load(exported(run, tmp_path / "out/rows.cs"))
    parts = np.load(source), np.load(tmp_path / "a_passthrough.cs")[::-1]
    assert set(written.dtype.names) == {name for part in parts for name in part.dtype.names}
    for part in parts:
        for name in part.dtype.names:
            np.testing.assert_array_equal(written[name], part[name][ROWS], strict=True)


def test_several_cs_files_lose_no_digit(foreign, tmp_path):
    files = foreign()
    single = np.load(files.cs(files.alignments()))
    kinds = [(n, "f8" if n == "ctf/df1_A" else single.dtype[n]) for n in single.dtype.names]
    double = single.astype(kinds)
    double["ctf/df1_A"] += 1e-7
    with files.path("b.cs").open("wb") as file:
        np.save(file, double[:6])
    run = run_of([tmp_path / "b.cs", tmp_path / "a.cs"])
    written = np.load(exported(run, tmp_path / "out/rows.cs"))
    assert np.array_equal(written, np.concatenate([double[:6], single.astype(kinds)])[ROWS])


@pytest.mark.parametrize("symmetry", ["C1", "D3", "T"])
@pytest.mark.parametrize("kind", [refined_cs, cistem])
def test_other_programs_values_are_translated(foreign, tmp_path, kind, symmetry):
    files = foreign()
    run = run_of(kind(files), CORRECTIONS.model_copy(update={"symmetry": symmetry}))
    path = exported(run, tmp_path / "rows.star")
    again = gw.read_particles(path)
    is_turned = (kind, symmetry) in ((refined_cs, "D3"), (cistem, "T"))
    poses = poses_on_our_axes(run.particles, symmetry) if is_turned else files.poses
    np.testing.assert_allclose(poses_on_our_axes(again, symmetry), poses[ROWS], atol=1e-5)
    np.testing.assert_allclose(again.origins, files.origins[ROWS], atol=1e-5)
    np.testing.assert_allclose(again.ctf.defocus_u_angstrom, files.defocus[ROWS], atol=0.01)
    assert again.pixel_size == 8 and not again.ctf.phase_flipped
    assert np.array_equal(again.images[:], files.images[ROWS])
    assert "_graphwire" not in path.read_text()


def test_a_star_and_a_cs_file_together_are_turned_once(foreign, tmp_path):
    files = foreign()
    run = run_of([refined_star(files), files.cs(files.alignments())], gw.Settings(symmetry="D3"))
    again = gw.read_particles(exported(run, tmp_path / "rows.star", np.arange(24)))
    wanted = poses_on_our_axes(run.particles, "D3")
    np.testing.assert_allclose(poses_on_our_axes(again, "D3"), wanted, atol=1e-6)


@pytest.mark.parametrize("in_memory", [False, True])
def test_images_without_a_table_are_listed(foreign, tmp_path, in_memory):
    files = foreign()
    run = run_of(files.images if in_memory else files.stack(pixel=0))
    again = gw.read_particles(exported(run, tmp_path / "rows.star"))
    assert np.array_equal(again.images[:], files.images[ROWS])
    assert again.poses is None and again.pixel_size == CORRECTIONS.pixel_size


def test_before_there_are_poses_all_but_the_excluded_are_written(foreign, tmp_path):
    files = foreign()
    decisions = gw.Decisions(excluded=frozenset({2, 5}))
    run = gw.Run(gw.read_particles(refined_star(files)), gw.Settings(), decisions=decisions)
    assert gw.export_particles(run, tmp_path / "rows.star", poses="input") == 10
    images = gw.read_particles(tmp_path / "rows.star").images[:]
    assert np.array_equal(images, np.delete(files.images, [2, 5], axis=0))
    assert gw.export_particles(run, tmp_path / "m.star", np.arange(12) < 3, poses="input") == 3


def test_bad_requests_are_refused(foreign, tmp_path):
    files = foreign()
    star, cs = run_of(refined_star(files)), run_of(refined_cs(files))
    for run, name, options, message in (
        (star, "rows.star", {"poses": "mine"}, "'ours' or 'input'"),
        (star, "rows.star", {"poses": "ours"}, "no poses yet"),
        (star, "rows.star", {"rows": np.array([12])}, "from 0 to 11"),
        (star, "rows.cs", {}, "Save a STAR file"),
        (star, "a.star", {}, "never overwritten"),
        (cs, "a.cs", {}, "never overwritten"),
        (cs, "a_passthrough.cs", {}, "never overwritten"),
    ):
        with pytest.raises(gw.GraphwireError, match=message):
            gw.export_particles(
                run, tmp_path / name, **{"poses": "input"} | options, overwrite=True
            )
    assert not list(tmp_path.glob("rows*"))
    for _ in range(2):
        gw.export_particles(cs, tmp_path / "rows.cs", overwrite=True, poses="input")


def relion(command, folder):
    done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def refine(name, folder):
    """Returns the map that RELION makes of the file's poses, and the rows that it refined."""
    relion(f"relion_reconstruct --i ../{name} --o map.mrc --ctf", folder)
    options = "--ctf --iter 1 --healpix_order 0 --oversampling 0 --offset_range 1 --pad 1 "
    options += "--particle_diameter 220 --dont_combine_weights_via_disc"
    relion(f"relion_refine --i ../{name} --o ./run --ref map.mrc {options}", folder)
    return mrcfile.read(folder / "map.mrc"), starfile.read(folder / "run_it001_data.star")


needs_relion = pytest.mark.skipif(not shutil.which("relion_refine"), reason="needs RELION")


@needs_relion
@pytest.mark.parametrize("kind", [refined_star, old_star, two_stars, refined_cs, cistem])
def test_relion_refines_the_rows_in_the_inputs_frame(foreign, tmp_path, molecule, kind):
    exported(run_of(kind(foreign(150))), tmp_path / "rows.star", np.arange(5, 150))
    (tmp_path / "elsewhere").mkdir()
    volume, refined = refine("rows.star", tmp_path / "elsewhere")
    assert len(refined["particles"]) == 145
    assert np.corrcoef(volume.ravel(), molecule.ravel())[0, 1] > 0.8


@needs_relion
def test_relion_refines_both_exports_of_a_finished_run(foreign, tmp_path):
    source = refined_star(foreign(300))
    gw.run_job(source, tmp_path / "result", neighbors=12, refine=False)
    run = gw.load_run(tmp_path / "result")
    for poses in ("ours", "input"):
        count = gw.export_particles(run, tmp_path / f"{poses}.star", poses=poses)
        (tmp_path / poses).mkdir()
        assert len(refine(f"{poses}.star", tmp_path / poses)[1]["particles"]) == count > 200
    written, given = (starfile.read(p)["particles"] for p in (tmp_path / "input.star", source))
    assert_same_values(written, given, gw.select_particles(run))

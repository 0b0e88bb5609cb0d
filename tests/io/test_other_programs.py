"""Ordinary files of other programs: what is read from each, and what is written for it."""

import json
import os
import pickle
import shutil
import subprocess

import mrcfile
import numpy as np
import pandas as pd
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.io.export import write_cs, write_star
from napari_graphwire.io.reading import at_pixel_size, read_input
from napari_graphwire.io.relion_needs import unmet_needs
from napari_graphwire.review.accuracy import reference_angles
from napari_graphwire.simulate.phantoms import phantom

ORIGINS = ["rlnOriginXAngst", "rlnOriginYAngst"]


def binned_star(files):
    files.stack()
    return files.star(optics=files.optics(2), particles=files.table())


def cropped_star(files):
    files.stack()
    return files.star(optics=files.optics().assign(rlnImageSize=48), particles=files.table())


def binned_cs(files):
    return files.cs(files.alignments(binning=2), 2)


def classes_of(files):
    """Each row is right in one of three classes."""
    for number in range(3):
        own = np.arange(files.count) % 3 == number
        fields = {k.split("/")[1]: v for k, v in files.alignments().items()}
        wrong = {k: np.where(own[:, None], fields[k], 0.3) for k in ("pose", "shift")}
        yield fields | wrong | {"class_posterior": np.where(own, 0.8, 0.1)}


def multi_cs(files):
    classes = list(classes_of(files))
    return files.cs(
        {f"alignments3D_multi/{k}": np.stack([c[k] for c in classes], 1) for k in classes[0]}
    )


def per_class_cs(files):
    classes = enumerate(classes_of(files))
    return files.cs({f"alignments_class_{n}/{k}": v for n, c in classes for k, v in c.items()})


def micrograph_size(files):
    files.stack(pixel=0)
    optics = files.optics().rename(columns={"rlnImagePixelSize": "rlnMicrographPixelSize"})
    return files.star(optics=optics, particles=files.table())


def mrc_named(files):
    files.stack("a.mrc")
    return files.star(optics=files.optics(), particles=files.table("a.mrc"))


def renamed(files):
    files.stack("a.mrc")
    return files.star()


def one_defocus(files):
    files.stack()
    table = files.table().drop(columns=["rlnDefocusV", "rlnDefocusAngle"])
    return files.star(optics=files.optics(), particles=table)


def linked_job(files):
    files.stack("project/Extract/a.mrcs")
    files.star("archive/job/a.star", optics=files.optics(), particles=files.table("Extract/a.mrcs"))
    files.path("project/Select/job").symlink_to(files.folder / "archive/job")
    return files.folder / "project/Select/job/a.star"


def cistem(files):
    return [files.stack("other.mrc", 1), files.cistem()]


def cistem_alone(files):
    files.stack("a.mrc")
    return files.cistem()


def spider(files):
    return files.star(optics=files.optics(), particles=files.table(files.spider().name))


def merged(files):
    files.stack()
    table, optics = files.table(), files.optics()
    second = table[6:].drop(columns="rlnMicrographName")
    return [
        files.star(optics=optics, particles=table[:6]),
        files.star("b.star", optics=optics, particles=second),
    ]


def multibody(files):
    files.stack()
    body = pd.DataFrame({"rlnAngleRot": np.arange(files.count) / 100})
    return files.star(optics=files.optics(), particles=files.table(), images_body_1=body)


WARNINGS = {
    binned_star: "boxes of 64 pixels, but the stacks hold 32. They are taken to be binned",
    cropped_star: "taken to be cropped",
    binned_cs: "boxes of 64 pixels, but the stacks hold 32",
    multi_cs: "may not share one frame",
    per_class_cs: "may not share one frame",
    micrograph_size: "rlnMicrographPixelSize",
    renamed: "another suffix",
    merged: "several files",
} | dict.fromkeys([mrc_named, one_defocus, linked_job, cistem, cistem_alone, spider, multibody])


@pytest.mark.parametrize("kind", WARNINGS)
def test_every_value_is_read_and_survives_writing(foreign, kind, tmp_path):
    files = foreign()
    read = gw.read_particles(kind(files))
    assert [WARNINGS[kind] in text for text in read.warnings] == [True] * bool(WARNINGS[kind])
    write_star(tmp_path / "out/a.star", read)
    again = gw.read_particles(tmp_path / "out/a.star")
    assert not again.warnings
    for particles in (read, again):
        assert particles.pixel_size == 8 and np.array_equal(particles.images[:], files.images)
        np.testing.assert_allclose(particles.origins, files.origins, atol=1e-4)
        np.testing.assert_allclose(particles.poses, files.poses, atol=1e-4)
        np.testing.assert_allclose(particles.ctf.defocus_v_angstrom, files.defocus, atol=0.01)


def no_microscope(files):
    files.stack()
    return files.star(images=files.old_table().drop(columns=["rlnVoltage", "rlnAmplitudeContrast"]))


def special_folder(files):
    files.folder /= "5%#at_10:30"
    files.stack()
    return files.star()


@pytest.mark.skipif(not shutil.which("relion_refine"), reason="RELION is not installed")
@pytest.mark.parametrize(
    "kind",
    [
        binned_star,
        binned_cs,
        mrc_named,
        cistem,
        spider,
        merged,
        multibody,
        no_microscope,
        special_folder,
    ],
)
def test_relion_reconstructs_and_refines_from_what_is_written(foreign, kind, molecule):
    files = foreign(150)
    particles = gw.read_particles(kind(files))
    write_star(files.folder / "out/a.star", particles, np.arange(5, 150))
    ctf = "--ctf" * bool(particles.ctf)
    for command in (
        f"relion_reconstruct --i out/a.star --o out/map.mrc {ctf}",
        f"relion_refine --i out/a.star --o out/run --ref out/map.mrc {ctf} --iter 1 --skip_align "
        "--particle_diameter 220 --pad 1 --dont_combine_weights_via_disc",
    ):
        done = subprocess.run(command.split(), cwd=files.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert len(starfile.read(files.folder / "out/run_it001_data.star")["particles"]) == 145
    volume = mrcfile.read(files.folder / "out/map.mrc")
    assert np.corrcoef(volume.ravel(), molecule.ravel())[0, 1] > (0.8 if ctf else 0.5)


def test_old_shifts_follow_a_binning_that_only_the_header_tells_of(foreign):
    files = foreign()
    files.stack()
    star = files.star(images=files.old_table(2))
    alone = gw.read_particles(star)
    assert "4 Å and the stack's header 8 Å" in alone.warnings[0]
    for told in (read_input(star, given_size=8.0), at_pixel_size(alone, 8.0)):
        assert np.allclose(told.origins, files.origins, atol=1e-5) and not told.warnings
    assert np.array_equal(read_input(star, given_size=4.1).origins, alone.origins)


@pytest.mark.parametrize("header", [0, 1])
def test_a_given_pixel_size_is_used_on_reading(foreign, header, capsys):
    files = foreign()
    stacks = [
        files.stack(pixel=1 if header else 0),
        files.stack("b.mrcs"),
        files.stack("c.mrcs", 1),
    ]
    star = files.star(
        optics=files.optics().drop(columns="rlnImagePixelSize"), particles=files.table()
    )
    run = gw.run_step(
        gw.Run(read_input(star, given_size=8.0), gw.Settings(pixel_size=8)), "prepare"
    )
    assert np.allclose(run.particles.origins, files.origins, atol=1e-5)
    assert not [text for text in run.warnings if "pixel size" in text]
    assert main(["info", *map(str, stacks[1:]), "--pixel-size", "8", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pixel_size"] == 8


def test_a_written_cs_has_the_stacks_box_and_pixel_size(foreign, tmp_path):
    write_cs(tmp_path / "out.cs", gw.read_particles(binned_cs(foreign())))
    written = np.load(tmp_path / "out.cs")
    assert (written["blob/shape"] == 32).all() and (written["blob/psize_A"] == 8).all()


def test_tables_of_bodies_follow_a_selection_and_are_dropped_on_merging(foreign, tmp_path):
    star = multibody(foreign())
    write_star(tmp_path / "out.star", gw.read_particles(star), np.array([7, 2]))
    assert starfile.read(tmp_path / "out.star")["images_body_1"]["rlnAngleRot"].tolist() == [
        0.07,
        0.02,
    ]
    twice = gw.read_particles([star, star])
    assert "body" not in twice.star_blocks and any("multi-body" in w for w in twice.warnings)


@pytest.mark.parametrize("factor", [-1, 1e-4])
def test_a_defocus_in_another_unit_or_sign_is_named(foreign, factor):
    files = foreign()
    files.stack()
    files.defocus *= factor
    (warning,) = gw.read_particles(files.star()).warnings
    assert "rlnDefocusU" in warning and "in Å, with underfocus positive" in warning


def test_placeholders_for_the_microscope_are_never_taken_for_its_values(foreign, tmp_path):
    read = gw.read_particles(no_microscope(foreign()))
    write_star(tmp_path / "out.star", read)
    for particles in (read, gw.read_particles(tmp_path / "out.star")):
        assert particles.ctf is None and "placeholders" in particles.warnings[0]


def test_a_path_that_relion_would_cut_is_named(foreign):
    (warning,) = unmet_needs(gw.read_particles(special_folder(foreign())), is_dark=False)
    assert "'%'" in warning and "rename the folder" in warning


def test_a_spider_stack_in_either_byte_order_and_cut_short(foreign):
    files = foreign()
    for order in "<>":
        assert np.array_equal(
            gw.read_particles(files.spider(order)).images[[9, 2, 3]], files.images[[9, 2, 3]]
        )
    os.truncate(files.spider(), 20_000)
    with pytest.raises(gw.GraphwireError, match="truncated"):
        gw.read_particles(files.folder / "a.stk")


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
@pytest.mark.parametrize(("kind", "order"), [("<f4", "C"), (">f8", "F")])
def test_cryodrgns_ctf_goes_with_its_binned_stack(foreign, protocol, kind, order):
    files = foreign()
    files.path("ctf.pkl").write_bytes(pickle.dumps(files.ctf_rows().astype(kind, order), protocol))
    particles = gw.read_particles([files.stack(pixel=1), files.folder / "ctf.pkl"])
    assert particles.pixel_size == 8 and (particles.ctf.voltage_kv == 300).all()
    np.testing.assert_allclose(particles.ctf.defocus_u_angstrom, files.defocus, atol=0.01)


def test_a_pickle_runs_no_code(foreign, tmp_path):
    class Busy:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    files = foreign()
    stack = files.stack()
    for content in (Busy(), files.ctf_rows().T, files.ctf_rows()[:5]):
        files.path("ctf.pkl").write_bytes(pickle.dumps(content))
        with pytest.raises(gw.GraphwireError, match="cryoDRGN"):
            gw.read_particles([stack, tmp_path / "ctf.pkl"])
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("suffix", "words"),
    [
        (".par", "Frealign"),
        (".xmd", "Xmipp"),
        (".hdf", "e2proc2d"),
        (".csg", "a.cs"),
        (".pkl", "cryoDRGN"),
    ],
)
def test_a_file_that_is_not_read_names_its_program_and_the_way_on(tmp_path, suffix, words):
    (tmp_path / f"a{suffix}").write_text("start")
    with pytest.raises(gw.GraphwireError, match=words):
        gw.read_particles(tmp_path / f"a{suffix}")


@pytest.mark.filterwarnings("ignore:Data array contains NaN")
def test_dark_and_broken_images_give_warnings_and_the_other_rows(foreign, tmp_path, capsys):
    files = foreign(200)
    files.images *= -1
    files.images[5], files.images[60], files.images[150, 3, 4] = 0, 1, np.nan
    files.stack()
    run = gw.run_job(files.star(), tmp_path / "result", neighbors=10)
    assert sum("3 of the images are constant" in text for text in run.warnings) == 1
    assert run.orientation.reliable and not run.edges.graph.degree()[[5, 60, 150]].any()
    names = starfile.read(tmp_path / "result/particles.star")["particles"]["rlnImageName"]
    assert [int(n.split("@")[0]) - 1 for n in names] == [
        r for r in range(200) if r not in (5, 60, 150)
    ]
    assert main(["export", str(tmp_path / "result"), "-o", str(tmp_path / "out.star")]) == 0
    assert "RELION needs it white" in capsys.readouterr().err


def test_a_cs_file_has_the_two_fold_of_d3_on_y(foreign, tmp_path):
    on_y = np.roll(np.rot90(phantom(5, "round", 32, "D3"), axes=(1, 2)), 1, axis=1)
    files = foreign(200, on_y)
    run = gw.run_job(files.cs(files.alignments()), tmp_path / "result", neighbors=10, symmetry="D3")
    assert np.mean(reference_angles(run, run.edges.final) > 30) < 0.02
    star, cs = (
        gw.read_particles(tmp_path / f"result/particles.{x}", tmp_path) for x in ("star", "cs")
    )
    turn = star.poses[0].T @ cs.poses[0]
    assert np.allclose(np.abs(turn), [[0, 1, 0], [1, 0, 0], [0, 0, 1]], atol=1e-4)
    assert pose_errors_deg(star.poses @ turn, cs.poses, symmetry_group("C1")).max() < 0.1


def test_the_icosahedral_settings():
    assert gw.Settings(symmetry="i2").symmetry == "I"
    group = symmetry_group("I1")
    axis = np.array([0, 0.525731, 0.850651])
    assert np.sum(np.linalg.norm(group @ axis - axis, axis=1) < 1e-4) == 5

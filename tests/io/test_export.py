from dataclasses import replace

import numpy as np
import pytest
import starfile

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import poses_from_euler
from napari_graphwire.io.export import write_particles, write_star
from napari_graphwire.io.reading import read_particles

RELION_30 = """data_images
loop_
_rlnImageName
_rlnDefocusU
_rlnDefocusV
_rlnDefocusAngle
_rlnVoltage
_rlnSphericalAberration
_rlnAmplitudeContrast
_rlnMagnification
_rlnDetectorPixelSize
_rlnOriginX
_rlnOriginY
1@a.mrcs 1e4 1e4 0 300 2.7 0.1 25000 5 1 2
2@a.mrcs 1e4 1e4 0 200 2.7 0.1 25000 5 3 4
"""


def test_results_as_another_reader_sees_them(make_star, tmp_path):
    angles = np.array([[10.0, 20, 30], [0, 0, 0], [-100, 170, 45]])
    poses = poses_from_euler(angles)
    poses[1] = np.nan
    origins = np.array([[1, 2], [np.nan, np.nan], [-3, 0.5]])
    extra = {"graphwireTrust": np.float32([0.1, 0, 0.9])}
    particles = read_particles(make_star())
    before = particles.table.copy()
    write_star(
        tmp_path / "out/a.star", particles, np.array([True, False, True]), poses, origins, extra
    )
    blocks = starfile.read(tmp_path / "out/a.star")
    table = blocks["particles"]
    assert list(blocks) == ["optics", "particles"]
    assert table["rlnImageName"][0] == f"000003@{tmp_path.as_posix()}/Extract/a.mrcs"
    assert table["graphwireInputName"].tolist() == ["3@Extract/a.mrcs", "2@Extract/a.mrcs"]
    np.testing.assert_allclose(table[["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]], angles[::2])
    assert table[["rlnOriginXAngst", "rlnOriginYAngst"]].to_numpy().tolist() == [[2, 4], [-6, 1]]
    assert table["graphwireTrust"].tolist() == [0.1, 0.9]
    assert blocks["optics"]["rlnOpticsGroupName"].tolist() == ["first", "second"]
    assert particles.table.equals(before)


def test_text_and_other_blocks_are_kept_as_written(tmp_path, make_stack):
    make_stack("a.mrcs")
    labels = "rlnImageName rlnMicrographName serial version id note flag score rlnCtfMaxResolution"
    values = [
        '0012 007 1.10 123456789012345678901234 "it\'s #1, a b" True 0.250000 1e-09',
        '0013 008 1.20 5 "" NA 0.500000 4.123456789012',
    ]
    other = "data_general\n\n_myNote 'two  words'\n_myCode 007\n"
    header = "".join(f"_{label}\n" for label in labels.split())
    rows = "".join(f"{n}@a.mrcs {row}\n" for n, row in enumerate(values, 1))
    (tmp_path / "a.star").write_text(f"{other}data_particles\nloop_\n{header}{rows}")
    particles = read_particles(tmp_path / "a.star")
    assert particles.table["score"].tolist() == [0.25, 0.5]
    write_star(tmp_path / "b.star", particles)
    for piece in (*values, other):
        assert piece in (tmp_path / "b.star").read_text()


@pytest.mark.parametrize("pixel_size", [None, 3.0])
@pytest.mark.parametrize("origins", [None, np.array([[5.0, 6], [7, 8]])])
def test_relion_30_gains_optics_and_no_contradiction(tmp_path, make_stack, origins, pixel_size):
    make_stack("a.mrcs")
    (tmp_path / "a.star").write_text(RELION_30)
    particles = read_particles(tmp_path / "a.star")
    write_star(tmp_path / "b.star", particles, origins=origins, pixel_size=pixel_size)
    optics, table = starfile.read(tmp_path / "b.star").values()
    groups = optics.set_index("rlnOpticsGroup").loc[table["rlnOpticsGroup"]]
    size, pixels = pixel_size or 2, np.array([[1, 2], [3, 4]]) if origins is None else origins
    assert groups["rlnVoltage"].tolist() == [300, 200]
    assert groups["rlnImageSize"].tolist() == [8, 8]
    np.testing.assert_allclose(groups["rlnImagePixelSize"], size)
    np.testing.assert_allclose(table["rlnDetectorPixelSize"] / 2.5, size)
    np.testing.assert_allclose(table[["rlnOriginX", "rlnOriginY"]], pixels)
    np.testing.assert_allclose(table[["rlnOriginXAngst", "rlnOriginYAngst"]], pixels * size)


def test_images_in_memory_become_a_pair_that_can_move(make_star, tmp_path, star_images):
    known = read_particles(make_star())
    ctf = replace(known.ctf, phase_flipped=True)
    memory = replace(read_particles(star_images), ctf=ctf, poses=known.poses, pixel_size=2.0)
    saved = write_particles(tmp_path / "one/set.star", memory)
    assert saved.sources == (tmp_path / "one/set.star",)
    moved = read_particles((tmp_path / "one").rename(tmp_path / "two") / "set.star")
    np.testing.assert_array_equal(moved.images[:], star_images)
    np.testing.assert_allclose(moved.poses, known.poses, atol=1e-6)
    assert moved.ctf.voltage_kv.tolist() == [200, 300, 300]
    assert moved.ctf.phase_flipped and not moved.warnings


def test_a_selection_from_memory_brings_its_images(tmp_path, star_images):
    write_star(tmp_path / "a.star", read_particles(star_images), rows=np.array([2]))
    again = read_particles(tmp_path / "a.star")
    np.testing.assert_array_equal(again.images[:], star_images[2:])
    assert again.pixel_size is None
    write_star(tmp_path / "b.star", again, pixel_size=1.0)
    assert read_particles(tmp_path / "b.star").pixel_size == 1


def test_an_empty_selection(make_star, tmp_path):
    write_star(tmp_path / "a.star", read_particles(make_star()), rows=np.array([]))
    assert starfile.read(tmp_path / "a.star")["particles"].empty


def test_inputs_are_never_overwritten(make_star, tmp_path):
    path = make_star()
    particles = read_particles(path)
    with pytest.raises(GraphwireError, match=r"particles\.star is an input"):
        write_star(tmp_path / "Extract/../particles.star", particles)
    with pytest.raises(GraphwireError, match=r"a\.mrcs is an input"):
        write_particles(tmp_path / "Extract/a.star", particles)

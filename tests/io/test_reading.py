import numpy as np
import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.io.export import write_star
from napari_graphwire.io.reading import check_images, read_particles


@pytest.fixture
def images():
    return np.random.default_rng(0).random((6, 8, 8), np.float32)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "u1"])
def test_npy(tmp_path, images, dtype):
    saved = (255 * images).astype(dtype)
    np.save(tmp_path / "a.npy", saved)
    write_star(tmp_path / "a.star", read_particles(tmp_path / "a.npy"), rows=np.array([4, 1]))
    np.testing.assert_array_equal(read_particles(tmp_path / "a.star").images[:], saved[[4, 1]])


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 8, 9)), "9 x 8 pixels, which is not square"),
        (np.ones(5), r"shape \(5,\)"),
        (np.ones((2, 3, 8, 8)), r"shape \(2, 3, 8, 8\)"),
        (np.ones((0, 8, 8)), "holds no particles"),
        (np.ones((3, 8, 8), complex), "real numbers"),
        (np.array([{}]), "object"),
    ],
)
def test_arrays_that_are_not_particles(tmp_path, array, message, from_file):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(GraphwireError, match=message):
        read_particles(tmp_path / "a.npy" if from_file else array)


@pytest.mark.parametrize("suffix", [".mrcs", ".star", ".cs", ".txt", ".npy", ".png"])
def test_missing_empty_and_random_files(tmp_path, suffix):
    path = tmp_path / f"input{suffix}"
    with pytest.raises(GraphwireError, match="does not exist"):
        read_particles(path)
    for content in (b"", np.random.default_rng(0).bytes(5000)):
        path.write_bytes(content)
        with pytest.raises(GraphwireError, match=path.name):
            read_particles(path)
    path.unlink()
    path.mkdir()
    with pytest.raises(GraphwireError, match="is a folder"):
        read_particles(path)


def test_a_list_of_stacks(tmp_path, make_stack):
    images = [make_stack("b c.mrcs"), make_stack("sub/a.mrc")]
    (tmp_path / "a.txt").write_text('# grids\r\n"b c.mrcs"\r\n\r\nsub\\a.mrc ', "utf-8-sig")
    particles = read_particles(tmp_path / "a.txt")
    np.testing.assert_array_equal(particles.images[:], np.concatenate(images))
    assert particles.table["rlnImageName"][5] == f"000002@{tmp_path.as_posix()}/sub/a.mrc:mrcs"


def test_several_tables_keep_their_own_optics_and_stacks(tmp_path, make_star, make_stack):
    theirs = make_stack("other/Extract/a.mrcs")[[2, 0, 1]]
    edits = [("300.0", "120.0"), ("_rlnRandomSubset", "_note"), ("_rlnAngleRot", "_turn")]
    paths = [make_star(), make_star(*edits, name="other/b.star")]
    merged = read_particles(paths)
    write_star(tmp_path / "out/all.star", merged)
    for particles in (merged, read_particles(tmp_path / "out/all.star")):
        np.testing.assert_array_equal(particles.images[3:], theirs)
        assert particles.ctf.voltage_kv.tolist() == [200, 300, 300, 200, 120, 120]
        assert np.isnan(particles.poses[:, 0, 0]).tolist() == [False] * 3 + [True] * 3
        assert particles.table["note"].tolist() == [0, 0, 0, 1, 2, 1]
        assert particles.optics["rlnOpticsGroupName"].is_unique and not particles.warnings


@pytest.mark.parametrize("first", ["a.mrcs", "a.txt"])
@pytest.mark.parametrize(
    ("options", "message"),
    [({"box": 10}, "b.mrcs has a box size of 10"), ({"pixel_size": 3}, "pixel size of 3 Å")],
)
def test_several_files_must_match(tmp_path, make_stack, first, options, message):
    make_stack("a.mrcs")
    make_stack("b.mrcs", **options)
    (tmp_path / "a.txt").write_text("a.mrcs")
    with pytest.raises(GraphwireError, match=message):
        read_particles([tmp_path / first, tmp_path / "b.mrcs"])


def test_files_with_and_without_a_ctf_do_not_mix(tmp_path, make_star):
    with pytest.raises(GraphwireError, match="has no CTF parameters"):
        read_particles([make_star(), tmp_path / "Extract/a.mrcs"])


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [((4, 1, 1), np.nan, "NaN"), ((4, 1, 1), -np.inf, "infinite"), (4, 3, "constant")],
)
def test_bad_pixels_name_the_particle(tmp_path, images, where, value, message):
    images[where] = value
    np.save(tmp_path / "a.npy", images)
    (warning,) = check_images(read_particles(tmp_path / "a.npy"))
    assert "(counted from 1: 5)" in warning and message in warning


def test_duplicates_are_reported_once(make_star, images):
    assert check_images(read_particles(images)) == ()
    images[4] = images[1]
    assert "particle 5 is particle 2" in check_images(read_particles(images))[0]
    listed_twice = read_particles(make_star(("2@Extract", "003@./Extract")))
    assert "particle 3 is particle 1" in listed_twice.warnings[0]
    assert check_images(listed_twice) == ()


def test_the_check_can_be_cancelled(images):
    def cancel(message, done):
        raise Cancelled

    with pytest.raises(Cancelled):
        check_images(read_particles(images), cancel)

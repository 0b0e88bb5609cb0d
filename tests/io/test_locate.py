import os
import sys
import unicodedata

import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.reading import read_particles


@pytest.fixture
def first_images(tmp_path):
    """Read the first image of each named stack through a STAR file in tmp_path/project/job."""

    def read(*names, datadir=None):
        path = tmp_path / "project/job/a.star"
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = "".join(f"1@{name}\n" for name in names)
        path.write_text(f"data_\nloop_\n_rlnImageName\n{rows}", encoding="utf-8")
        return read_particles(path, datadir and tmp_path / datadir).images[:]

    return read


@pytest.mark.parametrize(
    ("name", "stack", "datadir"),
    [
        ("E/a.mrcs", "project/job/E/a.mrcs", None),
        ("E/a.mrcs", "project/E/a.mrcs", None),
        ("../E/a.mrcs", "project/E/a.mrcs", None),
        ("E/a.mrcs", "project/job/a.mrcs", None),
        ("E/a.mrcs", "disk/E/a.mrcs", "disk"),
        ("E/a.mrcs", "disk/a.mrcs", "disk"),
        ("/cluster/gone/E/a.mrcs", "project/E/a.mrcs", None),
        ("F:\\gone\\E\\a.mrcs", "project/E/a.mrcs", None),
        (unicodedata.normalize("NFD", "é.mrcs"), "project/é.mrcs", None),
    ],
)
def test_finds_the_stack(first_images, make_stack, name, stack, datadir):
    images = make_stack(stack)
    np.testing.assert_array_equal(first_images(name, datadir=datadir), images[:1])


def test_the_data_folder_comes_first(first_images, make_stack):
    make_stack("project/job/a.mrcs")
    images = make_stack("disk/a.mrcs")
    np.testing.assert_array_equal(first_images("a.mrcs", datadir="disk"), images[:1])


def test_namesakes_stay_apart(first_images, make_stack):
    expected = [make_stack(f"disk/{grid}/a.mrcs")[0] for grid in "AB"]
    make_stack("disk/a.mrcs")
    np.testing.assert_array_equal(
        first_images("x/A/a.mrcs", "x/B/a.mrcs", datadir="disk"), expected
    )
    with pytest.raises(GraphwireError, match=r"stack C/a.mrcs.*disk.*share this base name"):
        first_images("A/a.mrcs", "C/a.mrcs", datadir="disk")


def test_a_movie_of_the_same_name_is_not_taken_for_the_particles(first_images, make_stack):
    make_stack("project/Movies/a.mrcs")
    with pytest.raises(GraphwireError, match="Cannot find the stack"):
        first_images("Extract/job007/Movies/a.mrcs")


def test_a_shortened_path_is_reported(make_star):
    particles = read_particles(make_star(("@Extract", "@old/Extract")))
    assert "found by the end of their path" in particles.warnings[0]


def test_a_stack_compressed_afterwards(first_images, make_stack):
    images = make_stack("project/a.mrcs.gz", compression="gzip")
    np.testing.assert_array_equal(first_images("a.mrcs"), images[:1])


def test_a_missing_data_folder(first_images):
    with pytest.raises(GraphwireError, match=r"data folder .*nowhere does not exist"):
        first_images("a.mrcs", datadir="nowhere")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode names")
def test_a_folder_name_that_is_not_utf8(tmp_path, make_stack):
    name = os.fsdecode(b"donn\xe9es/a.mrcs")
    make_stack(name)
    with pytest.raises(GraphwireError, match="not valid UTF-8"):
        read_particles(tmp_path / name)

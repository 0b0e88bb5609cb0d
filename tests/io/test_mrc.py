import gzip
import io
import struct
import tracemalloc

import mrcfile
import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.mrc import holds_volume, read_volume, write_stack, write_volume
from napari_graphwire.io.reading import read_particles


def bare_mrc(path, shape, mode, data=b"", order="<", words=()):
    """A header of zeros but for the size, the mode and any (offset, format, value) words."""
    header = bytearray(1024)
    struct.pack_into(f"{order}4i", header, 0, *shape[::-1], mode)
    for offset, kind, value in words:
        struct.pack_into(order + kind, header, offset, value)
    path.write_bytes(header + data)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("mode", "kind"), [(0, "i1"), (1, "i2"), (2, "f4"), (6, "u2"), (12, "f2")])
def test_every_mode_and_byte_order_without_a_stamp(tmp_path, mode, kind, order):
    images = np.arange(-24, 24).reshape(3, 4, 4).astype(order + kind)
    extended = b"x" * 37
    data = extended + images.tobytes() + b"trailer"
    path = bare_mrc(tmp_path / "a.mrcs", images.shape, mode, data, order, [(92, "i", 37)])
    np.testing.assert_array_equal(read_particles(path).images[:], images)


@pytest.mark.parametrize(
    ("words", "value"),
    [
        ([], -56),
        ([(80, "f", 200)], 200),
        ([(152, "i", 1146047817)], 200),
        ([(152, "i", 1146047817), (156, "i", 1)], -56),
    ],
)
def test_bytes_are_signed_unless_the_header_shows_otherwise(tmp_path, words, value):
    path = bare_mrc(tmp_path / "a.mrcs", (1, 2, 2), 0, bytes([200, 1, 2, 3]), words=words)
    assert read_particles(path).images[0, 0, 0] == value


def test_four_bit_rows_are_padded_to_whole_bytes(tmp_path):
    path = bare_mrc(tmp_path / "a.mrcs", (1, 3, 3), 101, bytes.fromhex("210354068709"))
    np.testing.assert_array_equal(read_particles(path).images[0], np.arange(1, 10).reshape(3, 3))


@pytest.mark.parametrize(("suffix", "compression"), [(".gz", "gzip"), (".bz2", "bzip2")])
def test_compressed_stacks(tmp_path, make_stack, suffix, compression):
    images = make_stack(f"a.mrcs{suffix}", compression=compression)
    path = tmp_path / f"a.mrcs{suffix}"
    np.testing.assert_array_equal(read_particles(path).images[[3, 1]], images[[3, 1]])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(GraphwireError, match="copied in full"):
        read_particles(path)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("shape", "mode", "message"),
    [
        ((2**31 - 1, 64, 64), 2, "limits are 20,000,000 images and 4096 pixels"),
        ((2, 100_000, 100_000), 2, "limits are"),
        ((10_000_000, 4096, 4096), 2, "promises 10,000,000 images and the file holds 0"),
        ((0, 8, 8), 2, "holds no images"),
        ((-4, 8, 8), 2, "header is damaged"),
        ((2, 8, 8), 77, "header is damaged"),
        ((2, 8, 8), 4, "complex numbers"),
    ],
)
def test_bad_headers_are_refused_without_allocating(tmp_path, shape, mode, message, compress):
    path = bare_mrc(tmp_path / "a.mrcs", shape, mode, bytes(4096))
    if compress:
        path.write_bytes(gzip.compress(path.read_bytes()))
    tracemalloc.start()
    try:
        with pytest.raises(GraphwireError, match=message):
            read_particles(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.mrc", "a.mrcs"])
def test_a_volume_saved_as_a_stack_of_one(tmp_path, name):
    volumes = np.random.default_rng(0).random((2, 6, 6, 6), np.float32)
    mrcfile.write(tmp_path / name, volumes[:1], voxel_size=1.5)
    volume, voxel_size = read_volume(tmp_path / name)
    assert holds_volume(tmp_path / name) and voxel_size == 1.5
    np.testing.assert_array_equal(volume, volumes[0])
    mrcfile.write(tmp_path / name, volumes, overwrite=True)
    with pytest.raises(GraphwireError, match="holds 2 volumes"):
        read_volume(tmp_path / name)


def test_as_many_particles_as_pixels_is_a_stack_by_its_suffix(tmp_path, make_stack):
    make_stack("a.mrcs", count=8)
    make_stack("a.mrc", count=8)
    assert not holds_volume(tmp_path / "a.mrcs")
    assert "looks like a 3D map" in read_particles(tmp_path / "a.mrc").warnings[0]


@pytest.mark.parametrize(
    ("data", "message"), [(np.ones((1, 4, 4)), "one image"), (np.full((4, 4, 4), np.nan), "NaN")]
)
def test_unusable_volumes(tmp_path, data, message):
    write_volume(tmp_path / "a.mrc", data, None)
    with pytest.raises(GraphwireError, match=message):
        read_volume(tmp_path / "a.mrc")


@pytest.mark.parametrize(
    ("write", "shape"),
    [
        (write_volume, (5, 6, 7)),
        (write_stack, (1, 9, 9)),
        (write_stack, (9, 9)),
        (write_stack, (70, 256, 256)),
    ],
)
def test_output_is_valid_mrc(tmp_path, write, shape):
    data = np.random.default_rng(0).random(shape).cumsum(axis=0)
    path, report = tmp_path / "a.mrc", io.StringIO()
    write(path, data, 1.25)
    assert mrcfile.validate(path, report), report.getvalue()
    with mrcfile.open(path) as mrc:
        assert mrc.is_volume() == (write is write_volume)
        assert mrc.voxel_size.item() == (1.25, 1.25, 1.25)
        np.testing.assert_array_equal(mrc.data, data.astype(np.float32).squeeze())


@pytest.mark.parametrize("data", [np.ones((2, 2, 2, 2)), np.ones((2, 4, 4), complex)])
def test_unwritable_data(tmp_path, data):
    with pytest.raises(GraphwireError, match="Cannot save"):
        write_stack(tmp_path / "a.mrcs", data, None)

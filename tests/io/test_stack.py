import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import psutil
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.reading import read_particles

KEYS = [
    *(0, -1, np.int64(5), slice(None), slice(2, 9), slice(None, None, -3), slice(4, 4)),
    *([7, 0, 7, -2], [], np.array([[1, 8], [9, 0]]), np.arange(12) % 3 == 0, (), ..., None),
    *((3, 1), (3, 1, 2), (slice(1, 6), 2, slice(None, None, 2)), (..., 0), (..., 1, 2, 3)),
    *(([1, 9], [0, 3]), ([4, 2], ...), (2, slice(None), [1, 2]), (slice(None), None), (..., None)),
]


@pytest.fixture(params=["files", "dask", "layer"])
def pair(request, tmp_path, make_stack):
    """A lazy stack and the array that it stands for."""
    parts = [
        make_stack("a.mrcs"),
        make_stack("b.mrcs", dtype=">i2"),
        make_stack("c.mrcs.gz", compression="gzip"),
    ]
    array = np.concatenate(parts)
    source = {
        "files": [tmp_path / name for name in ("a.mrcs", "b.mrcs", "c.mrcs.gz")],
        "dask": dask.array.from_array(array, chunks=5),
        "layer": array[:, None].astype(float),
    }[request.param]
    return read_particles(source).images, array


def test_indexes_like_numpy(pair):
    stack, array = pair
    for key in KEYS:
        np.testing.assert_array_equal(stack[key], array[key], strict=True, err_msg=repr(key))
    np.testing.assert_array_equal(np.asarray(stack), array)
    assert (len(stack), stack.ndim, stack.size) == (len(array), array.ndim, array.size)
    for key in (12, -13, [0, 12], 1.5, np.ones(3, bool)):
        with pytest.raises(IndexError):
            stack[key]


def test_survives_pickling_and_threads(pair):
    stack, array = pair
    stack = pickle.loads(pickle.dumps(stack))
    batches = np.random.default_rng(0).integers(12, size=(24, 5))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(stack.__getitem__, batches)), array[batches])


def test_a_pickle_holds_no_pixels(tmp_path, make_stack):
    images = make_stack("a.mrcs.gz", count=50, box=32, compression="gzip")
    stack = read_particles(tmp_path / "a.mrcs.gz").images
    stack[:]
    assert len(pickle.dumps(stack)) < images.nbytes / 50


def test_thousands_of_stacks_leave_no_file_open(tmp_path, make_stack):
    images = make_stack("a.mrcs", count=1)
    content = (tmp_path / "a.mrcs").read_bytes()
    names = [f"{number}.mrcs" for number in range(1500)]
    for name in names:
        (tmp_path / name).write_bytes(content)
    (tmp_path / "all.txt").write_text("\n".join(names))
    stack = read_particles(tmp_path / "all.txt").images
    np.testing.assert_array_equal(stack[:], np.repeat(images, 1500, axis=0))
    assert not [f for f in psutil.Process().open_files() if f.path.endswith(".mrcs")]


def test_a_stack_that_shrinks_or_vanishes_after_opening(tmp_path, make_stack):
    make_stack("a.mrcs")
    stack = read_particles(tmp_path / "a.mrcs").images
    make_stack("a.mrcs", count=2)
    with pytest.raises(GraphwireError, match="has shrunk"):
        stack[3]
    (tmp_path / "a.mrcs").unlink()
    with pytest.raises(GraphwireError, match="does not exist"):
        stack[0]

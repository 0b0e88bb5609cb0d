"""NumPy files: stacks of images, and the tables that cryoSPARC saves in the same format."""

import math
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import is_compressed, read_bytes, reading, unpacked_length
from napari_graphwire.io.stack import MAX_COUNT, StackFile

# cryoSPARC's tables from jobs with many classes pass NumPy's default of 10,000 bytes.
_MAX_HEADER_BYTES = 1 << 22
_PACKED_TABLE = b"\x95CSDAT"


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    offset: int
    compressed: bool


def stack_shape(shape: tuple[int, ...], dtype: Any, name: str | Path) -> tuple[int, int, int]:
    """(count, height, width) of an array of images, with its leading axes flattened."""
    if np.dtype(dtype).kind not in "biuf":
        raise GraphwireError(f"{name} holds {dtype} values. Particles must be real numbers.")
    if len(shape) < 2 or sum(size > 1 for size in shape[:-2]) > 1:
        raise GraphwireError(
            f"{name} has shape {tuple(shape)}. Particles need the shape (count, box, box)."
        )
    return math.prod(shape[:-2]), shape[-2], shape[-1]


def open_npy(path: Path) -> StackFile:
    """Where the file's images lie, checked against its length. Keeps no pixels."""
    header = _read_header(path)
    shape = stack_shape(header.shape, header.dtype, path)
    if header.fortran_order:
        raise GraphwireError(
            f"{path} is in Fortran order, which scatters each image over the whole file. "
            "Save numpy.ascontiguousarray(images) instead."
        )
    file = StackFile(path, shape, header.dtype, header.offset, compressed=header.compressed)
    file.require_length(unpacked_length(path))
    return file


def read_records(path: Path) -> np.ndarray:
    """The (rows,) structured array in a file."""
    header = _read_header(path)
    if not header.dtype.names or len(header.shape) != 1:
        raise GraphwireError(f"{path} is not a cryoSPARC table. Choose a job's particles .cs file.")
    (rows,) = header.shape
    if rows > MAX_COUNT:
        raise GraphwireError(
            f"{path} promises {rows:,} rows and the limit is {MAX_COUNT:,}. Export a subset."
        )
    end = header.offset + rows * header.dtype.itemsize
    if unpacked_length(path) < end:
        raise GraphwireError(
            f"{path} is truncated: it is too short for the {rows:,} rows that its header "
            "promises. Copy or export it again."
        )
    return np.frombuffer(read_bytes(path, end), header.dtype, rows, header.offset)


def _read_header(path: Path) -> _Header:
    with reading(path) as file:
        if file.read(len(_PACKED_TABLE)) == _PACKED_TABLE:
            raise GraphwireError(
                f"{path} is in cryoSPARC's compressed CSDAT format. Convert it with "
                "cryosparc-tools: Dataset.load(old).save(new)."
            )
        file.seek(0)
        try:
            first = npy_format.read_magic(file) == (1, 0)
            read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
            if not first:
                start = file.tell()
                if int.from_bytes(file.read(4), "little") > _MAX_HEADER_BYTES:
                    raise ValueError("header too long")
                file.seek(start)
            shape, fortran_order, dtype = read(file, max_header_size=_MAX_HEADER_BYTES)
            if any(size < 0 for size in shape):
                raise ValueError("negative size")
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
            raise GraphwireError(
                f"{path} is not in NumPy's format, or its header is damaged. Save it again with "
                "numpy.save or, for a .cs file, export it again from cryoSPARC."
            ) from error
        if dtype.hasobject:
            raise GraphwireError(
                f"{path} holds pickled Python objects, which are never loaded. Save plain numbers."
            )
        return _Header(shape, fortran_order, dtype, file.tell(), is_compressed(file))

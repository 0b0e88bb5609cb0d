"""Stacks of images that are read only when indexed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from napari_graphwire.compute.keeping import open_shelf
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import read_bytes, reading

MAX_COUNT = 20_000_000
MAX_BOX = 4096
_MICROGRAPH_PX = 1000  # one image of this size is no particle
_WIDEST_CAMERA = 16384
_MOVIE_PX, _MOVIE_FRAMES = 3000, 200  # nor are so few images of this size


def require_particle_shape(shape: tuple[int, ...], name: str | Path) -> None:
    """Refuse a (count, height, width) that cannot be particles."""
    count, height, width = shape
    if 0 in shape:
        raise GraphwireError(f"{name} holds no particles. Choose a stack with images in it.")
    if (height != width or width > MAX_BOX) and (text := micrograph_text(shape, name)):
        raise GraphwireError(text)
    if height != width:
        raise GraphwireError(
            f"The images in {name} are {width} x {height} pixels, which is not square. "
            "Extract the particles in square boxes."
        )
    if width > MAX_BOX:
        raise GraphwireError(
            f"The images in {name} are {width} pixels wide and the limit is {MAX_BOX}. "
            "Choose extracted particles, not micrographs."
        )
    if count > MAX_COUNT:
        raise GraphwireError(
            f"{name} holds {count:,} images and the limit is {MAX_COUNT:,}. Choose a subset."
        )


def micrograph_text(shape: tuple[int, ...], name: str | Path = "The input") -> str:
    """What to tell of a (count, height, width) that is a micrograph's or a movie's; else empty."""
    count, height, width = shape
    least = _MICROGRAPH_PX if count == 1 else _MOVIE_PX
    return (
        f"{name} holds a micrograph or a movie of {width} x {height} pixels, not particles. Give "
        "the micrographs' MRC or TIFF files to graphwire run, which picks the particles. Correct a "
        "movie's motion first."
    ) * bool(0 < count <= _MOVIE_FRAMES and least <= min(height, width) <= _WIDEST_CAMERA)


class LazyStack(ABC):
    """Float32 images of shape (count, height, width), indexed like a numpy array."""

    shape: tuple[int, ...]
    dtype = np.dtype(np.float32)
    ndim = 3

    @abstractmethod
    def read(self, rows: np.ndarray) -> np.ndarray:
        """The images at these non-negative (n,) indices, as a new array."""

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any, /) -> np.ndarray:
        first, *rest = (key or (Ellipsis,)) if isinstance(key, tuple) else (key,)
        if first is None:
            return self[tuple(rest)][None]
        if first is Ellipsis:
            spans_rows = sum(part is not None for part in rest) < self.ndim
            return self[(slice(None), Ellipsis, *rest) if spans_rows else tuple(rest)]
        if isinstance(first, slice):
            return self.read(np.arange(*first.indices(len(self))))[(slice(None), *rest)]
        rows = self._checked(np.asarray(first))
        images = self.read(rows.ravel())
        if rows.ndim == 0:
            return images[(0, *rest)]
        if rows.ndim == 1 and not rest:
            return images
        return images[(np.arange(rows.size).reshape(rows.shape), *rest)]

    def _checked(self, rows: np.ndarray) -> np.ndarray:
        if rows.dtype == bool and rows.shape == (len(self),):
            return np.flatnonzero(rows)
        if rows.size and rows.dtype.kind not in "iu":
            raise IndexError("index a stack with integers, a slice or a mask of its length")
        rows = rows.astype(np.int64)
        if np.any((rows < -len(self)) | (rows >= len(self))):
            raise IndexError(f"index out of range for a stack of {len(self)} images")
        return rows % len(self)


@dataclass(frozen=True)
class StackFile:
    """Where a file keeps its images.

    Attributes:
        shape: (count, height, width).
        offset: Bytes before the first image.
        pixel_size: Angstroms, if the file says.
        nibbles: Whether each byte holds two pixels.
        label_bytes: Those of the header that comes before each image.
    """

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    offset: int
    pixel_size: float | None = None
    compressed: bool = False
    nibbles: bool = False
    label_bytes: int = 0

    @property
    def image_bytes(self) -> int:
        _, height, width = self.shape
        line = (width + 1) // 2 if self.nibbles else width * self.dtype.itemsize
        return self.label_bytes + height * line

    @property
    def end(self) -> int:
        return self.offset + self.shape[0] * self.image_bytes

    def require_length(self, length: int) -> None:
        if length < self.end:
            held = max(length - self.offset, 0) // self.image_bytes
            raise GraphwireError(
                f"{self.path} is truncated: its header promises {self.shape[0]:,} images and "
                f"the file holds {held:,}. Copy or extract it again."
            )

    def unpack(self) -> bytearray:
        content = read_bytes(self.path, self.end)
        self.require_length(len(content))
        return content

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """Flat uint8 bytes of whole images to (n, height, width) in the file's type."""
        _, height, width = self.shape
        if self.label_bytes:
            raw = raw.reshape(-1, self.image_bytes)[:, self.label_bytes :].ravel()
        if self.nibbles:
            pixels = np.stack([raw & 15, raw >> 4], axis=-1)
            return pixels.reshape(-1, height, width + width % 2)[..., :width]
        return raw.view(self.dtype).reshape(-1, height, width)


class FileStack(LazyStack):
    """Row i is image `index[i]` of `files[file_of[i]]`.

    No file stays open between reads, so any number of files and threads is fine. A compressed
    file cannot be read at random, so it is unpacked into memory once in each process.
    """

    def __init__(self, files: Sequence[StackFile], file_of: np.ndarray, index: np.ndarray) -> None:
        self.files = tuple(files)
        self.file_of = np.asarray(file_of, np.int32)
        self.index = np.asarray(index, np.int32)
        self.shape = (len(index), *files[0].shape[1:])
        self._unpacked: dict[StackFile, np.ndarray] = {}
        self._lock = Lock()

    @classmethod
    def whole(cls, files: Sequence[StackFile]) -> "FileStack":
        """Every image of each file, in order."""
        counts = [file.shape[0] for file in files]
        index = np.concatenate([np.arange(count) for count in counts])
        return cls(files, np.repeat(np.arange(len(files)), counts), index)

    @classmethod
    def joined(cls, stacks: Sequence["FileStack"]) -> "FileStack":
        files = list(dict.fromkeys(file for stack in stacks for file in stack.files))
        number = {file: i for i, file in enumerate(files)}
        file_of = [np.array([number[f] for f in stack.files])[stack.file_of] for stack in stacks]
        return cls(files, np.concatenate(file_of), np.concatenate([s.index for s in stacks]))

    def __reduce__(self) -> tuple:
        return FileStack, (self.files, self.file_of, self.index)

    def name(self, row: int) -> str:
        return f"image {self.index[row] + 1} of {self.files[self.file_of[row]].path}"

    def read(self, rows: np.ndarray) -> np.ndarray:
        images = np.empty((len(rows), *self.shape[1:]), np.float32)
        order = np.lexsort((self.index[rows], self.file_of[rows]))
        ends = np.flatnonzero(np.diff(self.file_of[rows[order]])) + 1
        for places in np.split(order, ends) if len(rows) else ():
            file = self.files[self.file_of[rows[places[0]]]]
            index = self.index[rows[places]]
            with np.errstate(over="ignore"):
                if file.compressed:
                    images[places] = file.decode(self._content(file)[index].ravel())
                else:
                    _read_runs(file, index, places, images)
        return images

    def _content(self, file: StackFile) -> np.ndarray:
        shelf = open_shelf.get()
        if shelf and file in shelf.arrays:
            return shelf.arrays[file]
        with self._lock:
            if file not in self._unpacked:
                content = np.frombuffer(file.unpack(), np.uint8, offset=file.offset)
                self._unpacked[file] = content.reshape(file.shape[0], -1)
            if shelf:
                shelf.keep(file, self._unpacked[file])
            return self._unpacked[file]


def _read_runs(file: StackFile, index: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Fill `out[places]`, with one read for each run that is consecutive in both."""
    breaks = np.flatnonzero((np.diff(index) != 1) | (np.diff(places) != 1)) + 1
    direct = file.dtype == out.dtype and not file.label_bytes
    with reading(file.path) as stream:
        for start, stop in zip([0, *breaks], [*breaks, len(index)], strict=True):
            target = out[places[start] : places[stop - 1] + 1]
            size = len(target) * file.image_bytes
            raw = target.reshape(-1).view(np.uint8) if direct else np.empty(size, np.uint8)
            stream.seek(file.offset + int(index[start]) * file.image_bytes)
            if stream.readinto(raw.data) < size:
                raise GraphwireError(f"{file.path} has shrunk since it was opened. Load it again.")
            if not direct:
                target[:] = file.decode(raw)


class ArrayStack(LazyStack):
    """A view of any sliceable array, such as dask's or zarr's, with its leading axes flattened."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.shape = (int(np.prod(array.shape[:-2])), *map(int, array.shape[-2:]))

    def read(self, rows: np.ndarray) -> np.ndarray:
        images = np.empty((len(rows), *self.shape[1:]), np.float32)
        leading = tuple(self.array.shape[:-2])
        if len(rows) and leading[:1] == (len(self),) and np.all(np.diff(rows) == 1):
            block = self.array[int(rows[0]) : int(rows[-1]) + 1]
            images[:] = np.asarray(block).reshape(images.shape)
        else:
            for image, row in zip(images, rows, strict=True):
                image[:] = np.asarray(self.array[tuple(map(int, np.unravel_index(row, leading)))])
        return images

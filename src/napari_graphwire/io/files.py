"""Opening input files, with errors that a user can act on."""

import bz2
import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

import charset_normalizer
import numpy as np
import psutil

from napari_graphwire.core.errors import GraphwireError

COMPRESSED_SUFFIXES = (".gz", ".bz2")
_CHUNK_BYTES = 1 << 24
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]


def format_suffix(path: Path) -> str:
    """The lower-case suffix under any compression: ".map" for "emd.MAP.gz"."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in COMPRESSED_SUFFIXES else suffix


def absolute(path: str | os.PathLike) -> Path:
    """A full path that keeps the file's own name, even where that is a link to another."""
    path = Path(path).expanduser()
    return path.parent.resolve() / path.name


def as_typed(path: str | os.PathLike) -> Path:
    """A full path that also keeps linked folders, whose parents may hold what the file names."""
    typed = Path(path).expanduser().absolute()
    return absolute(typed) if ".." in typed.parts else typed


def is_compressed(file: BufferedIOBase) -> bool:
    return isinstance(file, gzip.GzipFile | bz2.BZ2File)


@contextmanager
def reading(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file for its bytes, unpacking gzip and bzip2 whatever its name."""
    try:
        if not path.exists():
            raise GraphwireError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise GraphwireError(f"{path} is {kind}. Choose a file.")
        with path.open("rb") as file:
            magic = file.peek(3)[:3]
            if magic == b"\x1f\x8b\x08":
                yield gzip.GzipFile(fileobj=file)
            elif magic == b"BZh":
                yield bz2.BZ2File(file)
            else:
                yield file
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise GraphwireError(
            f"Cannot read {path}: {cause}. Check its permissions, and that it was copied in full."
        ) from error


def read_bytes(path: Path, limit: float = float("inf")) -> bytearray:
    """A file's unpacked content, up to `limit` bytes. Memory grows only with what is there."""
    content = bytearray()
    with reading(path) as file:
        while chunk := file.read(int(min(_CHUNK_BYTES, limit - len(content)))):
            content += chunk
            if len(content) > _CHUNK_BYTES and psutil.virtual_memory().available < 32 * len(chunk):
                raise GraphwireError(
                    f"{path} does not fit in memory. If it is compressed, unpack it first."
                )
    return content


def read_start(path: Path) -> bytes:
    """Enough of a file to tell its format by."""
    with reading(path) as file:
        return file.read(2**16)


def unpacked_length(path: Path) -> int:
    """A file's length in bytes once unpacked, found without holding it in memory."""
    with reading(path) as file:
        return file.seek(0, os.SEEK_END)


def text_start(path: Path) -> str:
    """`read_start` as text."""
    return as_text(read_start(path))


def read_lines(path: Path) -> list[str]:
    text = as_text(read_bytes(path))
    if "\0" in text:
        raise GraphwireError(f"{path} is not a text file. Save it as UTF-8, or copy it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").split("\n")


def as_text(content: bytes | bytearray) -> str:
    """The one place where a user's file is decoded."""
    return str(
        charset_normalizer.from_bytes(content, threshold=np.inf, cp_isolation=_ENCODINGS).best()
    )

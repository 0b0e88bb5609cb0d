"""Writes that either finish or leave the old file in place."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from napari_graphwire.core.errors import GraphwireError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    path = Path(path)
    partial = path.with_name(f".{path.stem[:50]}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise GraphwireError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that you can write to and that has free space."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: Path, *chunks: Any) -> None:
    """Write buffers so that `path` is never seen half written, even after a power cut."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.writelines(chunks)


def link_or_copy(source: Path, path: Path) -> None:
    """A copy, which takes no space where the file system can share it."""
    with atomic_path(path) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)

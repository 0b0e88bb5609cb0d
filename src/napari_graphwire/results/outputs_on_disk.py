"""Which of a folder's outputs are as we wrote them, and swapping them without losing any."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from napari_graphwire.results.migrations import Manifest
from napari_graphwire.results.store import file_digest

_CLOCK_SECONDS = 2  # the coarsest file systems keep times no finer


def changed_outputs(folder: Path, manifest: Manifest | None, manifest_path: Path) -> list[str]:
    """Those that the user has edited, or that a broken copy has cut short.

    Formats before 4 kept no checksums. They wrote the manifest last, so a newer file is not theirs.
    """
    if manifest is None:
        return []

    def is_changed(name: str) -> bool:
        if name in manifest["written"]:
            return file_digest(folder / name) != manifest["written"][name]
        return (folder / name).stat().st_mtime > manifest_path.stat().st_mtime + _CLOCK_SECONDS

    return [name for name in manifest["outputs"] if (folder / name).is_file() and is_changed(name)]


def name_to_keep(path: Path) -> Path:
    """A free name beside it, such as mask-edited.mrc."""
    numbers = ("" if number == 1 else f"-{number}" for number in count(1))
    names = (path.with_stem(f"{path.stem}-edited{number}") for number in numbers)
    return next(name for name in names if not name.exists() and not name.is_symlink())


class Moves:
    """Renames that can be undone."""

    def __init__(self) -> None:
        self.done: list[tuple[Path, Path]] = []

    def move(self, source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
        self.done.append((source, target))

    def replace(self, source: Path, target: Path, spare: Path) -> None:
        """`target` is never missing, as a copy of it waits at `spare`."""
        if not target.exists():
            return self.move(source, target)
        spare.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(target, spare)
        source.replace(target)
        self.done.append((target, spare))


@contextmanager
def all_or_none() -> Iterator[Moves]:
    moves = Moves()
    try:
        yield moves
    except BaseException:
        for source, target in reversed(moves.done):
            with suppress(OSError):
                target.replace(source)
        raise

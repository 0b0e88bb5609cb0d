"""The files of watched folders: which are complete, and which have changed or gone.

The folders are listed again and again, since a network drive gives no notice of a new file.
"""

import os
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.exposures import exposure_name, lesser_sums
from napari_graphwire.io.micrograph_files import is_complete
from napari_graphwire.io.micrographs import folder_files

_SETTLED_SECONDS = 2.0  # a complete file must have stayed the same for so long
_PATIENT_SECONDS = 120.0  # any other is then handed over, if only to be set aside
_QUIET_SECONDS, _QUIET_GAPS = 30.0, 3  # a pause lasts so long, and so many usual gaps


class Arrivals:
    """`waiting` has the complete files that are still to be taken, with when each was seen."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.folders = tuple(folders)
        self.waiting: dict[Path, float] = {}
        self._seen: dict[Path, tuple[tuple[int, int], float]] = {}
        self._handed: set[Path] = set()
        self._changed_at = time.monotonic()
        self._gaps = deque([0.0], maxlen=9)

    @property
    def idle_seconds(self) -> float:
        return time.monotonic() - self._changed_at

    @property
    def is_quiet(self) -> bool:
        """Whether the microscope has paused, and all its files are taken."""
        pause = max(_QUIET_SECONDS, _QUIET_GAPS * median(self._gaps))
        return not self.waiting and self.idle_seconds >= pause

    def files(self) -> list[Path]:
        """Without the further sums of an exposure."""
        files = [path for folder in self.folders for path in folder_files(folder)]
        return [path for path, lesser in zip(files, lesser_sums(files), strict=True) if not lesser]

    def look(self, idle_seconds: float | None = None) -> list[str]:
        """Brings `waiting` up to date, and returns warnings. Patience ends with `idle_seconds`."""
        try:
            files = self.files()
        except GraphwireError as error:
            return [f"{error} The watch goes on."]
        now, gone = time.monotonic(), [p for p in self._seen.keys() - files if not p.exists()]
        for path in gone:
            del self._seen[path]
            self.waiting.pop(path, None)
        self._handed.difference_update(gone)
        for path in files:
            with suppress(OSError):  # It has just gone, or its writer has locked it.
                self._note(path, now)
        is_over = idle_seconds is not None and self.idle_seconds >= idle_seconds
        ranks = {path: exposure_name(path.name)[1] for path in self._seen.keys() & files}
        best = min([0, *ranks.values()])  # A lesser sum may come before the one that is wanted.
        for path in sorted(ranks.keys() - self._handed, key=self._written):
            age = now - self._seen[path][1]
            is_ready = age >= _SETTLED_SECONDS and ranks[path] == best and is_complete(path)
            if is_ready or is_over or age >= _PATIENT_SECONDS:
                self._handed.add(path)
                self.waiting[path] = self._seen[path][1]
        others = f" and {len(gone) - 1:,} more" * (len(gone) > 1)
        return [f"{min(gone).name}{others} left the folder."] if gone else []

    def _note(self, path: Path, now: float) -> None:
        if path in self._handed:
            status = path.stat()
        else:
            with path.open("rb") as file:  # Opening it makes a network drive tell the truth.
                status = os.fstat(file.fileno())
        state = status.st_size, status.st_mtime_ns
        if path not in self._seen or self._seen[path][0] != state:
            if path not in self._seen and now > self._changed_at:
                self._gaps.append(now - self._changed_at)
            self._seen[path], self._changed_at = (state, now), now
            self._handed.discard(path)
            self.waiting.pop(path, None)

    def _written(self, path: Path) -> tuple[int, Path]:
        return self._seen[path][0][1], path

    def take(self, count: int) -> list[Path]:
        """The oldest of `waiting`."""
        paths = list(self.waiting)[:count]
        for path in paths:
            del self.waiting[path]
        return paths

"""Passes over the micrographs, one at a time. A killed pass goes on at the next micrograph.

What is finished is remembered in a work folder, under all that it depends on. Nothing else reads
those files, so deleting them costs only time.
"""

import atexit
import json
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_graphwire import __version__
from napari_graphwire.compute.context import computing
from napari_graphwire.compute.threads import core_count, map_threads, using_threads
from napari_graphwire.core.checksums import digest_of
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.micrographs.binned import Binned, binned
from napari_graphwire.micrographs.opening import read_white
from napari_graphwire.micrographs.picking import Picking

Result = TypeVar("Result")
PICKING = "picking"
CACHE = f"{PICKING}/cache"
_AT_ONCE = 4  # micrographs in memory, however many cores there are


@cache
def scratch_folder() -> Path:
    """Stands in for a result folder until this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="graphwire-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def for_each(
    work: Callable[[int], Result], indices: Sequence[int], message: str, progress: Progress
) -> list[Result]:
    results: list[Result] = []
    progress(message, 0.0)
    with using_threads(min(core_count(), _AT_ONCE)), computing():
        for result in map_threads(work, zip(indices)):
            results.append(result)
            progress(
                f"{message}, {len(results):,} of {len(indices):,}", len(results) / len(indices)
            )
    return results


def remembered(folder: Path, key: tuple, work: Callable[[], Any]) -> Any:
    """What `work` gives, as JSON values. It is done only if `folder` has nothing under `key`."""
    path = folder / CACHE / f"{digest_of((__version__, *key))}.json"
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    text = json.dumps(work())
    write_whole(path, text.encode())
    return json.loads(text)


def remembered_picks(folder: Path, key: tuple, work: Callable[[], np.ndarray]) -> np.ndarray:
    """(n, 2) int32, rounded to whole pixels."""
    picks = remembered(folder, key, lambda: np.rint(work()).astype(int).tolist())
    return np.array(picks, np.int32).reshape(-1, 2)


def binned_micrograph(picking: Picking, index: int, diameter: float) -> Binned:
    ctf = picking.ctf and picking.ctf.part(slice(index, index + 1))
    return binned(read_white(picking, index), picking.micrographs.pixel_size, ctf, diameter)


def identity(picking: Picking, index: int) -> tuple:
    """All that `binned_micrograph` depends on."""
    ctf = picking.ctf and [float(v[index]) for v in vars(picking.ctf).values() if np.ndim(v)]
    return picking.stamps[index], picking.is_white, picking.micrographs.pixel_size, ctf

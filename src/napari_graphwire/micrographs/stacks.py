"""The extracted stacks and their table.

Each is named after what it was made from, and never changes. So a killed run finds what it has
finished, and a run that grows shares the stacks of the micrographs that it had.
"""

from pathlib import Path

import numpy as np

from napari_graphwire.core.checksums import digest, digest_of
from napari_graphwire.core.particles import Particles
from napari_graphwire.io.atomic import write_whole
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.io.reading import read_particles
from napari_graphwire.micrographs.extraction import Boxes
from napari_graphwire.micrographs.opaque import without_opaque
from napari_graphwire.micrographs.opening import read_white
from napari_graphwire.micrographs.passes import PICKING
from napari_graphwire.micrographs.picking import Picking

STACKS = "stacks"


def stack_name(picking: Picking, index: int, picks: np.ndarray, box: int, size: int) -> str:
    """For (n, 2) picks on one micrograph, cut in boxes of `box` px and binned to `size`."""
    pixel_size = picking.micrographs.pixel_size
    key = picking.stamps[index], picking.is_white, pixel_size, box, size, picks.tolist()
    return f"{STACKS}/{digest_of(key)}.mrcs"


def cut_stack(
    picking: Picking,
    index: int,
    picks: np.ndarray,
    box: int,
    size: int,
    folder: Path,
    afresh: bool = False,
) -> str:
    """Its `stack_name`, once the work `folder` has it."""
    path = folder / PICKING / (name := stack_name(picking, index, picks, box, size))
    if afresh or not path.is_file() or path.stat().st_size < 4 * len(picks) * size**2:
        boxes = Boxes(without_opaque(read_white(picking, index))[0], picks, box, size)
        write_stack(path, boxes, picking.micrographs.pixel_size * box / size)
    return name


def table_path(table: str, folder: Path) -> Path:
    return folder / PICKING / f"particles-{digest(table.encode())}.star"


def listed_particles(table: str, folder: Path) -> Particles:
    """Those of a STAR text, once the work `folder` has it beside its stacks."""
    star = table_path(table, folder)
    if not star.is_file() or star.read_bytes() != table.encode():
        write_whole(star, table.encode())
    return read_particles(star)

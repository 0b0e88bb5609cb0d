"""Particles from cisTEM's STAR file, whose rows name a position in a stack."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.core.symmetry_axes import TETRAHEDRAL_AXES
from napari_graphwire.io.files import text_start
from napari_graphwire.io.locate import stack_for_rows
from napari_graphwire.io.relion import Columns, particles_from_columns
from napari_graphwire.io.star import Block

_POSITION, _STACK = "cisTEMPositionInStack", "cisTEMStackFilename"
_ACTIVITY, _SUBSET = "cisTEMImageActivity", "cisTEMAssignedSubset"
# RELION's label, and the factor. Shifts are in angstroms, and say where the particle is.
_TRANSLATED = {
    "cisTEMAnglePhi": ("rlnAngleRot", 1),
    "cisTEMAngleTheta": ("rlnAngleTilt", 1),
    "cisTEMAnglePsi": ("rlnAnglePsi", 1),
    "cisTEMXShift": ("rlnOriginXAngst", -1),
    "cisTEMYShift": ("rlnOriginYAngst", -1),
    "cisTEMDefocus1": ("rlnDefocusU", 1),
    "cisTEMDefocus2": ("rlnDefocusV", 1),
    "cisTEMDefocusAngle": ("rlnDefocusAngle", 1),
    "cisTEMPhaseShift": ("rlnPhaseShift", 180 / np.pi),
    "cisTEMPixelSize": ("rlnImagePixelSize", 1),
    "cisTEMMicroscopeVoltagekV": ("rlnVoltage", 1),
    "cisTEMMicroscopeCsMM": ("rlnSphericalAberration", 1),
    "cisTEMAmplitudeContrast": ("rlnAmplitudeContrast", 1),
}


def is_cistem(path: Path) -> bool:
    start = text_start(path)
    return _POSITION in start and "_rlnImageName" not in start


def came_from_cistem(particles: Particles) -> bool:
    """A STAR file that we wrote from cisTEM's keeps its columns, but has an optics table."""
    return _POSITION in particles.table and particles.optics.empty


def from_cistems_axes(poses: np.ndarray, symmetry: str) -> np.ndarray:
    """(n, 3, 3) poses on cisTEM's axes, for the same map on RELION's.

    cisTEM's T has its 2-folds on x, y and z. Its I is RELION's I1, which has a name of its own.
    """
    return poses @ TETRAHEDRAL_AXES.T if symmetry == "T" else poses


def cistem_block(blocks: list[Block]) -> Block | None:
    found = (b for b in blocks if _POSITION in b.labels and "rlnImageName" not in b.labels)
    return next(found, None)


def read_cistem(
    block: Block, path: Path, stacks: Sequence[Path], datadir: Path | None, given_size: float | None
) -> Particles:
    """Without `stacks`, the rows name theirs, or else it lies beside the file and has its name."""
    if not block.rows:
        raise GraphwireError(f"{path} holds no particles: its table is empty. Choose another file.")
    own, notes = _active(Columns(block.table(), pd.DataFrame(), path))
    try:
        particles = _translated(own, stacks, datadir, given_size)
    except GraphwireError as error:
        if notes and str(error).startswith("Row "):
            raise GraphwireError(f"{error} Only active rows are counted.") from error
        raise
    return replace(particles, warnings=(*notes, *particles.warnings))


def _translated(
    own: Columns, stacks: Sequence[Path], datadir: Path | None, given_size: float | None
) -> Particles:
    path = Path(own.source)
    known = {theirs: pair for theirs, pair in _TRANSLATED.items() if theirs in own}
    ours = {label: (factor * own.numbers(x) + 0.0).round(6) for x, (label, factor) in known.items()}
    if _SUBSET in own and ((subset := own.numbers(_SUBSET)) >= 1).all():
        ours["rlnRandomSubset"] = 2 - subset.astype(int) % 2  # Below 1 is unassigned.
    table = pd.concat([pd.DataFrame(ours), own.table.drop(columns=list(known))], axis=1)
    index = np.clip(own.numbers(_POSITION), -1, 2**31).astype(np.int64) - 1
    images, warnings = stack_for_rows(_stack_names(own, stacks), index, path, datadir)
    columns = Columns(table, pd.DataFrame(), path)
    return particles_from_columns(columns, images, warnings, given_size)


def _active(columns: Columns) -> tuple[Columns, list[str]]:
    """The rows that are not marked inactive, and a warning if there are others."""
    if _ACTIVITY not in columns or (active := columns.numbers(_ACTIVITY) >= 0).all():
        return columns, []
    if not active.any():
        raise GraphwireError(
            f"Every row of {columns.source} is inactive, as its {_ACTIVITY} is negative. Choose "
            "another file, or set that column to 1."
        )
    warning = (
        f"{np.sum(~active):,} of the {len(active):,} rows are inactive, as their {_ACTIVITY} is "
        "negative. They are left out, and particles are numbered without them. cisTEM also marks "
        "good particles so when it refines only a percentage; to use them, set that column to 1."
    )
    return replace(columns, table=columns.table[active].reset_index(drop=True)), [warning]


def _stack_names(columns: Columns, given: Sequence[Path]) -> list[str]:
    path, count = Path(columns.source), len(columns.table)
    named = [str(name).strip("'\"") for name in columns.table.get(_STACK, ())]
    beside = [
        stack for suffix in (".mrc", ".mrcs") if (stack := path.with_suffix(suffix)).is_file()
    ]
    has_moved = beside and not all((path.parent / name).is_file() for name in set(named))
    if named and all(named) and not given and not has_moved:
        return named
    if len(stacks := given or beside) != 1:
        raise GraphwireError(
            f"{path} is a cisTEM file, which does not name its stack. Open it together with its "
            f"one stack, as in: graphwire run {path.name} particles.mrc"
        )
    return [str(stacks[0])] * count

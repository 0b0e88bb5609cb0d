"""Particles from cisTEM's STAR file, whose rows name only a position in its one stack."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Particles
from napari_graphwire.io.files import read_start
from napari_graphwire.io.locate import stack_for_rows
from napari_graphwire.io.relion import Columns, particles_from_columns
from napari_graphwire.io.star import Block

_POSITION = "cisTEMPositionInStack"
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
    start = read_start(path).replace(b"\0", b"")  # UTF-16 too
    return _POSITION.encode() in start and b"_rlnImageName" not in start


def cistem_block(blocks: list[Block]) -> Block | None:
    found = (b for b in blocks if _POSITION in b.labels and "rlnImageName" not in b.labels)
    return next(found, None)


def read_cistem(
    block: Block, path: Path, stacks: Sequence[Path], given_size: float | None
) -> Particles:
    """Without `stacks`, the stack is the one beside the file that has its name."""
    beside = [path.with_suffix(suffix) for suffix in (".mrc", ".mrcs")]
    stacks = stacks or [stack for stack in beside if stack.is_file()]
    if len(stacks) != 1:
        raise GraphwireError(
            f"{path} is a cisTEM file, which does not name its stack. Open it together with its "
            f"one stack, as in: graphwire run {path.name} particles.mrc"
        )
    if not block.rows:
        raise GraphwireError(f"{path} holds no particles: its table is empty. Choose another file.")
    own = Columns(block.table(), pd.DataFrame(), path)
    known = {theirs: pair for theirs, pair in _TRANSLATED.items() if theirs in own}
    ours = {label: (factor * own.numbers(x) + 0.0).round(6) for x, (label, factor) in known.items()}
    table = pd.concat([pd.DataFrame(ours), own.table.drop(columns=list(known))], axis=1)
    index = np.clip(own.numbers(_POSITION), -1, 2**31).astype(np.int64) - 1
    images, warnings = stack_for_rows([str(stacks[0])] * len(table), index, path, None)
    return particles_from_columns(
        Columns(table, pd.DataFrame(), path), images, warnings, given_size
    )

"""Several inputs as one set of particles."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.io.optics import modern_tables
from napari_graphwire.io.other_blocks import without_particle_blocks
from napari_graphwire.io.relion import (
    ANGLES,
    CTF_COLUMNS,
    INPUT_NAME,
    NO_ANGLE,
    ORIGINS_PIXELS,
)
from napari_graphwire.io.scale import common_pixel_size
from napari_graphwire.io.stack import FileStack

# What a missing value must be for RELION to behave as if the column were absent.
_NEUTRAL = {
    **dict.fromkeys(ANGLES, NO_ANGLE),
    **dict.fromkeys(["rlnCtfScalefactor", "rlnNormCorrection", "rlnMagMat00", "rlnMagMat11"], 1),
    **dict.fromkeys(["rlnGroupNumber", "rlnClassNumber"], 1),
    **dict.fromkeys(["rlnOddZernike", "rlnEvenZernike"], "[0]"),
}


def merge_particles(
    parts: Sequence[Particles], paths: Sequence[Path], given_size: float | None
) -> Particles:
    """The file-backed `parts`, read from `paths`, in order; each keeps its own optics groups."""
    _require_alike(parts, paths)
    sizes = [(path, part.pixel_size) for path, part in zip(paths, parts, strict=True)]
    pixel_size = common_pixel_size(sizes, given_size) or given_size
    tables: list[pd.DataFrame] = []
    groups: list[pd.DataFrame] = []
    for part in parts:
        table, optics = modern_tables(
            part, pixel_size if pixel_size == given_size else part.pixel_size or pixel_size
        )
        first = sum(map(len, groups)) + 1
        numbers = dict(
            zip(optics["rlnOpticsGroup"], range(first, first + len(optics)), strict=True)
        )
        for frame in (table, optics):
            frame["rlnOpticsGroup"] = frame["rlnOpticsGroup"].map(numbers)
        tables.append(table)
        groups.append(optics)
    table, optics = stacked(tables, groups), stacked(groups, groups)
    if optics["rlnOpticsGroupName"].duplicated().any():
        optics["rlnOpticsGroupName"] += "_" + optics["rlnOpticsGroup"].astype(str)
    if INPUT_NAME in table:
        table[INPUT_NAME] = table[INPUT_NAME].mask(table[INPUT_NAME] == "", table["rlnImageName"])
    origins = _joined(parts, [part.origins for part in parts], 0.0)
    for axis, label in enumerate(ORIGINS_PIXELS):
        if origins is not None and label in table:
            table[label] = origins[:, axis].round(6)

    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if sum(part.poses is not None for part in parts) > 1:
        warnings.append("The imported poses come from several files and may not share one frame.")
    blocks = [without_particle_blocks(part.star_blocks, part.count) for part in parts]
    if blocks != [part.star_blocks for part in parts]:
        warnings.append(
            "Tables with a row for each particle, as of a multi-body job, are left out of what is "
            "written from several files. Open one file to keep them."
        )
    return Particles(
        images=FileStack.joined([cast(FileStack, part.images) for part in parts]),
        pixel_size=pixel_size,
        ctf=_joined_ctf([part.ctf for part in parts if part.ctf]),
        poses=_joined(parts, [part.poses for part in parts], np.nan),
        origins=origins,
        table=table,
        optics=optics,
        warnings=tuple(warnings),
        star_blocks="".join(dict.fromkeys(blocks)),
        cs_fields=_joined_fields(parts) if all(part.cs_fields for part in parts) else {},
    )


def _require_alike(parts: Sequence[Particles], paths: Sequence[Path]) -> None:
    def ctf_state(part: Particles) -> str:
        if part.ctf is None:
            return "no CTF parameters"
        return "phase-flipped images" if part.ctf.phase_flipped else "an uncorrected CTF"

    first = parts[0]
    for part, path in zip(parts, paths, strict=True):
        if part.box != first.box:
            clash = f"a box size of {part.box} pixels and {paths[0]} has {first.box}"
        elif ctf_state(part) != ctf_state(first):
            clash = f"{ctf_state(part)} and {paths[0]} has {ctf_state(first)}"
        else:
            continue
        raise GraphwireError(f"{path} has {clash}. Extract them alike, or run each file alone.")


def stacked(frames: list[pd.DataFrame], groups: Sequence[pd.DataFrame] = ()) -> pd.DataFrame:
    """All rows and columns. A gap takes its optics group's value, or else a neutral one."""
    kinds = {label: frame[label].dtype for frame in frames for label in frame}
    filled = []
    for frame, optics in zip(frames, groups or [pd.DataFrame()] * len(frames), strict=True):
        gaps = {}
        for label in kinds.keys() - set(frame.columns):
            if label in optics:
                gaps[label] = frame["rlnOpticsGroup"].map(optics.set_index("rlnOpticsGroup")[label])
            elif kinds[label].kind in "biuf":
                gaps[label] = np.full(len(frame), _NEUTRAL.get(label, 0)).astype(kinds[label])
            else:
                gaps[label] = _NEUTRAL.get(label, "")
        filled.append(pd.concat([frame, pd.DataFrame(gaps, frame.index)], axis=1)[list(kinds)])
    return pd.concat(filled, ignore_index=True)


def _joined(
    parts: Sequence[Particles], arrays: list[np.ndarray | None], fill: float
) -> np.ndarray | None:
    known = next((array for array in arrays if array is not None), None)
    if known is None:
        return None
    return np.concatenate(
        [
            np.full((part.count, *known.shape[1:]), fill) if array is None else array
            for part, array in zip(parts, arrays, strict=True)
        ]
    )


def _joined_fields(parts: Sequence[Particles]) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Every .cs field, in a type that is wide enough for each file's values."""
    fields: dict[str, tuple[str, tuple[int, ...]]] = {}
    for part in parts:
        for name, (kind, shape) in part.cs_fields.items():
            earlier, own = np.dtype(fields.get(name, (kind,))[0]), np.dtype(kind)
            is_wider = earlier.kind == own.kind and earlier.itemsize > own.itemsize
            fields[name] = (earlier if is_wider else own).str, shape
    return fields


def _joined_ctf(ctfs: list[Ctf]) -> Ctf | None:
    if not ctfs:
        return None
    values = {name: np.concatenate([getattr(ctf, name) for ctf in ctfs]) for name in CTF_COLUMNS}
    return Ctf(**values, phase_flipped=ctfs[0].phase_flipped)

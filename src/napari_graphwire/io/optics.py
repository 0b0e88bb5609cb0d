"""Bringing any particle table to RELION 3.1's layout, with a complete optics table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.io.relion import (
    CTF_COLUMNS,
    NO_MICROSCOPE,
    NO_PIXEL_SIZE,
    ORIGINS_ANGSTROM,
    ORIGINS_PIXELS,
    PHASE_FLIPPED,
    PREMULTIPLIED,
    Columns,
    read_pixel_size,
)

_GROUP_COLUMNS = [
    "rlnOpticsGroup",
    "rlnVoltage",
    "rlnSphericalAberration",
    "rlnAmplitudeContrast",
    "rlnBeamTiltX",
    "rlnBeamTiltY",
    PHASE_FLIPPED,
    PREMULTIPLIED,
]
# RELION refuses an optics table without these, even where there is no CTF to use them for.
_PLACEHOLDERS = {"rlnVoltage": 300.0, "rlnSphericalAberration": 2.7, "rlnAmplitudeContrast": 0.1}


def modern_tables(
    particles: Particles, pixel_size: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Copies of the particle and optics tables, for a new pixel size if one is given."""
    table = particles.table.reset_index(drop=True).reindex(range(particles.count))
    optics = particles.optics.reset_index(drop=True)
    if particles.ctf:
        for name, label in CTF_COLUMNS.items():
            values = getattr(particles.ctf, name)
            needed = label != "rlnPhaseShift" or values.any()
            if needed and label not in table and label not in optics:
                table[label] = values
    if optics.empty:
        optics = _optics_from_rows(table)
    else:
        rows = Columns(table, optics, "the input").optics_rows()
        if "rlnOpticsGroup" not in optics:
            optics["rlnOpticsGroup"] = 1
        table["rlnOpticsGroup"] = optics["rlnOpticsGroup"].to_numpy()[rows]
        for label in _PLACEHOLDERS:
            if label in table and label not in optics:
                usual = table[label].groupby(rows).first().reindex(optics.index)
                optics[label] = usual.fillna(table[label].iloc[0])

    if "rlnOpticsGroupName" not in optics:
        optics["rlnOpticsGroupName"] = [f"opticsGroup{n}" for n in optics["rlnOpticsGroup"]]
    if absent := {k: v for k, v in _PLACEHOLDERS.items() if k not in optics}:
        optics = optics.assign(**absent, **({NO_MICROSCOPE: 1} if "rlnDefocusU" in table else {}))
    if particles.ctf and particles.ctf.phase_flipped:
        optics[PHASE_FLIPPED] = 1 - optics.get(PREMULTIPLIED, 0)
    used = optics["rlnOpticsGroup"].isin(table["rlnOpticsGroup"])
    optics["rlnImageSize"] = np.where(
        used, particles.box, optics.get("rlnImageSize", particles.box)
    )
    optics["rlnImageDimensionality"] = 2
    if "rlnImageSize" in table:
        table["rlnImageSize"] = particles.box

    optics = optics.drop(columns=NO_PIXEL_SIZE, errors="ignore")
    if not (pixel_size or particles.pixel_size):
        optics[NO_PIXEL_SIZE] = 1
    pixel_size = pixel_size or particles.pixel_size or 1.0
    changed = pixel_size != particles.pixel_size or _states_another(particles)
    if changed:
        _restate_pixel_size(table, pixel_size)
    stated = optics.get("rlnImagePixelSize")
    if changed or stated is None or not (pd.to_numeric(stated, errors="coerce") > 0).all():
        optics["rlnImagePixelSize"] = float(pixel_size)
    if particles.origins is not None and (changed or ORIGINS_ANGSTROM[0] not in table):
        set_origins(table, particles.origins, pixel_size)
    return table, optics


def with_ctf(particles: Particles, ctf: Ctf | None) -> Particles:
    """With another reading of their CTF, in their tables too."""
    if ctf is None or particles.ctf is None:
        return particles
    table, optics = particles.table, particles.optics
    for name, label in CTF_COLUMNS.items():
        if not np.array_equal(values := getattr(ctf, name), getattr(particles.ctf, name)):
            table = table.assign(**{label: values.round(6)}) if label in table else table
            optics = optics.drop(columns=label, errors="ignore")
    if particles.ctf.phase_flipped and not ctf.phase_flipped:
        table, optics = (
            each.assign(**{label: 0 for label in (PHASE_FLIPPED, PREMULTIPLIED) if label in each})
            for each in (table, optics)
        )
    return replace(particles, ctf=ctf, table=table, optics=optics)


def _states_another(particles: Particles) -> bool:
    """Whether the table's pixel size is still that of the stacks before they were binned."""
    if not len(particles.table):
        return False
    stated = read_pixel_size(Columns(particles.table, particles.optics, "the input"), [])
    return stated is not None and stated != particles.pixel_size


def set_origins(table: pd.DataFrame, origins: np.ndarray, pixel_size: float) -> None:
    """Store (count, 2) shifts in pixels, keeping RELION 3.0's columns in step where they exist."""
    origins = np.nan_to_num(np.asarray(origins, float))
    table[ORIGINS_ANGSTROM] = (origins * pixel_size).round(6)
    for label, values in zip(ORIGINS_PIXELS, origins.T, strict=True):
        if label in table:
            table[label] = values.round(6)


def _optics_from_rows(table: pd.DataFrame) -> pd.DataFrame:
    """One group for each distinct set of microscope values; numbers the rows of `table`."""
    labels = [label for label in _GROUP_COLUMNS if label in table]
    groups = table.groupby(labels, dropna=False).ngroup() + 1 if labels else 1
    table["rlnOpticsGroup"] = groups
    labels = list(dict.fromkeys(["rlnOpticsGroup", *labels]))
    optics = table[labels].drop_duplicates("rlnOpticsGroup")
    return optics.sort_values("rlnOpticsGroup", ignore_index=True)


def _restate_pixel_size(table: pd.DataFrame, pixel_size: float) -> None:
    for label in ("rlnImagePixelSize", "rlnPixelSize"):
        if label in table:
            table[label] = float(pixel_size)
    if "rlnDetectorPixelSize" in table and "rlnMagnification" in table:
        magnification = pd.to_numeric(table["rlnMagnification"], errors="coerce")
        table["rlnDetectorPixelSize"] = (pixel_size * magnification / 1e4).round(6)

"""A picking as RELION's tables, from which `relion_preprocess` can extract the particles again."""

from typing import Any

import numpy as np
import pandas as pd

from napari_graphwire.io.micrograph_tables import NAME
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.io.star import format_block
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.tilt import tilt_deg

_XY = ["rlnCoordinateX", "rlnCoordinateY"]
_OF_PARTICLES_TOO = ["rlnCtfMaxResolution", "rlnCtfFigureOfMerit"]
_NO_RINGS = 999.0  # angstroms, so that a selection by resolution leaves such a fit out


def micrographs_star(picking: Picking) -> str:
    """The text of micrographs_ctf.star, for the micrographs in use."""
    table, optics = _tables(picking)
    given = picking.micrographs.columns
    if len(given.columns):  # The user's columns keep their order, and all values but the run's.
        table = given.assign(**table, **_restated(given, picking.micrographs))
    if picking.ctf and not picking.micrographs.ctf:
        surveys = (picking.surveys[stamp] for stamp in picking.stamps)
        table["rlnCtfMaxResolution"] = [each.resolution_angstrom or _NO_RINGS for each in surveys]
    if picking.ctf and (picking.tilts.any() or not picking.micrographs.ctf):
        along_x, along_y = picking.tilts.T
        table["graphwireTilt"] = tilt_deg(picking.tilts).round(1)
        table["graphwireTiltDirection"] = np.degrees(np.arctan2(along_y, along_x)).round(1)
        table["graphwireDoubtful"] = [int(picking.is_doubtful(i)) for i in range(picking.count)]
    return star_text(optics, "micrographs", table.iloc[picking.used])


def particles_star(picking: Picking, stacks: dict[int, str], size: int) -> str:
    """The text for each micrograph's stack, whose boxes are binned to `size` px."""
    micrographs, optics = _tables(picking)
    micrographs = micrographs.assign(**picking.micrographs.columns.filter(_OF_PARTICLES_TOO))
    optics["rlnImagePixelSize"] = round(picking.micrographs.pixel_size * picking.box / size, 6)
    optics["rlnImageSize"], optics["rlnImageDimensionality"] = size, 2
    picks = {index: picking.picks(index) for index in stacks}
    table = micrographs.iloc[np.repeat(list(picks), [len(each) for each in picks.values()])]
    table = table.reset_index(drop=True)
    table[_XY] = np.concatenate(list(picks.values())).astype(float)
    if picking.ctf:
        heights = [picking.from_centre(i, own) @ picking.tilts[i] for i, own in picks.items()]
        table[["rlnDefocusU", "rlnDefocusV"]] += np.concatenate(heights).round(2)[:, None]
    table["rlnImageName"] = [
        f"{row + 1:06d}@{name}"
        for index, name in stacks.items()
        for row in range(len(picks[index]))
    ]
    return star_text(optics, "particles", table)


def _tables(picking: Picking) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for every micrograph, and the optics groups."""
    given, ctf = picking.micrographs, picking.ctf
    optics, group = _optics_groups(given)
    table = pd.DataFrame({NAME: given.names, "rlnOpticsGroup": group})
    if ctf:
        table["rlnDefocusU"], table["rlnDefocusV"] = ctf.defocus_u_angstrom, ctf.defocus_v_angstrom
        table["rlnDefocusAngle"], table["rlnPhaseShift"] = (
            ctf.defocus_angle_deg,
            ctf.phase_shift_deg,
        )
    return table, optics


def _in_use(given: Micrographs) -> dict[str, np.ndarray]:
    return {
        "rlnMicrographPixelSize": np.full(given.count, given.pixel_size),
        "rlnVoltage": given.voltage_kv,
        "rlnSphericalAberration": given.spherical_aberration_mm,
        "rlnAmplitudeContrast": given.amplitude_contrast,
    }


def _restated(table: pd.DataFrame, given: Micrographs) -> dict[str, np.ndarray]:
    """Those of a table's optics for which the run has other values, as from the user's flags."""
    return {
        label: values
        for label, values in _in_use(given).items()
        if label in table
        and not np.allclose(pd.to_numeric(table[label], errors="coerce"), values, rtol=1e-6, atol=0)
    }


def _optics_groups(given: Micrographs) -> tuple[pd.DataFrame, np.ndarray]:
    """The user's groups, or else one for each microscope, and each micrograph's number."""
    rows, in_use = given.groups.reindex(range(given.count)), _in_use(given)
    size, original = "rlnMicrographPixelSize", "rlnMicrographOriginalPixelSize"
    binning = np.ones(given.count)
    if size in rows and original in rows:
        stated, before = (pd.to_numeric(rows[k], errors="coerce") for k in (size, original))
        binning = np.where((stated > 0) & (before > 0), stated / before, 1)
    restated = _restated(rows, given)
    ours: dict[str, Any] = {"rlnOpticsGroupName": "", "rlnOpticsGroup": 0, size: in_use[size]}
    ours |= {original: (in_use[size] / binning).round(6), **in_use}
    restated |= {original: ours[original]} if size in restated else {}
    rows = rows.assign(**{k: v for k, v in ours.items() if k not in rows}, **restated)
    group = rows.groupby(list(rows), dropna=False).ngroup().to_numpy()
    optics = rows.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    numbers = pd.to_numeric(optics["rlnOpticsGroup"], errors="coerce")
    if numbers.duplicated().any() or not (numbers > 0).all():  # Tables were joined, or had none.
        optics["rlnOpticsGroup"] = np.arange(len(optics)) + 1
    names, numbered = optics["rlnOpticsGroupName"], optics["rlnOpticsGroup"].astype(str)
    names = names.mask(names == "", "opticsGroup" + numbered)
    optics["rlnOpticsGroupName"] = names.mask(names.duplicated(), names + "_" + numbered)
    return optics, optics["rlnOpticsGroup"].to_numpy()[group]


def star_text(optics: pd.DataFrame, name: str, table: pd.DataFrame) -> str:
    return "".join([*format_block("optics", optics), *format_block(name, table)])

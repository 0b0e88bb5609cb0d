"""A picking as RELION's tables, from which `relion_preprocess` can extract the particles again."""

import numpy as np
import pandas as pd

from napari_graphwire.io.micrograph_tables import NAME
from napari_graphwire.io.star import format_block
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.tilt import tilt_deg

_XY = ["rlnCoordinateX", "rlnCoordinateY"]
_NO_RINGS = 999.0  # angstroms, so that a selection by resolution leaves such a fit out


def micrographs_star(picking: Picking) -> str:
    """The text of micrographs_ctf.star, for the micrographs in use."""
    table, optics = _tables(picking)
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
    values = np.column_stack(
        [given.voltage_kv, given.spherical_aberration_mm, given.amplitude_contrast]
    )
    groups, group = np.unique(values, axis=0, return_inverse=True)
    numbers = np.arange(len(groups)) + 1
    optics = pd.DataFrame(
        {
            "rlnOpticsGroupName": [f"opticsGroup{number}" for number in numbers],
            "rlnOpticsGroup": numbers,
            "rlnMicrographPixelSize": given.pixel_size,
            "rlnMicrographOriginalPixelSize": given.pixel_size,
            "rlnVoltage": groups[:, 0],
            "rlnSphericalAberration": groups[:, 1],
            "rlnAmplitudeContrast": groups[:, 2],
        }
    )
    table = pd.DataFrame({NAME: given.names, "rlnOpticsGroup": group.ravel() + 1})
    if ctf:
        table["rlnDefocusU"], table["rlnDefocusV"] = ctf.defocus_u_angstrom, ctf.defocus_v_angstrom
        table["rlnDefocusAngle"], table["rlnPhaseShift"] = (
            ctf.defocus_angle_deg,
            ctf.phase_shift_deg,
        )
    return table, optics


def star_text(optics: pd.DataFrame, name: str, table: pd.DataFrame) -> str:
    return "".join([*format_block("optics", optics), *format_block(name, table)])

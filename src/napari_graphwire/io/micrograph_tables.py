"""RELION's tables of micrographs, versions 3.0 to 5."""

from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import text_start
from napari_graphwire.io.micrograph_files import MOTION_ADVICE
from napari_graphwire.io.relion import CTF_COLUMNS, Columns
from napari_graphwire.io.star import read_blocks

NAME = "rlnMicrographName"
_MOVIE = "rlnMicrographMovieName"
_OF_PARTICLES = ("rlnImageName", "rlnCoordinate", "rlnAngle", "rlnMicrographCoordinates", "rlnTomo")
_LEAST_DEFOCUS = 100.0  # angstroms; a smaller number is in another unit


def lists_micrographs(path: Path) -> bool:
    """Whether a STAR file lists micrographs or movies and no particles, judged by its start."""
    labels = [word[1:] for word in text_start(path).split() if word.startswith("_rln")]
    return bool({NAME, _MOVIE} & {label.partition("#")[0] for label in labels}) and not any(
        label.startswith(_OF_PARTICLES) for label in labels
    )


def read_micrograph_columns(path: Path) -> Columns:
    """The table of micrographs and the optics table, without looking for the files."""
    blocks = read_blocks(path)
    listings = [block for block in blocks if NAME in block.labels]
    if not listings and any(_MOVIE in block.labels for block in blocks):
        raise GraphwireError(f"{path} lists movies, and each needs summing. {MOTION_ADVICE}")
    if not listings:
        raise GraphwireError(
            f"{path} has no {NAME} column, so it lists no micrographs. Choose the "
            "micrographs_ctf.star of a CtfFind job, or corrected_micrographs.star."
        )
    if listings[1:]:
        raise GraphwireError(
            f"{path} has several tables of micrographs. Keep each in its own file, and open the "
            "files together."
        )
    if not listings[0].rows:
        raise GraphwireError(f"{path} holds no micrographs: its table is empty. Choose another.")
    groups = next((b for b in blocks if b.name.lower() == "optics" and b.rows), None)
    return Columns(listings[0].table(), groups.table() if groups else pd.DataFrame(), path)


def stated_optics(columns: Columns) -> dict[str, np.ndarray]:
    """(count,) arrays of what the table has of the pixel size, voltage, Cs and contrast."""
    keys = ("voltage_kv", "spherical_aberration_mm", "amplitude_contrast")
    optics = {key: columns.numbers(CTF_COLUMNS[key]) for key in keys if CTF_COLUMNS[key] in columns}
    # Not rlnMicrographOriginalPixelSize, which is the movie's before any binning.
    if "rlnMicrographPixelSize" in columns:
        sizes = columns.numbers("rlnMicrographPixelSize")
    elif columns.has(["rlnDetectorPixelSize", "rlnMagnification"]):
        magnification = columns.numbers("rlnMagnification")
        sizes = 1e4 * columns.numbers("rlnDetectorPixelSize")
        sizes /= np.where(magnification > 0, magnification, np.inf)
    else:
        return optics
    return optics | {"pixel_size": np.where(sizes > 0, sizes, np.nan)}


def stated_defoci(columns: Columns, warnings: list[str]) -> dict[str, np.ndarray]:
    """(count,) arrays under the names of `Ctf`'s fields, NaN for a micrograph without a fit."""
    if "rlnDefocusU" not in columns:
        return {}
    u = columns.numbers("rlnDefocusU", allow_nan=True)
    v, angle, phase = (
        columns.numbers(label, allow_nan=True) if label in columns else default
        for label, default in (("rlnDefocusV", u), ("rlnDefocusAngle", 0), ("rlnPhaseShift", 0))
    )
    fitted = np.isfinite(u + v + angle + phase) & ((u != 0) | (v != 0))
    if fitted.any() and (typical := np.median(u[fitted])) < _LEAST_DEFOCUS:
        warnings.append(
            f"rlnDefocusU is typically {typical:g}. A defocus must be in Å, with underfocus "
            "positive, as in 15000, so the table's are not used."
        )
        return {}
    keys = ("defocus_u_angstrom", "defocus_v_angstrom", "defocus_angle_deg", "phase_shift_deg")
    values = (np.where(fitted, each, np.nan) for each in (u, v, angle, phase))
    return dict(zip(keys, values, strict=True))

"""What RELION's columns mean: pixel size, CTF, poses and origins from a particle table."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import poses_from_euler
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.io.scale import PIXEL_SIZE_TOLERANCE, Scale, scale_of
from napari_graphwire.io.stack import FileStack

ANGLES = ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]
ORIGINS_ANGSTROM = ["rlnOriginXAngst", "rlnOriginYAngst"]
ORIGINS_PIXELS = ["rlnOriginX", "rlnOriginY"]
NO_ANGLE = -999.0
CTF_COLUMNS = {
    "defocus_u_angstrom": "rlnDefocusU",
    "defocus_v_angstrom": "rlnDefocusV",
    "defocus_angle_deg": "rlnDefocusAngle",
    "voltage_kv": "rlnVoltage",
    "spherical_aberration_mm": "rlnSphericalAberration",
    "amplitude_contrast": "rlnAmplitudeContrast",
    "phase_shift_deg": "rlnPhaseShift",
}
PHASE_FLIPPED = "rlnCtfDataArePhaseFlipped"
PREMULTIPLIED = "rlnCtfDataAreCtfPremultiplied"
INPUT_NAME = "graphwireInputName"
NO_PIXEL_SIZE = "graphwirePixelSizeUnknown"
"""Marks a pixel size of 1 that is there only because RELION requires a number."""
NO_MICROSCOPE = "graphwireMicroscopeUnknown"
"""Marks a voltage, Cs and amplitude contrast that are there for the same reason."""
_LEAST_DEFOCUS = 100.0  # angstroms; a smaller number is in another unit


@dataclass(frozen=True)
class Columns:
    """A file's metadata. A particle's value is in its own row, or else in its optics group's."""

    table: pd.DataFrame
    optics: pd.DataFrame
    source: str | Path
    star_blocks: str = ""
    cs_fields: dict[str, tuple[str, tuple[int, ...]]] = field(default_factory=dict)

    def __contains__(self, label: str) -> bool:
        return label in self.table or label in self.optics

    def has(self, labels: list[str]) -> bool:
        return all(label in self for label in labels)

    def numbers(self, label: str, allow_nan: bool = False) -> np.ndarray:
        own = label in self.table
        column = (self.table if own else self.optics)[label]
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        for row in np.flatnonzero(~np.isfinite(values)):
            if not (allow_nan and str(column.iloc[row]).lower() in ("nan", "-nan", "<na>")):
                raise GraphwireError(
                    f"Row {row + 1} of {'' if own else 'the optics table in '}{self.source} has "
                    f"'{column.iloc[row]}' for {label}, which is not a finite number. "
                    "Correct or remove the row."
                )
        return values if own else values[self.optics_rows()]

    def matrix(self, labels: list[str]) -> np.ndarray:
        """(count, labels) numbers, where NaN stands for an unknown value."""
        return np.stack([self.numbers(label, allow_nan=True) for label in labels], axis=1)

    def optics_rows(self) -> np.ndarray:
        """(count,) each particle's row in the optics table."""
        if "rlnOpticsGroup" not in self.table or "rlnOpticsGroup" not in self.optics:
            if len(self.optics) == 1:
                return np.zeros(len(self.table), int)
            raise GraphwireError(
                f"{self.source} has {len(self.optics)} optics groups and does not say which "
                "particle is in which. Add rlnOpticsGroup to both tables."
            )
        groups = pd.Index(pd.to_numeric(self.optics["rlnOpticsGroup"], errors="coerce"))
        if groups.has_duplicates:
            raise GraphwireError(
                f"The optics table in {self.source} lists group {groups[groups.duplicated()][0]} "
                "twice. Give each group its own number."
            )
        rows = groups.get_indexer(self.numbers("rlnOpticsGroup"))
        for row in np.flatnonzero(rows < 0)[:1]:
            raise GraphwireError(
                f"Row {row + 1} of {self.source} is in optics group "
                f"{self.table['rlnOpticsGroup'].iloc[row]}, which the optics table lacks. "
                "Add the group, or correct the row."
            )
        return rows


def particles_from_columns(
    columns: Columns, images: FileStack, warnings: list[str], given_size: float | None = None
) -> Particles:
    """Interpret a table whose rows are `images`. Its image names become full paths.

    `given_size` is the user's pixel size, which settles what the table's shifts mean.
    """
    if len(columns.optics):
        columns.optics_rows()
    stated, table_box = read_pixel_size(columns, warnings), _table_box(columns, images)
    scale = scale_of(stated, table_box, images.files, given_size, warnings)
    if not scale.pixel_size and not given_size and "rlnMicrographPixelSize" in columns:
        scale = _micrographs_scale(columns, warnings)
    origins = read_origins(columns, scale, warnings)
    table = columns.table.copy()
    given = table["rlnImageName"].tolist() if "rlnImageName" in table else None
    names = _full_names(images, given)
    if given and names != given and INPUT_NAME not in table:
        table[INPUT_NAME] = given
    table["rlnImageName"] = names
    return Particles(
        images=images,
        pixel_size=scale.pixel_size,
        ctf=read_ctf(columns, warnings),
        poses=read_poses(columns),
        origins=origins,
        table=table,
        optics=columns.optics,
        warnings=tuple(warnings),
        star_blocks=columns.star_blocks,
        cs_fields=columns.cs_fields,
    )


def _table_box(columns: Columns, images: FileStack) -> float | None:
    """The first that differs from the stacks', if any does."""
    for label in ("rlnImageSize", "blob/shape_0"):
        if label in columns and len(sizes := (boxes := columns.numbers(label))[boxes > 0]):
            return float(sizes[(sizes != images.shape[-1]).argmax()])
    return None


def _micrographs_scale(columns: Columns, warnings: list[str]) -> Scale:
    size = float(np.median(columns.numbers("rlnMicrographPixelSize")))
    if size <= 0:
        return Scale(None, None)
    warnings.append(
        f"The pixel size of {size:g} Å is rlnMicrographPixelSize, as the particles have none of "
        "their own. If they were binned, set the pixel size."
    )
    return Scale(size, size)


def _full_names(images: FileStack, given: list[str] | None) -> list[str]:
    """`rlnImageName` values that resolve from any folder, in the form of the `given` ones."""
    paths = [_as_text(file.path) for file in images.files]
    pairs = zip(images.index.tolist(), images.file_of.tolist(), strict=True)
    if given is None:
        # RELION takes any other suffix for a volume, unless the name ends in this hint.
        paths = [path + ":mrcs" * path.endswith((".mrc", ".map", ".st")) for path in paths]
        return [f"{index + 1:06d}@{paths[file]}" for index, file in pairs]
    return [
        f"{index + 1:06d}@" * ("@" in old) + paths[file] + ":mrcs" * old.endswith(":mrcs")
        for (index, file), old in zip(pairs, given, strict=True)
    ]


def read_pixel_size(columns: Columns, warnings: list[str]) -> float | None:
    if "rlnImagePixelSize" in columns:
        sizes = columns.numbers("rlnImagePixelSize")
    elif columns.has(["rlnDetectorPixelSize", "rlnMagnification"]):
        detector_angstrom = 1e4 * columns.numbers("rlnDetectorPixelSize")
        magnification = columns.numbers("rlnMagnification")
        sizes = detector_angstrom / np.where(magnification > 0, magnification, np.inf)
    elif "rlnPixelSize" in columns:
        sizes = columns.numbers("rlnPixelSize")
    else:
        return None
    if np.all(sizes <= 0) or np.all(_flags(columns, NO_PIXEL_SIZE) & (sizes == 1)):
        return None
    for row in np.flatnonzero(abs(sizes - sizes[0]) > PIXEL_SIZE_TOLERANCE * sizes[0])[:1]:
        raise GraphwireError(
            f"Row {row + 1} of {columns.source} has a pixel size of {sizes[row]:g} Å and row 1 has "
            f"{sizes[0]:g} Å. Extract all particles at one pixel size, or run each size alone."
        )
    # RELION takes a map only at the pixel size of the first optics group.
    first = columns.optics_rows().argmin() if "rlnImagePixelSize" in columns.optics else None
    size = float(f"{np.median(sizes) if first is None else sizes[first]:.7g}")
    if np.ptp(sizes) > 1e-4 * size:
        warnings.append(
            f"Pixel sizes range from {sizes.min():g} to {sizes.max():g} Å; {size:g} Å is used."
        )
    return size


def read_ctf(columns: Columns, warnings: list[str]) -> Ctf | None:
    if not any(label.startswith("rlnDefocus") for label in columns.table):
        return None
    optional = ("rlnDefocusV", "rlnDefocusAngle", "rlnPhaseShift")
    missing = [x for x in CTF_COLUMNS.values() if x not in columns and x not in optional]
    if _flags(columns, NO_MICROSCOPE).any():
        warnings.append(
            "The CTF is not corrected, because the voltage, Cs and amplitude contrast are "
            f"placeholders. Put in the true values, and remove {NO_MICROSCOPE}."
        )
        return None
    if missing:
        warnings.append(
            f"The CTF is not corrected, because the input lacks {', '.join(missing)}. A written "
            "STAR file has placeholders for the microscope, so use it without --ctf."
        )
        return None
    values = {name: columns.numbers(x) for name, x in CTF_COLUMNS.items() if x in columns}
    values.setdefault("defocus_v_angstrom", values["defocus_u_angstrom"])  # as RELION does
    for name in ("defocus_angle_deg", "phase_shift_deg"):
        values.setdefault(name, np.zeros(len(columns.table)))
    if not values["defocus_u_angstrom"].any() and not values["defocus_v_angstrom"].any():
        warnings.append("The CTF is not corrected, because every defocus is 0.")
        return None
    if (typical := np.median(values["defocus_u_angstrom"])) < _LEAST_DEFOCUS:
        warnings.append(
            f"rlnDefocusU is typically {typical:g}. A defocus must be in Å, with underfocus "
            "positive, as in 15000. Correct the table, or the map will be wrong."
        )
    for name, valid, meaning in (
        ("voltage_kv", values["voltage_kv"] > 0, "a positive number of kilovolts"),
        ("amplitude_contrast", abs(values["amplitude_contrast"] - 0.5) <= 0.5, "from 0 to 1"),
    ):
        for row in np.flatnonzero(~valid)[:1]:
            raise GraphwireError(
                f"Row {row + 1} of {columns.source} has {values[name][row]:g} for "
                f"{CTF_COLUMNS[name]}. It must be {meaning}."
            )
    premultiplied = _flags(columns, PREMULTIPLIED)
    flipped = premultiplied | _flags(columns, PHASE_FLIPPED)
    for row in np.flatnonzero(flipped != flipped[0])[:1]:
        raise GraphwireError(
            f"Of rows 1 and {row + 1} of {columns.source}, only one is phase flipped or "
            "premultiplied by its CTF. Extract all particles in the same way."
        )
    if premultiplied.any():
        warnings.append(
            "The images are premultiplied by their CTF and are treated as phase flipped: "
            "the signs are right, but low frequencies come out weak."
        )
    return Ctf(**values, phase_flipped=bool(flipped[0]))


def read_poses(columns: Columns) -> np.ndarray | None:
    """None where the angles are absent or placeholders, as after picking or 2D classification."""
    if not columns.has(ANGLES):
        return None
    angles = columns.matrix(ANGLES)
    known = np.all(np.isfinite(angles) & (angles != NO_ANGLE), axis=1)
    if not angles[known, :2].any():
        return None
    poses = np.full((len(angles), 3, 3), np.nan)
    poses[known] = poses_from_euler(angles[known])
    return poses


def read_origins(columns: Columns, scale: Scale, warnings: list[str]) -> np.ndarray | None:
    """(count, 2) in the stacks' pixels."""
    if columns.has(ORIGINS_ANGSTROM) and scale.per_pixel:
        return np.nan_to_num(columns.matrix(ORIGINS_ANGSTROM)) / scale.per_pixel
    if columns.has(ORIGINS_PIXELS):
        return np.nan_to_num(columns.matrix(ORIGINS_PIXELS)) / scale.binning
    if columns.has(ORIGINS_ANGSTROM):
        warnings.append("The input's shifts are in angstroms with no pixel size, and are ignored.")
    return None


def _as_text(path: Path) -> str:
    """The path as a UTF-8 file must spell it, whatever the locale."""
    raw = path.as_posix().encode("utf-8", "surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        raise GraphwireError(
            f"The path {raw.decode(errors='replace')} is not valid UTF-8. Rename it."
        ) from error


def _flags(columns: Columns, label: str) -> np.ndarray:
    return columns.numbers(label) != 0 if label in columns else np.zeros(len(columns.table), bool)

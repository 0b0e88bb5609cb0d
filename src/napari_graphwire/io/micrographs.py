"""Micrographs and their optics, from files, a folder or RELION's table. No pixels are read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.exposures import lesser_sums, previews
from napari_graphwire.io.files import absolute, as_typed, format_suffix, read_start
from napari_graphwire.io.locate import find_stacks
from napari_graphwire.io.merge import stacked
from napari_graphwire.io.micrograph_files import (
    MOTION_ADVICE,
    TIFF_SUFFIXES,
    micrograph_header,
    read_micrograph,
    refuse_movie,
)
from napari_graphwire.io.micrograph_tables import (
    NAME,
    lists_micrographs,
    read_micrograph_columns,
    stated_defoci,
    stated_optics,
)
from napari_graphwire.io.scale import PIXEL_SIZE_TOLERANCE
from napari_graphwire.io.stack import micrograph_text

__all__ = ["Micrographs", "OpticsError", "is_micrographs", "read_micrograph", "read_micrographs"]

_FOLDER_SUFFIXES = (".mrc", *TIFF_SUFFIXES, ".eer")
_LARGEST_BOX = 800  # pixels; one image that is larger is not a particle
_SMALLEST_SIDE = 256  # nor is one of this size that is oblong, or one of several .mrc files
_DEFAULT_AMPLITUDE_CONTRAST = 0.1
# For each of the optics: its name, its flag, its unit and the values that a microscope can have.
_OPTICS = {
    "pixel_size": ("pixel size", "--pixel-size", " in Å", 0.05, 100.0),
    "voltage_kv": ("voltage", "--voltage", " in kV", 10.0, 3000.0),
    "spherical_aberration_mm": ("spherical aberration", "--cs", " in mm", -1.0, 20.0),
    "amplitude_contrast": ("amplitude contrast", "--amplitude-contrast", "", 0.0, 1.0),
}

_PER_MICROGRAPH = "voltage_kv", "spherical_aberration_mm", "amplitude_contrast"
_TABLES = "columns", "groups"
_DEFOCUS = "defocus_u_angstrom", "defocus_v_angstrom", "defocus_angle_deg", "phase_shift_deg"


_LISTED_AGAIN = "are listed again. Each is used once"
_LESSER_SUMS = (
    "are further sums, previews or power spectra of an exposure, and are left out. Each exposure "
    "is used once, with dose weighting if it has such a sum"
)
_PREVIEWS = "are far smaller than the micrographs, as previews are, and are left out"


class _Listed(NamedTuple):
    """For each micrograph its path, name and stated optics, and its `Micrographs.columns` and
    `groups`.
    """

    rows: pd.DataFrame
    columns: pd.DataFrame
    groups: pd.DataFrame


class OpticsError(GraphwireError):
    """Optics that are missing or impossible. `keywords` are those of `read_micrographs`."""

    def __init__(self, message: str, *flags: str) -> None:
        super().__init__(message)
        self.keywords = tuple(flag.removeprefix("--").replace("-", "_") for flag in flags)


@dataclass(frozen=True, eq=False)
class Micrographs:
    """Where the micrographs are and how they were taken. Every array has shape (count,).

    Attributes:
        paths: Absolute.
        names: As the table spelled them, or else the paths.
        pixel_size: Angstroms.
        ctf: One row for each micrograph, if the input has a defocus for all of them. It is NaN
            for any that were added later without one.
        sources: The files or folders that the user named.
        warnings: What the reader noticed, in plain words.
        columns, groups: Each one's row in the user's table, and its optics group's, as they came.
            They have no columns if there was no such table.
    """

    paths: tuple[Path, ...]
    names: tuple[str, ...]
    pixel_size: float
    voltage_kv: np.ndarray
    spherical_aberration_mm: np.ndarray
    amplitude_contrast: np.ndarray
    ctf: Ctf | None = None
    sources: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def count(self) -> int:
        return len(self.paths)

    def has_defocus(self, index: int) -> bool:
        return self.ctf is not None and not np.isnan(self.ctf.defocus_u_angstrom[index])

    def optics(self, index: int) -> tuple[float, ...]:
        """The pixel size, voltage, Cs and amplitude contrast of one, and any CTF that it has."""
        arrays = [getattr(self, name) for name in _PER_MICROGRAPH]
        arrays += [getattr(self.ctf, name) for name in _DEFOCUS if self.has_defocus(index)]
        return self.pixel_size, *(float(values[index]) for values in arrays)

    def part(self, rows: Sequence[int] | np.ndarray) -> Self:
        rows = np.asarray(rows, int)
        changes: dict[str, Any] = {name: getattr(self, name)[rows] for name in _PER_MICROGRAPH}
        paths, names = tuple(self.paths[i] for i in rows), tuple(self.names[i] for i in rows)
        changes |= {k: getattr(self, k).reindex(rows).reset_index(drop=True) for k in _TABLES}
        ctf = self.ctf and self.ctf.part(rows)
        return replace(self, paths=paths, names=names, ctf=ctf, **changes)

    def at(self, paths: Sequence[Path]) -> Self:
        """Moved there. A name that still leads to its file from a project's folder stays."""
        names = tuple(
            name if old == path or path.as_posix().endswith(f"/{name}") else path.as_posix()
            for name, old, path in zip(self.names, self.paths, paths, strict=True)
        )
        return replace(self, paths=tuple(paths), names=names)

    def joined(self, more: Self) -> Self:
        """With `more` after its own, at its own pixel size."""
        both = self, more
        optics: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in both]) for name in _PER_MICROGRAPH
        }
        defoci: dict[str, Any] = {
            name: np.concatenate(
                [getattr(each.ctf, name, np.full(each.count, lacking)) for each in both]
            )
            for name, lacking in zip(_DEFOCUS, (np.nan, np.nan, np.nan, 0.0), strict=True)
        }
        tables: dict[str, Any] = {
            name: stacked([getattr(each, name).reindex(range(each.count)) for each in both])
            for name in _TABLES
        }
        return replace(
            self,
            **tables,
            paths=self.paths + more.paths,
            names=self.names + more.names,
            ctf=Ctf(**defoci, **optics) if self.ctf or more.ctf else None,
            sources=tuple(dict.fromkeys(self.sources + more.sources)),
            warnings=tuple(dict.fromkeys(self.warnings + more.warnings)),
            **optics,
        )


def is_micrographs(paths: Sequence[Path]) -> bool:
    """Whether these are for `read_micrographs`, which includes the movies that it refuses.

    Broken files have no say, so that one among many does not make particles of the rest.
    """
    verdicts = (_is_micrographs(as_typed(path), len(paths) > 1) for path in paths)
    first = next((verdict for verdict in verdicts if verdict is not None), False)
    return first and False not in verdicts


def read_micrographs(
    paths: str | os.PathLike | Sequence[str | os.PathLike],
    datadir: str | os.PathLike | None = None,
    pixel_size: float | None = None,
    voltage: float | None = None,
    cs: float | None = None,
    amplitude_contrast: float | None = None,
    like: Micrographs | None = None,
) -> Micrographs:
    """Open micrographs without reading their pixels. A broken one fails only when it is read.

    Args:
        paths: MRC or TIFF files, folders of them, or STAR files that list them.
        datadir: Where to look first for the files that a table names.
        pixel_size, voltage, cs, amplitude_contrast: In angstroms, kilovolts and millimetres. They
            override the table, which overrides the headers.
        like: Earlier micrographs of the same collection, whose optics serve where none are given.
    """
    sources = tuple(map(as_typed, [paths] if isinstance(paths, str | os.PathLike) else paths))
    if not sources:
        raise GraphwireError("No input was given. Choose micrographs, or a folder of them.")
    folder = absolute(datadir) if datadir else None
    if folder and not folder.is_dir():
        raise GraphwireError(f"The data folder {folder} does not exist. Check the path.")
    warnings: list[str] = []
    listed = [_listed(source, folder, warnings) for source in sources]
    rows = pd.concat([each.rows for each in listed], ignore_index=True)
    rows = _without(rows, rows["path"].map(os.path.realpath).duplicated(), _LISTED_AGAIN, warnings)
    rows = _without(rows, lesser_sums(rows["path"].tolist()), _LESSER_SUMS, warnings)
    sides, in_headers = _headers(rows["path"].tolist())
    is_preview = previews(sides, in_headers)
    rows, in_headers = _without(rows, is_preview, _PREVIEWS, warnings), in_headers[~is_preview]
    given = dict(zip(_OPTICS, (pixel_size, voltage, cs, amplitude_contrast), strict=True))
    optics = _optics(rows, given, in_headers, like, warnings)
    size = _one_pixel_size(optics.pop("pixel_size"), rows["name"].tolist())
    return Micrographs(
        paths=tuple(rows["path"]),
        names=tuple(rows["name"]),
        pixel_size=size,
        **optics,
        ctf=_ctf(rows, optics, warnings),
        sources=sources,
        warnings=tuple(warnings),
        columns=stacked([each.columns for each in listed]).iloc[rows.index].reset_index(drop=True),
        groups=stacked([each.groups for each in listed]).iloc[rows.index].reset_index(drop=True),
    )


def _is_micrographs(path: Path, is_one_of_many: bool = False) -> bool | None:
    """None for a file that cannot be read."""
    suffix = format_suffix(path)
    try:
        if path.is_dir():
            is_result = (path / "project.json").exists() or (
                path / "project/checkpoint.json"
            ).exists()
            return not is_result and any(map(_is_image_or_movie, folder_files(path)))
        if suffix == ".star":
            return lists_micrographs(path)
        if suffix in (*TIFF_SUFFIXES, ".eer"):
            return bool(read_start(path))
        if suffix not in (".mrc", ".mrcs"):
            return False
        shape, _ = micrograph_header(path)
    except (GraphwireError, OSError):
        return None
    frames, height, width = shape
    may_be_a_box = height == width and not (is_one_of_many and suffix == ".mrc")
    large = width > _LARGEST_BOX if may_be_a_box else min(height, width) >= _SMALLEST_SIDE
    return large if frames == 1 else bool(micrograph_text(shape))


def _is_image_or_movie(path: Path) -> bool:
    return _frames(path) == 1 or bool(_is_micrographs(path))


def _frames(path: Path) -> int | None:
    try:
        return micrograph_header(path)[0][0]
    except GraphwireError:
        return None


def folder_files(folder: Path) -> list[Path]:
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise GraphwireError(
            f"Cannot read {folder}: {error.strerror}. Check its permissions."
        ) from error
    return [p for p in files if format_suffix(p) in _FOLDER_SUFFIXES and p.name[0] != "."]


def _listed(source: Path, datadir: Path | None, warnings: list[str]) -> _Listed:
    if source.is_dir():
        paths = _folder_micrographs(source, warnings)
    elif format_suffix(source) == ".star":
        return _table_rows(source, datadir, warnings)
    elif not source.exists():
        raise GraphwireError(f"{source} does not exist. Check the path.")
    elif format_suffix(source) in (*_FOLDER_SUFFIXES, ".mrcs"):
        paths = [source]
    else:
        raise GraphwireError(
            f"{source} is not a micrograph. Choose MRC or TIFF files, a folder of them, or "
            "RELION's micrographs.star."
        )
    rows = pd.DataFrame([{"path": path, "name": str(path)} for path in map(absolute, paths)])
    return _Listed(rows, rows[[]], rows[[]])


def _folder_micrographs(folder: Path, warnings: list[str]) -> list[Path]:
    """Without a few movies or maps among them."""
    files = folder_files(folder)
    if not files:
        raise GraphwireError(
            f"{folder} holds no MRC or TIFF files. Choose the folder that has the micrographs."
        )
    stacks = {path for path in files if format_suffix(path) == ".eer" or (_frames(path) or 0) > 1}
    if not stacks or 2 * len(stacks) > len(files):  # A gain reference is no reason to go on.
        return files
    warnings.append(
        f"{len(stacks):,} of the files in {folder.name}, such as {min(stacks).name}, are movies, "
        "stacks or maps, and are left out."
    )
    return [path for path in files if path not in stacks]


def _table_rows(table: Path, datadir: Path | None, warnings: list[str]) -> _Listed:
    columns = read_micrograph_columns(table)
    names = columns.table[NAME].tolist()
    try:
        paths, noted = find_stacks(names, table, datadir)
    except GraphwireError as error:
        raise GraphwireError(str(error).replace("the stack ", "the micrograph ", 1)) from None
    warnings += [text.replace("the stacks ", "the micrographs ", 1) for text in noted]
    values = stated_optics(columns) | stated_defoci(columns, warnings)
    groups = (
        columns.optics.iloc[columns.optics_rows()] if len(columns.optics) else columns.table[[]]
    )
    rows = pd.DataFrame({"path": paths, "name": names, **values})
    return _Listed(rows, columns.table, groups.reset_index(drop=True))


def _without(rows: pd.DataFrame, is_out: Any, why: str, warnings: list[str]) -> pd.DataFrame:
    if is_out.any():
        example = rows["path"][is_out].iloc[0].name
        warnings.append(f"{is_out.sum():,} of the files, such as {example}, {why}.")
    return rows[~is_out]


def _headers(paths: list[Path]) -> tuple[np.ndarray, np.ndarray]:
    """(count,) longer sides and pixel sizes; 0 if unreadable, NaN if unknown. Refuses movies."""
    (sides, sizes), errors = np.zeros((2, len(paths))), []
    for row, path in enumerate(paths):
        if format_suffix(path) == ".eer":
            raise GraphwireError(f"{path} is a movie in EER format. {MOTION_ADVICE}")
        try:
            (frames, *shape), size = micrograph_header(path)
        except GraphwireError as error:
            errors.append(error)
            continue
        refuse_movie(path, frames)
        sides[row] = max(shape)
        sizes[row] = size if size and size != 1 else np.nan  # Programs write 1 for unknown.
    if len(errors) == len(paths):
        raise errors[0]
    return sides, sizes


def _optics(
    rows: pd.DataFrame,
    given: dict[str, float | None],
    in_headers: np.ndarray,
    like: Micrographs | None,
    warnings: list[str],
) -> dict[str, np.ndarray]:
    optics = {}
    for key, value in given.items():
        stated = np.array(rows[key], float) if key in rows else np.full(len(rows), np.nan)
        optics[key] = stated if value is None else np.full(len(rows), float(value))
    known = in_headers[in_headers > 0]
    if len(known):
        typical = np.median(known)
        sizes = optics["pixel_size"]
        from_header = np.isnan(sizes)
        sizes[from_header] = np.where(in_headers > 0, in_headers, typical)[from_header]
        if given["pixel_size"] is None and abs(sizes[0] / typical - 1) > PIXEL_SIZE_TOLERANCE:
            warnings.append(
                f"The table's pixel size of {sizes[0]:g} Å is used, though the headers say "
                f"{typical:g} Å. If they are right, set the pixel size."
            )
    for key, values in optics.items() if like else ():
        values[np.isnan(values)] = np.ravel(getattr(like, key))[-1]
    contrast = optics["amplitude_contrast"]
    contrast[np.isnan(contrast)] = _DEFAULT_AMPLITUDE_CONTRAST
    missing = [_OPTICS[key] for key, values in optics.items() if np.isnan(values).any()]
    if missing:
        wanted = [f"the {name}{unit} ({flag})" for name, flag, unit, _, _ in missing]
        listed = " and ".join(filter(None, [", ".join(wanted[:-1]), wanted[-1]]))
        raise OpticsError(
            f"The micrographs do not say how they were taken. Give {listed}, or open a "
            "micrographs.star that has the optics.",
            *(flag for _, flag, *_ in missing),
        )
    for key, values in optics.items():
        name, flag, unit, low, high = _OPTICS[key]
        for value in values[(values < low) | (values > high)][:1]:
            raise OpticsError(
                f"The {name} is {value:g}, and must be from {low:g} to {high:g}{unit}. Give the "
                f"right one ({flag}).",
                flag,
            )
    return optics


def _one_pixel_size(sizes: np.ndarray, names: list[str]) -> float:
    for row in np.flatnonzero(abs(sizes - sizes[0]) > PIXEL_SIZE_TOLERANCE * sizes[0])[:1]:
        raise OpticsError(
            f"{names[row]} has a pixel size of {sizes[row]:g} Å and {names[0]} has {sizes[0]:g} Å. "
            "Run each size alone or, if they are really the same, give it (--pixel-size).",
            "--pixel-size",
        )
    return float(f"{np.median(sizes):.7g}")


def _ctf(rows: pd.DataFrame, optics: dict[str, np.ndarray], warnings: list[str]) -> Ctf | None:
    if "defocus_u_angstrom" not in rows:
        return None
    if lacking := rows["defocus_u_angstrom"].isna().sum():
        warnings.append(
            f"{lacking:,} of the {len(rows):,} micrographs have no defocus, so the CTF of all is "
            "fitted."
        )
        return None
    defoci = {key: np.array(rows[key], float) for key in _DEFOCUS}
    return Ctf(**defoci, **optics, phase_flipped=False)

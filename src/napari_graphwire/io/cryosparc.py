"""cryoSPARC's particle tables (.cs), to and from RELION's columns."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import euler_from_poses, in_plane
from napari_graphwire.core.particles import Particles
from napari_graphwire.io.files import format_suffix
from napari_graphwire.io.locate import stack_for_rows
from napari_graphwire.io.npy import read_records
from napari_graphwire.io.relion import (
    ANGLES,
    NO_ANGLE,
    ORIGINS_ANGSTROM,
    Columns,
    particles_from_columns,
)

Fields = dict[str, np.ndarray]

_SCALED = {
    "blob/psize_A": ("rlnImagePixelSize", 1),
    "ctf/accel_kv": ("rlnVoltage", 1),
    "ctf/cs_mm": ("rlnSphericalAberration", 1),
    "ctf/amp_contrast": ("rlnAmplitudeContrast", 1),
    "ctf/df1_A": ("rlnDefocusU", 1),
    "ctf/df2_A": ("rlnDefocusV", 1),
    "ctf/df_angle_rad": ("rlnDefocusAngle", 180 / np.pi),
    "ctf/phase_shift_rad": ("rlnPhaseShift", 180 / np.pi),
}
_COUNTED_FROM_ONE = {"ctf/exp_group_id": "rlnOpticsGroup", "alignments3D/split": "rlnRandomSubset"}
_TRANSLATED = {*_SCALED, "blob/path", "blob/idx"} | {
    f"alignments3D/{name}" for name in ("pose", "shift", "split")
}
# The rest of the group, as cryoSPARC's own refinements write it.
_ALIGNMENT_DEFAULTS = {
    **dict.fromkeys(["split", "class"], np.uint32(0)),
    **dict.fromkeys(["alpha", "class_posterior", "class_ess"], np.float32(1)),
    **dict.fromkeys(["error", "error_min", "resid_pow", "slice_pow", "image_pow"], np.float32(0)),
    **dict.fromkeys(["cross_cor", "weight", "pose_ess", "shift_ess"], np.float32(0)),
}


def read_cs(paths: Sequence[Path], datadir: Path | None, given_size: float | None) -> Particles:
    """Particles from the first file, with the other files' fields joined to it by uid."""
    columns = read_cs_columns(paths)
    index = columns.numbers("blob/idx").astype(np.int64)
    images, warnings = stack_for_rows(columns.table["blob/path"].tolist(), index, paths[0], datadir)
    if _class_groups(columns.cs_fields):
        warnings.append(
            "Each particle has the pose and shift of its likeliest class. The classes may not "
            "share one frame."
        )
    return particles_from_columns(columns, images, warnings, given_size)


def read_cs_columns(paths: Sequence[Path]) -> Columns:
    """Every field under its own name, after RELION's equivalents. Does not look for images."""
    path = paths[0]
    fields = _read_fields(path)
    if not len(next(iter(fields.values()))):
        raise GraphwireError(f"{path} holds no particles: its table is empty. Choose another file.")
    for other in paths[1:]:
        if not _join(fields, _read_fields(other)):
            raise GraphwireError(
                f"{other} does not list every particle of {path}. "
                "Choose the passthrough file of the same job."
            )
    if len(paths) == 1:
        _complete(fields, path)
    if "blob/path" not in fields or "blob/idx" not in fields:
        raise GraphwireError(
            f"{path} has no blob/path and blob/idx fields, so it lists no particle images. "
            "Keep the job's particles and passthrough .cs files in one folder, or open both."
        )
    try:
        return _columns(fields, path)
    except (ValueError, TypeError, IndexError) as error:
        raise GraphwireError(
            f"{path} has a field of the wrong type or shape ({error}). "
            "Export it again from cryoSPARC."
        ) from None


def _columns(fields: Fields, path: Path) -> Columns:
    own = {
        label: np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values
        for name, array in fields.items()
        for label, values in zip(
            _labels(name, array.shape[1:]), array.reshape(len(array), -1).T, strict=True
        )
    }
    layout = {name: (array.dtype.str, array.shape[1:]) for name, array in fields.items()}
    table = pd.DataFrame(_relion_columns(fields) | own)
    return Columns(table, pd.DataFrame(), path, cs_fields=layout)


def pair_passthroughs(paths: Sequence[Path]) -> list[list[Path]]:
    """Group .cs files: each table of particles, then the passthrough files that complete it."""
    if len(paths) == 1:
        return [list(paths)]
    tables = {path: _read_fields(path) for path in paths}
    groups: list[list[Path]] = []
    for path in sorted(paths, key=_is_passthrough):
        new = tables[path]
        completed = [
            group
            for group in groups
            if (_is_passthrough(path) or ("blob/path" in new) != ("blob/path" in tables[group[0]]))
            and _join(dict(tables[group[0]]), new)
        ]
        for group in completed:
            group.append(path)
        if not completed:
            groups.append([path])
    return groups


def completing_files(path: Path) -> list[Path]:
    """The files beside `path`, such as its passthrough, that are read with it unasked."""
    try:
        return _complete(_read_fields(path), path)
    except GraphwireError:
        return []


def rows_from_cs(particles: Particles) -> np.ndarray:
    """(count,) whether each particle came from a .cs file, among inputs of any kind."""
    has_cs = any(format_suffix(source) == ".cs" for source in particles.sources)
    if particles.cs_fields or not has_cs or "blob/path" not in particles.table:
        return np.full(particles.count, bool(particles.cs_fields))
    return (particles.table["blob/path"] != "").to_numpy(bool)


def translated_labels(particles: Particles) -> list[str]:
    """The table's cryoSPARC columns that RELION's columns replace."""
    layout = particles.cs_fields
    names = _TRANSLATED & layout.keys()
    return [label for name in names for label in _labels(name, layout[name][1])]


def fields_from_table(particles: Particles) -> Fields:
    """The fields of the .cs file that `particles` came from."""
    fields = {}
    for name, (kind, shape) in particles.cs_fields.items():
        values = particles.table[_labels(name, shape)].to_numpy().reshape(-1, *shape)
        is_text = np.dtype(kind).kind == "S"
        fields[name] = np.char.encode(values.astype(str)) if is_text else values.astype(kind)
    return fields


def with_alignments(
    fields: Fields, poses: np.ndarray, origins: np.ndarray, pixel_size: float
) -> Fields:
    """`fields` with these (n, 3, 3) poses and (n, 2) shifts in pixels; zeros stand for NaN."""
    known = np.isfinite(poses).all(axis=(1, 2))
    vectors = np.zeros((len(poses), 3), np.float32)
    if known.any():
        vectors[known] = Rotation.from_matrix(poses[known].astype(float)).inv().as_rotvec()
    absent = {
        f"alignments3D/{name}": np.full(len(poses), value)
        for name, value in _ALIGNMENT_DEFAULTS.items()
        if f"alignments3D/{name}" not in fields
    }
    return {
        **fields,
        **absent,
        "alignments3D/pose": vectors,
        "alignments3D/shift": np.nan_to_num(origins).astype(np.float32),
        "alignments3D/psize_A": np.full(len(poses), pixel_size, np.float32),
    }


def _labels(name: str, shape: Sequence[int]) -> list[str]:
    return [f"{name}_{i}" for i in range(int(np.prod(shape)))] if len(shape) else [name]


def _read_fields(path: Path) -> Fields:
    records = read_records(path)
    records = records.astype(records.dtype.newbyteorder("="), copy=False)
    return {name: records[name] for name in records.dtype.names or ()}


def _is_passthrough(path: Path) -> bool:
    return "passthrough" in path.name


def _complete(fields: Fields, path: Path) -> list[Path]:
    """Add the fields of the companions of `path`. Returns those that gave any."""
    used = []
    for other in _companions(path, has_images="blob/path" in fields):
        before = len(fields)
        with suppress(GraphwireError):
            _join(fields, _read_fields(other))
        used += [other] * (len(fields) > before)
    return used


def _companions(path: Path, has_images: bool) -> list[Path]:
    """Files beside `path`, and not of another job, that may hold its other fields; latest first."""
    others = [
        other
        for other in sorted(set(path.parent.glob("*.cs")) - {path}, reverse=True)
        if len({job for file in (path, other) for job in re.findall(r"J\d+", file.name)[:1]}) < 2
    ]
    if _is_passthrough(path) and not has_images:
        return others
    return [other for other in others if _is_passthrough(other)]


def _join(fields: Fields, other: Fields) -> bool:
    """Add the fields that only `other` has, if it lists every particle."""
    if "uid" not in fields or "uid" not in other:
        return False
    uids, first = np.unique(other["uid"], return_index=True)
    rows = pd.Index(uids).get_indexer(fields["uid"])
    if (rows < 0).any():
        return False
    fields.update({name: a[first[rows]] for name, a in other.items() if name not in fields})
    return True


def _class_groups(names: Collection[str]) -> list[str]:
    """The groups that hold several classes' alignments, unless there is a single one too."""
    groups = ["alignments3D_multi"]
    if "alignments_class_1/pose" in names:
        groups = sorted(
            {name.split("/")[0] for name in names if name.startswith("alignments_class_")}
        )
    needed = [
        f"{group}/{part}" for group in groups for part in ("pose", "shift", "class_posterior")
    ]
    return groups if "alignments3D/shift" not in names and set(needed) <= set(names) else []


def _of_likeliest_class(fields: Fields) -> Fields:
    """As `alignments3D`."""
    groups, count = _class_groups(fields), len(fields["blob/idx"])

    def by_class(part: str, *shape: int) -> np.ndarray:
        return np.hstack([fields[f"{group}/{part}"].reshape(count, -1, *shape) for group in groups])

    best = np.arange(count), np.nan_to_num(by_class("class_posterior")).argmax(axis=1)
    found = {"pose": by_class("pose", 3)[best], "shift": by_class("shift", 2)[best]}
    if all(f"{group}/psize_A" in fields for group in groups):
        sizes = by_class("psize_A")
        found["psize_A"] = sizes[best] if sizes.shape[1] > 1 else sizes[:, 0]
    return {f"alignments3D/{part}": values for part, values in found.items()}


def on_cryosparcs_axes(poses: np.ndarray, symmetry: str, back: bool = False) -> np.ndarray:
    """Poses on RELION's axes, for the same map on cryoSPARC's; or `back`.

    cryoSPARC has a 2-fold of Dn on y, and RELION on x. For even n both have one on either.
    """
    if not has_other_axes(symmetry):
        return poses
    return poses @ in_plane(np.array(np.pi / 2 if back else -np.pi / 2)).astype(poses.dtype)


def map_on_cryosparcs_axes(volume: np.ndarray, symmetry: str) -> np.ndarray:
    """The [z, y, x] map that goes with the poses of `on_cryosparcs_axes`."""
    if not has_other_axes(symmetry):
        return volume
    return np.roll(volume.swapaxes(1, 2)[..., ::-1], 1 - len(volume) % 2, axis=2)


def has_other_axes(symmetry: str) -> bool:
    return bool(re.fullmatch("D[0-9]*[13579]", symmetry))


def _relion_columns(fields: Fields) -> Fields:
    columns = {}
    for name, (label, factor) in _SCALED.items():
        if name in fields:
            columns[label] = (fields[name].astype(float) * factor).round(6)
    for name, label in _COUNTED_FROM_ONE.items():
        if name in fields:
            columns[label] = fields[name].astype(np.int64) + 1
    if "location/micrograph_path" in fields:
        names = np.char.decode(fields["location/micrograph_path"].astype("S"), "utf-8", "replace")
        columns["rlnMicrographName"] = np.char.lstrip(names, ">")

    if _class_groups(fields):
        fields = fields | _of_likeliest_class(fields)
    lone_class = [] if "alignments_class_1/pose" in fields else ["alignments_class_0"]
    groups = ["alignments3D", *lone_class, "alignments2D"]
    group = next((group for group in groups if f"{group}/shift" in fields), "alignments3D")
    vectors = fields.get(f"{group}/pose")
    if vectors is not None and vectors.shape[1:] == (3,):
        known = np.isfinite(vectors).all(axis=1, keepdims=True)
        poses = Rotation.from_rotvec(np.where(known, vectors, 0.0)).inv().as_matrix()
        angles = np.where(known, euler_from_poses(poses).round(6), NO_ANGLE)
        columns.update(zip(ANGLES, angles.T, strict=True))
    shifts = fields.get(f"{group}/shift")
    if shifts is not None and shifts.shape[1:] == (2,) and "blob/psize_A" in fields:
        # Shifts are in the pixels of the job that found them, which may have been binned.
        size = fields.get(f"{group}/psize_A", fields["blob/psize_A"])
        size = np.where(size > 0, size, fields["blob/psize_A"]).astype(float)
        columns.update(zip(ORIGINS_ANGSTROM, (shifts.T * size).round(6), strict=True))
    return columns

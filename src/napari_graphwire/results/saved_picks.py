"""The picks of a folder of format 6, which lie in .npz files beside its extracted tables."""

import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.micrographs.blobs import OVERHANG, Blob
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.micrographs.passes import PICKING
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.places import Extraction
from napari_graphwire.micrographs.survey import OnMap, Survey
from napari_graphwire.pipeline.history import PastPicks
from napari_graphwire.pipeline.run import Run

SUFFIX = ".picking.npz"
_LATEST = f"{PICKING}/latest{SUFFIX}"
_OPTICS = "voltage_kv", "spherical_aberration_mm", "amplitude_contrast"
_PLAIN = "flags", "given_diameter", "template_resolution", "map_diameter"


def with_saved_picks(run: Run, table: Path | None) -> Run:
    """A run whose particles are those of the extracted `table`, with any later decisions."""
    if table is None or not table.with_suffix(SUFFIX).is_file():
        return run
    picking = read_picking(table.with_suffix(SUFFIX))
    cut = Extraction.of(picking)
    if latest := latest_picks(table.parents[1]):
        is_same = latest.stamps == picking.stamps
        picking = picking.with_decisions(
            latest.decisions if is_same else picking.decisions | latest.decisions
        )
    picks = PastPicks(cut.key, len(cut.stamps), cut.decisions)
    history = tuple(replace(past, picks=picks) for past in run.history)
    return replace(run, picking=picking, extraction=cut, history=history)


def latest_picks(folder: Path) -> Picking | None:
    """They may be ahead of the folder's run, or it may have none yet."""
    return read_picking(folder / _LATEST) if (folder / _LATEST).is_file() else None


def remove_saved_picks(folder: Path) -> None:
    """Once the folder's run is saved in the present format, which holds them."""
    shutil.rmtree(folder / PICKING / "first-run", ignore_errors=True)
    for path in (folder / PICKING).glob(f"*{SUFFIX}"):
        with suppress(OSError):
            path.unlink()


def read_picking(path: Path) -> Picking:
    """Files are looked for where they would be had they moved with it, then where they were."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header, picks = json.loads(arrays["header"].tobytes()), arrays["picks"]
        if header["format"] > 1:
            raise GraphwireError(
                f"{path} was saved by a newer napari-graphwire. Upgrade to open it."
            )
        return _picking(header, picks, path.parent)
    except (OSError, ValueError, TypeError, AttributeError, LookupError, EOFError, BadZipFile):
        raise GraphwireError(
            f"The saved picks in {path} are damaged. Copy the whole folder again, or repeat the "
            "run with --overwrite."
        ) from None


def _picking(header: dict[str, Any], picks: np.ndarray, folder: Path) -> Picking:
    def located(name: str) -> Path:
        with suppress(ValueError):  # On another Windows drive.
            moved = Path(os.path.normpath(folder / os.path.relpath(name, header["folder"])))
            if moved.exists():
                return moved
        return Path(name)

    ctf, decided, stamps = header["ctf"], header["decisions"], tuple(header["stamps"])
    ctf = ctf and {name: np.array(v) if isinstance(v, list) else v for name, v in ctf.items()}
    micrographs = Micrographs(
        paths=tuple(map(Path, header["paths"])),
        names=tuple(header["names"]),
        pixel_size=float(header["pixel_size"]),
        ctf=Ctf(**ctf) if ctf else None,
        sources=tuple(map(located, header["sources"])),
        warnings=tuple(header["warnings"]),
        **{name: np.array(header["optics"][name], float) for name in _OPTICS},
    ).at([located(name) for name in header["paths"]])
    if len(stamps) != micrographs.count or picks.shape != (sum(header["counts"]), 2):
        raise ValueError("The header does not fit the picks.")

    def by_stamp(values: list) -> dict:
        return dict(zip(stamps if values else (), values, strict=True))

    added, deleted = (
        frozenset((stamps[index], x, y) for index, x, y in decided[name])
        for name in ("added", "deleted")
    )
    is_own, made_with = header["picker"] == "coordinates", header["made_with"]
    blob = header["blob"]
    if is_own and not blob and header["given_diameter"]:  # None was fitted, as nothing needed it.
        blob = {"size": header["given_diameter"] / OVERHANG, "hollow": 0.0}
    picking = Picking(
        micrographs,
        stamps,
        coordinates=tuple(map(located, header["coordinates"])) if is_own else None,
        contrast="white" if header["is_white"] else "auto",
        decisions=PickDecisions(frozenset(stamps[i] for i in decided["excluded"]), added, deleted),
        surveys=by_stamp([Survey.from_json(values) for values in header["surveys"]]),
        blob=Blob(**blob, is_white=header["is_white"]) if blob else None,
        found=by_stamp(np.split(picks, np.cumsum(header["counts"], dtype=int))[:-1]),
        **{name: header[name] for name in _PLAIN},
    )
    if header["picker"] == "map":
        by_map = {stamps[index]: OnMap() for index in picking.used}
        made_with = None if made_with is None else tuple(made_with)
        picking = replace(picking, by_map=by_map, made_with=made_with)
    if datadir := picking.flags.get("datadir"):
        return replace(picking, flags={**picking.flags, "datadir": str(located(str(datadir)))})
    return picking

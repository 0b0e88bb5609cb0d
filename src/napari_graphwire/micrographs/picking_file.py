"""A picking on disk: one .npz file, with a JSON header and the picks. Loading runs no code."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.picking import NO_PICKS, PickDecisions, Picking, Survey

FORMAT = 1
"""Each one has a fixture in tests/micrographs/saved, and stays readable."""
SUFFIX = ".picking.npz"
"""Of the file beside an extracted STAR file, which holds the picking that it came from."""
_OPTICS = "voltage_kv", "spherical_aberration_mm", "amplitude_contrast"
_PLAIN = "flags", "is_white", "given_diameter", "picker", "template_resolution", "map_diameter"


def write_picking(path: Path, picking: Picking) -> None:
    given = picking.micrographs
    header = {
        "format": FORMAT,
        "folder": str(path.parent),
        "paths": given.paths,
        "names": given.names,
        "sources": given.sources,
        "warnings": given.warnings,
        "pixel_size": given.pixel_size,
        "optics": {name: getattr(given, name) for name in _OPTICS},
        "ctf": given.ctf and vars(given.ctf),
        "stamps": picking.stamps,
        "coordinates": picking.coordinates,
        "decisions": {name: sorted(each) for name, each in vars(picking.decisions).items()},
        "surveys": [survey._asdict() for survey in picking.surveys],
        "blob": picking.blob and asdict(picking.blob),
        "counts": [len(each) for each in picking.found],
        "made_with": picking.made_with,
    } | {name: getattr(picking, name) for name in _PLAIN}
    text = json.dumps(header, default=lambda x: str(x) if isinstance(x, Path) else x.tolist())
    with atomic_path(path) as partial:
        picks = np.concatenate([NO_PICKS, *picking.found])
        np.savez(partial, header=np.frombuffer(text.encode(), np.uint8), picks=picks)


def read_picking(path: Path) -> Picking:
    """Files are looked for where they would be had they moved with it, then where they were."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header, picks = json.loads(arrays["header"].tobytes()), arrays["picks"]
        if header["format"] > FORMAT:
            raise GraphwireError(
                f"{path} was saved by a newer napari-graphwire. Upgrade to open it."
            )
        return _picking(header, picks, path.parent)
    except (OSError, ValueError, TypeError, AttributeError, LookupError, EOFError, BadZipFile):
        raise GraphwireError(
            f"The saved picks in {path} are damaged. Copy the whole folder again, or repeat the "
            "run with --overwrite."
        ) from None


def picking_file(particles: Particles) -> Path | None:
    """That of particles which were extracted from micrographs; None for any others."""
    if len(particles.sources) != 1 or particles.sources[0].suffix != ".star":
        return None
    path = particles.sources[0].with_suffix(SUFFIX)
    return path if path.is_file() else None


def picking_of(particles: Particles) -> Picking | None:
    """The picking that these particles were extracted from, if they were."""
    return read_picking(path) if (path := picking_file(particles)) else None


def _picking(header: dict[str, Any], picks: np.ndarray, folder: Path) -> Picking:
    def located(name: str) -> Path:
        with suppress(ValueError):  # On another Windows drive.
            moved = Path(os.path.normpath(folder / os.path.relpath(name, header["folder"])))
            if moved.exists():
                return moved
        return Path(name)

    ctf, decided, made_with = header["ctf"], header["decisions"], header["made_with"]
    ctf = ctf and {name: np.array(v) if isinstance(v, list) else v for name, v in ctf.items()}
    micrographs = Micrographs(
        paths=tuple(map(located, header["paths"])),
        names=tuple(header["names"]),
        pixel_size=float(header["pixel_size"]),
        ctf=Ctf(**ctf) if ctf else None,
        sources=tuple(map(located, header["sources"])),
        warnings=tuple(header["warnings"]),
        **{name: np.array(header["optics"][name], float) for name in _OPTICS},
    )
    picking = Picking(
        micrographs,
        tuple(header["stamps"]),
        coordinates=tuple(map(located, header["coordinates"])),
        decisions=PickDecisions(
            frozenset(decided["excluded"]),
            frozenset(map(tuple, decided["added"])),
            frozenset(map(tuple, decided["deleted"])),
        ),
        surveys=tuple(map(survey_from, header["surveys"])),
        blob=header["blob"] and Blob(**header["blob"]),
        found=tuple(np.split(picks, np.cumsum(header["counts"], dtype=int))[:-1]),
        made_with=None if made_with is None else tuple(made_with),
        **{name: header[name] for name in _PLAIN},
    )
    lengths = {len(each) or picking.count for each in (picking.surveys, picking.found)}
    if lengths != {len(picking.stamps)} or picks.shape != (sum(header["counts"]), 2):
        raise ValueError("The header does not fit the picks.")
    if datadir := picking.flags.get("datadir"):
        return replace(picking, flags=picking.flags | {"datadir": str(located(str(datadir)))})
    return picking


def survey_from(values: dict[str, Any]) -> Survey:
    """From its fields as JSON gives them back."""
    return Survey(**values)._replace(defocus=values["defocus"] and tuple(values["defocus"]))

"""What RELION needs of a STAR file and its stacks: met where we can, and else told."""

import re
from pathlib import Path

import pandas as pd

from napari_graphwire.core.particles import Particles
from napari_graphwire.io.files import format_suffix
from napari_graphwire.io.relion import INPUT_NAME
from napari_graphwire.io.stack import FileStack

_SPECIAL = re.compile("[%#:]")  # RELION reads these in a path as a format, or as a raw file
_VOLUME_NAME = r"^(\d+@.*\.(?:mrc|map|st))$"
_NAMES_THAT_GROUP = ("rlnMicrographName", "rlnGroupName")


def meet_needs(table: pd.DataFrame, particles: Particles) -> None:
    """In place, for a table of all `particles`."""
    names = table["rlnImageName"]
    if _special_path(particles) and INPUT_NAME in table:
        typed = table[INPUT_NAME].astype(str)
        ours, theirs = (n.str.removesuffix(":mrcs").str.contains(_SPECIAL) for n in (names, typed))
        names = names.mask(ours & ~theirs, typed)
    # Without this hint, only a name that ends in .mrcs is a stack.
    if any(path.suffix in (".mrc", ".map", ".st") for path in _paths(particles)):
        names = names.str.replace(_VOLUME_NAME, r"\1:mrcs", regex=True)
    table["rlnImageName"] = names
    for label in _NAMES_THAT_GROUP:
        if label in table and (empty := table[label].isna() | (table[label] == "")).any():
            stacks = names[empty].str.replace(r"^\d+@|:mrcs$", "", regex=True)
            table[label] = table[label].mask(empty, stacks)


def unmet_needs(particles: Particles, is_dark: bool) -> list[str]:
    """Warnings for whoever takes the written STAR file to RELION."""
    paths, warnings = _paths(particles), []
    if is_dark and paths:
        warnings.append(
            "Protein is dark in the stacks, and RELION needs it white: it would make the negative "
            f"of this map. Invert each stack first, as in: relion_image_handler --i "
            f"{paths[0].name}{':mrcs' * (paths[0].suffix == '.mrc')} --o white.mrcs "
            "--multiply_constant -1"
        )
    files = particles.images.files if isinstance(particles.images, FileStack) else ()
    if any(file.dtype.kind == "f" and file.dtype.itemsize == 2 for file in files):
        warnings.append(
            "The stacks hold 16-bit floats, so the written STAR file needs RELION 4 or later."
        )
    if path := _special_path(particles):
        character = _SPECIAL.findall(str(path)[len(path.drive) :])[0]
        warnings.append(
            f"RELION cannot read a path with '{character}' in it, such as {path}. Where it can, "
            "the written STAR file keeps the input's own names, so start RELION in the same folder "
            "as for the input. Or rename the folder, and run again."
        )
    if path := next(
        (p for p in paths if format_suffix(p) != p.suffix.lower() or p.suffix == ".npy"), None
    ):
        warnings.append(
            f"RELION cannot read {path.name}. To go on there, run on an uncompressed .mrcs stack."
        )
    return warnings


def _paths(particles: Particles) -> list[Path]:
    images = particles.images
    return [file.path for file in images.files] if isinstance(images, FileStack) else []


def _special_path(particles: Particles) -> Path | None:
    return next((p for p in _paths(particles) if _SPECIAL.search(str(p)[len(p.drive) :])), None)

"""Masks that were painted become files, so that a command can name them like any other."""

from pathlib import Path

import numpy as np
import platformdirs

from napari_graphwire.core.checksums import digest
from napari_graphwire.io.mrc import write_volume


def painted_mask_file(inside: np.ndarray, width_angstrom: float | None) -> Path:
    """In the user's own state folder, for a cube of bools over the particles' field of view."""
    name = digest(np.packbits(inside), repr(width_angstrom).encode())
    path = platformdirs.user_state_path("napari-graphwire") / "masks" / f"painted-{name[:8]}.mrc"
    write_volume(path, inside.astype(np.float32), width_angstrom and width_angstrom / len(inside))
    return path

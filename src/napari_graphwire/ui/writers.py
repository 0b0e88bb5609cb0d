"""Save image layers as MRC stacks or volumes, and particles with their STAR file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.errors import GraphwireError


def write_image(path: str, data: Any, attributes: dict) -> list[str]:
    """A stack layer is saved as a stack under any name; other 3D data is a volume unless .mrcs."""
    from napari_graphwire.io.export import free_name, refuse_input, write_particles
    from napari_graphwire.io.mrc import write_stack, write_volume
    from napari_graphwire.io.reading import read_particles
    from napari_graphwire.ui.datasets import INPUT, MICROGRAPHS, RUN, VOXEL_SIZE
    from napari_graphwire.ui.scene.stacks import Planes

    target, metadata = Path(path), attributes.get("metadata", {})
    data = data[0] if attributes.get("multiscale") else data
    run, spacing = metadata.get(RUN), metadata.get(VOXEL_SIZE) or _spacing(attributes)
    if attributes.get("rgb"):
        raise GraphwireError("MRC files hold grey values. Convert this colour image first.")
    # napari has asked about replacing the STAR file, but not about its stack.
    with_star = target.suffix.lower() == ".star"
    written = [target, free_name(target.with_suffix(".mrcs"))] if with_star else [target]
    for file in written if metadata.get(INPUT) else ():
        refuse_input(file, metadata[INPUT])
    if target.exists() and any(
        path.exists() and target.samefile(path) for path in metadata.get(MICROGRAPHS, ())
    ):
        raise GraphwireError(f"{target} is an input and is never overwritten. Choose another name.")
    if with_star:
        is_stack = run and MICROGRAPHS not in metadata
        particles = run.particles if is_stack else replace(read_particles(data), pixel_size=spacing)
        write_particles(target, particles, written[1])
    elif isinstance(data, Planes):
        write_stack(target, data.images, spacing)
    elif data.ndim == 4 and data.shape[1] == 1:
        write_stack(target, data[:, 0], spacing)
    elif data.ndim == 2 or target.suffix.lower() == ".mrcs":
        write_stack(target, data, spacing)
    else:
        write_volume(target, np.asarray(data), spacing)
    return [str(file) for file in written]


def _spacing(attributes: dict) -> float | None:
    """The pixel size in angstroms of another plugin's layer, if its scale has a unit of length."""
    from pint import DimensionalityError, get_application_registry

    if not attributes.get("units"):
        return None
    step = get_application_registry().Quantity(
        attributes["scale"][-1], str(attributes["units"][-1])
    )
    try:
        return float(step.to("angstrom").magnitude)
    except DimensionalityError:
        return None

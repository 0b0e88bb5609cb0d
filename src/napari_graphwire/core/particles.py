"""Particle images with what is known about them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self, cast

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.per_particle import PER_PARTICLE


class ImageStack(Protocol):
    """Images of shape (count, box, box), read only when indexed. A numpy array qualifies."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Ctf:
    """Contrast transfer parameters as RELION defines them; every array has shape (count,)."""

    defocus_u_angstrom: np.ndarray
    defocus_v_angstrom: np.ndarray
    defocus_angle_deg: np.ndarray
    voltage_kv: np.ndarray
    spherical_aberration_mm: np.ndarray
    amplitude_contrast: np.ndarray
    phase_shift_deg: np.ndarray
    phase_flipped: bool = False

    def part(self, rows: slice | np.ndarray) -> Self:
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **cast(dict[str, Any], arrays))


@dataclass(frozen=True, eq=False)
class Particles:
    """A stack of square images and its metadata.

    Attributes:
        images: (count, box, box), any real type.
        pixel_size: Angstroms; None if unknown.
        ctf: None if the input has no complete set of parameters.
        poses: (count, 3, 3) true or imported poses, NaN where a particle has none. They are a
            reference for display and figures, and the start of a run with `poses="input"`.
        origins: (count, 2) known (x, y) shifts that centre each particle, in input pixels.
        table: Every input column under its RELION name, one row for each particle.
        optics: RELION's optics table.
        sources: The files that the user named; empty for images in memory.
        warnings: What the reader noticed, in plain words.
        datadir: The folder that the user named for the stacks, if any.
        star_blocks: The text of a STAR input's blocks besides optics and particles.
        cs_fields: The type and shape of each field of a .cs input; its values are in `table`.
        given_size: The pixel size that the settings had when the files were read.
    """

    images: ImageStack
    pixel_size: float | None = None
    ctf: Ctf | None = None
    poses: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)
    origins: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    optics: pd.DataFrame = field(default_factory=pd.DataFrame)
    sources: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    datadir: Path | None = None
    star_blocks: str = ""
    cs_fields: dict[str, tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    given_size: float | None = None

    def __post_init__(self) -> None:
        shape = tuple(self.images.shape)
        if len(shape) != 3 or shape[1] != shape[2]:
            raise GraphwireError(
                f"Particles are a stack of square images, and these have shape {shape}. "
                "Crop or pad them to (count, box, box)."
            )

    @property
    def count(self) -> int:
        return self.images.shape[0]

    @property
    def box(self) -> int:
        return self.images.shape[-1]

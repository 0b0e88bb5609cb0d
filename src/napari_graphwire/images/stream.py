"""Particles as blocks that are read, transformed and dropped, at any band.

Memory holds a few blocks, however many particles there are. On a cluster each worker reads its own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.particles import Ctf, ImageStack
from napari_graphwire.images.binning import clean_images
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import point_shells, to_spectra
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.survey import noise_spectrum
from napari_graphwire.io.stack_part import StackPart

_BLOCK_PIXELS = 2**22
_SURVEY_PIXELS = 2**24  # so many give the noise
_SURVEY_COUNT = 100, 1000


@dataclass(frozen=True, eq=False)
class ParticleStream:
    """The input's images, as the likelihood would see them if they were binned to `box` pixels.

    Attributes:
        sign: -1 if protein is dark in the input, else 1.
        noise_power: (shells,) as `surveyed_noise` gives it.
        shell: The last that is read.
    """

    stack: ImageStack
    ctf: Ctf | None
    width_angstrom: float | None
    sign: int
    box: int
    noise_power: np.ndarray
    shell: int

    def __len__(self) -> int:
        return self.stack.shape[0]

    def part(self, rows: slice | np.ndarray = slice(None), shell: int | None = None) -> Self:
        """Some of the particles, up to some shell. Nothing is read yet."""
        rows = np.arange(len(self))[rows] if isinstance(rows, slice) else rows
        stack, ctf = StackPart(self.stack, rows), self.ctf and self.ctf.part(rows)
        return replace(self, stack=stack, ctf=ctf, shell=min(shell or self.shell, self.shell))

    def loaded(self) -> Observations:
        shell, size, rows = self.shell, self.stack.shape[-1], np.arange(len(self))
        whitening = (self.noise_power**-0.5)[point_shells(shell)].astype(np.float32)
        parts = blocks(len(rows), max(1, _BLOCK_PIXELS // size**2))
        spectra = np.concatenate(
            [to_spectra(clean_images(self.stack, rows[part], size), shell) for part in parts]
        )
        spectra *= whitening * (self.sign * (self.box / size) ** 2)
        transfer = whitening[None]
        if self.ctf and self.width_angstrom:
            transfer = transfer * ctf_values(self.ctf, rows, shell, self.width_angstrom)
        return Observations(spectra, transfer, shell)


def surveyed_noise(
    stack: ImageStack, rows: np.ndarray, box: int, radius_fraction: float
) -> np.ndarray:
    """(shells,) the noise's variance in images binned to `box`, from a sample of `rows`."""
    count = int(np.clip(_SURVEY_PIXELS // box**2, *_SURVEY_COUNT))
    rows = rows[:: -(-len(rows) // count)]
    parts = blocks(len(rows), max(1, _BLOCK_PIXELS // stack.shape[-1] ** 2))
    sample = np.concatenate([clean_images(stack, rows[part], box) for part in parts])
    return noise_spectrum(sample, radius_fraction * box)

"""Particles as blocks that are read, transformed and dropped, at any band.

Memory holds a few blocks, however many particles there are. On a cluster each worker reads its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.core.particles import Ctf, ImageStack
from napari_graphwire.images.binning import clean_images
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import point_shells, resample, to_spectra
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.survey import noise_spectrum

_BLOCK_PIXELS = 2**22
_SURVEY_PIXELS = 2**24  # so many give the noise
_SURVEY_COUNT = 100, 1000


@dataclass(frozen=True, eq=False)
class ParticleStream:
    """The input's images, as the likelihood would see them if they were binned to `box` pixels.

    Attributes:
        sign: -1 if protein is dark in the input, else 1.
        noise_power: (shells,) as `surveyed_noise` gives it.
    """

    stack: ImageStack
    ctf: Ctf | None
    width_angstrom: float | None
    sign: int
    box: int
    noise_power: np.ndarray

    def read(self, rows: np.ndarray, shell: int) -> Observations:
        whitening = (self.noise_power**-0.5)[point_shells(shell)].astype(np.float32)
        spectra = to_spectra(clean_images(self.stack, rows), shell)
        spectra *= whitening * (self.sign * (self.box / self.stack.shape[-1]) ** 2)
        transfer = whitening[None]
        if self.ctf and self.width_angstrom:
            transfer = transfer * ctf_values(self.ctf, rows, shell, self.width_angstrom)
        return Observations(spectra, transfer, shell)

    def map(
        self,
        function: Callable[..., Any],
        rows: np.ndarray,
        shell: int,
        own: Callable[[np.ndarray], tuple],
        shared: tuple = (),
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield each block of `rows` with `function(its observations, *own(block), *shared)`."""
        size = max(1, _BLOCK_PIXELS // self.stack.shape[-1] ** 2)
        parts = [rows[block] for block in blocks(len(rows), size)]
        jobs = ((part, own(part)) for part in parts)
        return zip(parts, map_blocks(_on_block, jobs, (self, shell, function, shared)), strict=True)


def _on_block(
    rows: np.ndarray, own: tuple, stream: ParticleStream, shell: int, function: Any, shared: tuple
) -> Any:
    return function(stream.read(rows, shell), *own, *shared)


def surveyed_noise(
    stack: ImageStack, rows: np.ndarray, box: int, radius_fraction: float
) -> np.ndarray:
    """(shells,) the noise's variance in images binned to `box`, from a sample of `rows`."""
    count = int(np.clip(_SURVEY_PIXELS // box**2, *_SURVEY_COUNT))
    rows = rows[:: -(-len(rows) // count)]
    parts = blocks(len(rows), max(1, _BLOCK_PIXELS // stack.shape[-1] ** 2))
    sample = np.concatenate([resample(clean_images(stack, rows[part]), box, 2) for part in parts])
    return noise_spectrum(sample, radius_fraction * box)

"""Particles as the likelihood sees them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import point_count, point_shells, to_spectra


@dataclass(frozen=True, eq=False)
class Observations:
    """The model is `spectra = transfer * (a slice of the map) + noise of variance 1`.

    Attributes:
        spectra: (count, points) complex64 packed spectra, whitened.
        transfer: (count, points) float32, the CTF over the noise's deviation. One row serves all
            particles where there is no CTF.
        shell: The last Fourier shell.
    """

    spectra: np.ndarray
    transfer: np.ndarray
    shell: int

    def __len__(self) -> int:
        return len(self.spectra)

    def part(self, rows: slice | np.ndarray = slice(None), shell: int | None = None) -> Self:
        """Some of the particles, up to some shell, as contiguous arrays."""
        shell = min(shell or self.shell, self.shell)
        points = point_count(shell)
        transfer = self.transfer[rows if len(self.transfer) > 1 else slice(None), :points]
        spectra = self.spectra[rows, :points]
        return type(self)(np.ascontiguousarray(spectra), np.ascontiguousarray(transfer), shell)

    @property
    def phase_flipped(self) -> np.ndarray:
        return self.spectra * np.sign(self.transfer)


def observe(
    images: np.ndarray, noise_power: np.ndarray, ctf: Ctf | None, width_angstrom: float | None
) -> Observations:
    """Transform and whiten (count, box, box) images that are `width_angstrom` angstroms across.

    `noise_power` has one value for each shell that is wanted.
    """
    shell = len(noise_power) - 1
    whitening = (noise_power**-0.5)[point_shells(shell)].astype(np.float32)
    spectra = np.empty((len(images), len(whitening)), np.complex64)
    transfer = np.tile(whitening, (len(images) if ctf else 1, 1))

    def fill(rows: slice) -> None:
        spectra[rows] = to_spectra(images[rows], shell) * whitening
        if ctf and width_angstrom:
            transfer[rows] *= ctf_values(ctf, rows, shell, width_angstrom)

    list(map_threads(fill, zip(blocks(len(images), 128))))
    return Observations(spectra, transfer, shell)

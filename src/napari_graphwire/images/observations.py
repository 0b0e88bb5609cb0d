"""Particles as the likelihood sees them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.binning import binned
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import point_count, point_shells, to_spectra
from napari_graphwire.io.stack_part import StackPart


class Held(NamedTuple):
    """The arrays that parts are cut from, and where a cluster's worker can read them itself."""

    spectra: np.ndarray
    transfer: np.ndarray
    source: "WorkingParticles | None"


class Observations:
    """The model is `spectra = transfer * (a slice of the map) + noise of variance 1`.

    A part is only its `rows` of what is `held`, until its arrays are asked for. So a GPU or a
    cluster's worker that has the particles already is sent nothing else.

    Attributes:
        shell: The last Fourier shell.
    """

    def __init__(
        self,
        spectra: np.ndarray,
        transfer: np.ndarray,
        shell: int,
        source: "WorkingParticles | None" = None,
    ) -> None:
        self.held, self.shell = Held(spectra, transfer, source), shell
        self.rows = np.arange(len(spectra))
        self._spectra: np.ndarray | None = np.ascontiguousarray(spectra)
        self._transfer: np.ndarray | None = np.ascontiguousarray(transfer)

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, rows: slice | np.ndarray = slice(None), shell: int | None = None) -> Self:
        """Some of the particles, up to some shell."""
        part = object.__new__(type(self))
        part.held, part.rows = self.held, self.rows[rows]
        part.shell = min(shell or self.shell, self.shell)
        part._spectra = part._transfer = None
        return part

    def loaded(self) -> Self:
        """Itself. A `ParticleStream` reads its particles at this point."""
        return self

    @property
    def spectra(self) -> np.ndarray:
        """(count, points) complex64 packed spectra, whitened."""
        if self._spectra is None:
            self._spectra = self._cut(self.held.spectra, self.rows)
        return self._spectra

    @property
    def transfer(self) -> np.ndarray:
        """(count, points) float32, the CTF over the noise's deviation; one row without a CTF."""
        if self._transfer is None:
            self._transfer = self._cut(self.held.transfer, self.transfer_rows)
        return self._transfer

    @property
    def transfer_rows(self) -> np.ndarray:
        return self.rows if len(self.held.transfer) > 1 else np.zeros(1, int)

    @property
    def phase_flipped(self) -> np.ndarray:
        return self.spectra * np.sign(self.transfer)

    def _cut(self, array: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array[rows, : point_count(self.shell)])

    def __reduce__(self) -> tuple:
        if self.held.source:
            return self.held.source.part(self.rows).read, (self.shell,)
        return Observations, (self.spectra, self.transfer, self.shell)


@dataclass(frozen=True, eq=False)
class WorkingParticles:
    """Particles that are still to be read, and binned to `box` pixels.

    Attributes:
        sign: -1 if protein is dark in the input, else 1.
        noise_power: (shells,) at that size.
    """

    stack: StackPart
    box: int
    sign: int
    noise_power: np.ndarray
    ctf: Ctf | None
    width_angstrom: float | None

    def part(self, rows: np.ndarray) -> Self:
        ctf = self.ctf and self.ctf.part(rows)
        return replace(self, stack=StackPart(self.stack, rows), ctf=ctf)

    def images(self) -> np.ndarray:
        """(count, box, box) float16, protein white."""
        images = binned(self.stack, self.box)
        return images if self.sign > 0 else np.negative(images, out=images)

    def observed(self, images: np.ndarray, shell: int | None = None) -> Observations:
        noise_power = self.noise_power[: shell + 1] if shell else self.noise_power
        return observe(images, noise_power, self.ctf, self.width_angstrom, self)

    def read(self, shell: int | None = None) -> Observations:
        return self.observed(self.images(), shell)


def observe(
    images: np.ndarray,
    noise_power: np.ndarray,
    ctf: Ctf | None,
    width_angstrom: float | None,
    source: WorkingParticles | None = None,
) -> Observations:
    """Transform and whiten (count, box, box) images that are `width_angstrom` angstroms across.

    `noise_power` has one value for each shell that is wanted.
    """
    shell = len(noise_power) - 1
    whitening = (noise_power**-0.5)[point_shells(shell)].astype(np.float32)
    spectra = np.empty((len(images), len(whitening)), np.complex64)
    transfer = np.tile(whitening, (len(images) if ctf else 1, 1))

    def fill(rows: slice) -> None:
        np.multiply(to_spectra(images[rows], shell), whitening, out=spectra[rows])
        if ctf and width_angstrom:
            transfer[rows] *= ctf_values(ctf, rows, shell, width_angstrom)

    list(map_threads(fill, zip(blocks(len(images), 128))))
    readable = source if source and source.stack.in_files else None
    return Observations(spectra, transfer, shell, readable)

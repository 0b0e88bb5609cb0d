"""A micrograph as the pickers see it: binned to the particle's size, with protein white.

Filters act on its cosine transform, which mirrors the micrograph at its edges.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import radial_ctf
from napari_graphwire.micrographs.opaque import without_opaque

PIXELS_ACROSS = 14  # a particle's diameter, once binned
_HIGH_PASS = 0.4  # cycles across the particle; slower changes are the ice's thickness
_POWER_FLOOR = 0.3  # of the power at the particle's size, so that empty shells are not amplified
_SHELLS_PER_CYCLE = 6


@dataclass(frozen=True, eq=False)
class Binned:
    """The low frequencies of a micrograph.

    Attributes:
        spectrum: (height, width) the lowest terms of the cosine transform.
        shape: The whole micrograph's height and width.
        pixel_size: Angstroms per pixel of the whole micrograph.
        ctf: Of one row; None if it is unknown.
        clear: A coarse mask of what no grid bar hides; None if that is all of it.
    """

    spectrum: np.ndarray
    shape: tuple[int, ...]
    pixel_size: float
    ctf: Ctf | None
    clear: np.ndarray | None = None

    def inverted(self) -> Self:
        return replace(self, spectrum=-self.spectrum)

    def for_diameter(self, diameter: float) -> Self:
        """Binned until a particle of so many angstroms is about `PIXELS_ACROSS` wide."""
        scale = PIXELS_ACROSS * self.pixel_size / diameter
        height, width = (fft.next_fast_len(max(2, round(n * scale)), True) for n in self.shape)
        return replace(self, spectrum=self.spectrum[:height, :width].copy())

    @property
    def step(self) -> np.ndarray:
        """(2,) a binned pixel's height and width in angstroms."""
        return self.pixel_size * np.divide(self.shape, self.spectrum.shape)

    @cached_property
    def frequency(self) -> np.ndarray:
        """(height, width) of each term, in cycles per angstrom."""
        y, x = (
            np.arange(kept, dtype=np.float32) / (2 * size * self.pixel_size)
            for kept, size in zip(self.spectrum.shape, self.shape, strict=True)
        )
        return np.hypot(y[:, None], x)

    @cached_property
    def is_clear(self) -> np.ndarray:
        """(height, width) bool: `clear` on the binned pixels."""
        clear = np.ones((1, 1), bool) if self.clear is None else self.clear
        down, along = (
            np.arange(n) * m // n for n, m in zip(self.spectrum.shape, clear.shape, strict=True)
        )
        return clear[down][:, along]

    def sample(self, image: np.ndarray) -> np.ndarray:
        """Some of the values of a binned image, where it is clear."""
        return image[::2, ::2][self.is_clear[::2, ::2]]

    def in_sigmas(self, image: np.ndarray) -> np.ndarray:
        """About the median, in standard deviations as the median absolute deviation gives them."""
        middle = np.median(sample := self.sample(image))
        return (image - middle) / (1.4826 * np.median(np.abs(sample - middle)) or 1)

    def filtered(self, gain: np.ndarray | float) -> np.ndarray:
        """The (height, width) image after a filter that is given on `frequency`."""
        return fft.idctn(self.spectrum * np.asarray(gain, np.float32), norm="ortho")

    def transfer(self, frequency: np.ndarray) -> np.ndarray:
        """The CTF at its mean defocus; ones if it is unknown."""
        if self.ctf is None:
            return np.ones_like(frequency)
        shells, highest = 256, float(frequency.max())
        curve = radial_ctf(self.ctf, shells, shells / highest)[0]
        return curve[np.rint(frequency * (shells / highest)).astype(int)]

    def whitening(self, frequency: np.ndarray, diameter: float) -> np.ndarray:
        """A filter that flattens the power spectrum, and removes the background."""
        shell = (self.frequency * (diameter * _SHELLS_PER_CYCLE)).astype(int).ravel()
        power = np.bincount(shell, self.spectrum.ravel() ** 2) / np.maximum(np.bincount(shell), 1)
        cycles = (np.arange(len(power)) + 0.5) / _SHELLS_PER_CYCLE
        power += _POWER_FLOOR * np.interp(1.5, cycles, power) + np.finfo(np.float32).tiny
        gain = np.interp(frequency * diameter, cycles, power**-0.5)
        return (gain * high_pass(frequency * diameter)).astype(np.float32)

    def to_micrograph(self, places: np.ndarray) -> np.ndarray:
        """(n, 2) binned rows and columns, as x and y in the micrograph's own pixels."""
        return ((places + 0.5) * self.step / self.pixel_size - 0.5)[:, ::-1]

    def at(self, image: np.ndarray, picks: np.ndarray) -> np.ndarray:
        """(n,) the values of a binned image at (n, 2) x and y in the micrograph's own pixels."""
        places = ((picks[:, ::-1] + 0.5) * self.pixel_size / self.step).astype(int)
        return image[tuple(np.clip(places, 0, np.subtract(image.shape, 1)).T)]


def binned(white: np.ndarray, pixel_size: float, ctf: Ctf | None, diameter: float) -> Binned:
    """From a (height, width) micrograph with protein white, for particles of `diameter` or more."""
    white, clear = without_opaque(white)
    spectrum = fft.dctn(np.asarray(white, np.float32), norm="ortho")
    spectrum[0, 0] = 0
    return Binned(spectrum, white.shape, pixel_size, ctf, clear).for_diameter(diameter)


def high_pass(cycles: np.ndarray) -> np.ndarray:
    return 1 - np.exp(-((cycles / _HIGH_PASS) ** 2))

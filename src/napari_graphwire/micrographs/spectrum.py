"""A micrograph's amplitude spectrum, and its profiles along the radius.

A spectrum is square, with the zero frequency at `size // 2`. Its *pixel size* is that of an image
whose Nyquist frequency lies at its edge, as in RELION's `_PS.mrc` files.
"""

import numpy as np
from scipy import fft, ndimage, sparse

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.images.fourier import soft_edge

SECTORS = 24
AZIMUTHS = np.pi * np.arange(SECTORS) / SECTORS
"""Of the sectors' centres, in radians from x towards y."""
_SIZE, _FINEST_PIXEL = 512, 1.4  # RELION's choices: rings to 2.8 Å, in a box of 717 Å
_SMALLEST = 64
_TAPER = 0.05  # of each side; a sharp edge would draw a cross on the spectrum
_RAYS = 32  # in each sector; enough to meet every pixel


def amplitude_spectrum(
    image: np.ndarray, pixel_size: float, to_nyquist: bool = False
) -> tuple[np.ndarray, float]:
    """The float32 spectrum of a (height, width) image, and the spectrum's pixel size in Å."""
    require_image(image, pixel_size, "micrograph")
    spectrum_pixel_size = max(float(pixel_size), 0 if to_nyquist else _FINEST_PIXEL)
    zoom = pixel_size / spectrum_pixel_size
    # Coarse pixels need fewer samples to resolve their rings.
    wanted = np.clip(_SIZE * 2 * _FINEST_PIXEL / spectrum_pixel_size, _SIZE / 2, _SIZE)
    wanted *= max(1, _FINEST_PIXEL / spectrum_pixel_size)  # as finely sampled, and further out
    size = 2 * int(max(min(wanted, zoom * min(image.shape)), _SMALLEST) / 2)
    height, width = image.shape
    tapered = np.subtract(image, image.mean(dtype=float), dtype=np.float32)
    tapered *= _taper(height)[:, None] / max(tapered.max(), np.float32(1e-30))
    tapered *= _taper(width)
    height, width = (fft.next_fast_len(n, real=True) for n in image.shape)
    step = zoom / size  # cycles for each pixel of the image
    rows = fft.rfft(tapered, width)[:, : int((size / 2 + 1) * step * width) + 2]
    power = np.abs(fft.fft(rows, height, axis=0, overwrite_x=True))
    power *= power
    half = _bin_means(fft.fftfreq(height, 1 / height), step * height, size) @ power
    whole = np.hstack([np.roll(half[::-1, :0:-1], 1, axis=0), half])
    along_x = _bin_means(np.arange(1 - half.shape[1], half.shape[1]), step * width, size)
    return np.sqrt(whole @ along_x.T).astype(np.float32, order="C"), spectrum_pixel_size


def require_image(image: np.ndarray, pixel_size: float, kind: str) -> None:
    if image.ndim != 2 or min(image.shape) < _SMALLEST or not np.isfinite(image).all():
        raise GraphwireError(
            f"The {kind} has shape {image.shape}, or holds NaN. A CTF fit needs one image of at "
            f"least {_SMALLEST} pixels each way, with finite values."
        )
    if not 0 < pixel_size < np.inf:
        raise GraphwireError(f"The pixel size is {pixel_size}. Give a positive number of Å.")


def sector_profiles(spectrum: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """(SECTORS, radii) the logarithm of the power, at radii in the spectrum's pixels."""
    rays = AZIMUTHS[:, None] + np.pi / SECTORS * ((np.arange(_RAYS) + 0.5) / _RAYS - 0.5)
    places = len(spectrum) // 2 + np.multiply.outer([np.sin(rays), np.cos(rays)], radii)
    power = ndimage.map_coordinates(np.square(spectrum, dtype=float), places, order=1).mean(axis=1)
    return np.log(power / (power.max() or 1) + 1e-12)


def _taper(length: int) -> np.ndarray:
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1])
    return 1 - soft_edge(from_edge + 0.5, _TAPER * length)


def _bin_means(indices: np.ndarray, width: float, size: int) -> sparse.csr_array:
    """(size, indices) weights that average Fourier samples in bins of `width` samples."""
    centres = width * (np.arange(size) - size // 2)
    overlap = np.clip((width + 1) / 2 - np.abs(indices - centres[:, None]), 0, min(width, 1))
    overlap /= np.maximum(overlap.sum(axis=1, keepdims=True), 1e-6)
    return sparse.csr_array(overlap.astype(np.float32))

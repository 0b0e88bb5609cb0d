"""Cleaning raw images, and the statistics of a sample of them."""

import numpy as np

from napari_graphwire.gpu.spectra import images_of, resampled, spectra_of
from napari_graphwire.gpu.tensors import download, upload
from napari_graphwire.images.binning import HOT_SIGMAS, standardised
from napari_graphwire.images.fourier import last_shell, resample


def cleaned(images: np.ndarray, box: int, dtype: type) -> np.ndarray:
    """The few images that may have hot pixels are done again, and lose those on the CPU."""
    flat = upload(images).flatten(1)
    low, high = flat.amin(1, keepdim=True), flat.amax(1, keepdim=True)
    intact = low.isfinite() & high.isfinite() & (high > low)
    flat = (flat - low) / (high - low)
    flat = flat - flat.mean(1, keepdim=True)
    flat = (flat / flat.square().mean(1, keepdim=True).sqrt()).where(intact, 0)
    binned = resampled(flat.view(images.shape), box, 2)
    result = download(binned.half() if dtype == np.float16 else binned)
    if (hot := download(flat.abs().amax(1)) > HOT_SIGMAS).any():
        result[hot] = resample(standardised(images[hot]), box, 2)
    return result


def filtered_moments(images: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    box = images.shape[-1]
    shell = last_shell(box)
    smooth = images_of(spectra_of(upload(images), shell) * upload(gain), shell, box)
    return download(smooth.mean(0)), download(smooth.var(0, correction=0))


def varying_power(images: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shell, varying, weight = last_shell(images.shape[-1]), upload(images), upload(mask)
    varying -= varying.mean(0)
    level = (varying * weight).sum((1, 2), keepdim=True) / weight.sum()
    total, masked = (
        download(spectra_of(values, shell).abs().square().mean(0))
        for values in (varying, (varying - level) * weight)
    )
    return total, masked

"""A GPU is taken unasked only after it has given the CPU's answers."""

from functools import cache

import numpy as np

from napari_graphwire.compute.devices import available_device
from napari_graphwire.graph.in_plane import match_all
from napari_graphwire.images.steerable import fourier_bessel

_TOLERANCE = 0.01  # of the largest value, which allows for a GPU's shorter products


def checked_device(name: str) -> tuple[str, str | None]:
    """The device that a setting stands for, and a warning if `auto` had to pass over a GPU."""
    device = available_device(name)
    if name != "auto" or device == "cpu" or not (fault := _fault_of(device)):
        return device, None
    return "cpu", f"The {device} device {fault}, so the CPU is used. Check PyTorch and its driver."


@cache
def _fault_of(device: str) -> str | None:
    basis = fourier_bessel(0.4, 6)
    shape = 40, basis.matrix.shape[2], 2
    spectra = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)[..., 0]

    def matches(where: str) -> np.ndarray:
        signals = basis.expand(spectra, where)
        return match_all(signals, signals, basis.frequencies, where)

    try:
        found = matches(device)
    except (RuntimeError, AssertionError) as error:  # torch raises the second without a backend
        return f"failed a quick check ({str(error).partition(chr(10))[0]})"
    wanted = matches("cpu")
    right = np.abs(found - wanted).max() <= _TOLERANCE * np.abs(wanted).max()
    return None if right else "gave other results than the CPU in a quick check"

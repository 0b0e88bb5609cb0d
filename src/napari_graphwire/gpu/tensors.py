"""Arrays to the chosen device and back."""

import weakref

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.devices import chosen_device

_TYPES = {"f": np.float32, "c": np.complex64, "i": np.int64, "u": np.int64, "b": np.bool_}
_resident: dict[tuple[int, str], Tensor] = {}


def upload(array: np.ndarray) -> Tensor:
    copy: np.ndarray = np.array(array, _TYPES[array.dtype.kind], order="C")
    return torch.from_numpy(copy).to(chosen_device.get())


def resident(array: np.ndarray) -> Tensor:
    """`upload`, but only once while the array lives. Neither copy may be changed."""
    key = id(array), chosen_device.get()
    if (tensor := _resident.get(key)) is None:
        _resident[key] = tensor = upload(array)
        weakref.finalize(array, _resident.pop, key, None)
    return tensor


def release_all() -> None:
    """Give back the device's memory."""
    _resident.clear()


def download(tensor: Tensor) -> np.ndarray:
    return tensor.resolve_conj().contiguous().cpu().numpy()


def unit_phases(angle: Tensor) -> Tensor:
    return torch.complex(angle.cos(), angle.sin())

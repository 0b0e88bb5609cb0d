"""Where the heavy functions run: compiled for the CPU, or in torch on a device.

Importing torch takes seconds, so a run on the CPU does without it.
"""

import ctypes
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from napari_graphwire.core.errors import GraphwireError

Function = TypeVar("Function", bound=Callable)
Array: TypeAlias = Any
"""An array of numpy or of torch, in a formula that a function shares with its twin."""

chosen_device: ContextVar[str] = ContextVar("device", default="cpu")
"""A name that torch knows. Any but "cpu" takes the torch code, and so "cpu:0" tests it."""
_DRIVERS = "libcuda.so.1", "nvcuda.dll"
_ROCM = Path("/dev/kfd")  # torch calls AMD's GPUs cuda too


def movable(module: str) -> Callable[[Function], Function]:
    """On a device, call the function of the same name in that module of the `gpu` package."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def placed(*arguments: Any, **options: Any) -> Any:
            return on_chosen_device(function, module)(*arguments, **options)

        return cast(Function, placed)

    return decorate


def on_chosen_device(function: Callable, module: str) -> Callable:
    if chosen_device.get() == "cpu":
        return function
    return getattr(import_module(f"napari_graphwire.gpu.{module}"), function.__name__)


def library_of(array: Array) -> ModuleType:
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def available_device(name: str) -> str:
    if name == "cpu" or (name == "auto" and not _has_gpu_driver()):
        return "cpu"
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        return "cuda" if present["cuda"] else "cpu"
    if not present.get(name):
        raise GraphwireError(
            f"PyTorch finds no {name} device. Install a build of PyTorch that supports your GPU, "
            "or choose the device 'cpu'."
        )
    return name


def _has_gpu_driver() -> bool:
    for library in _DRIVERS:
        with suppress(OSError):
            return bool(ctypes.CDLL(library))
    return _ROCM.exists()


def is_device_full(error: Exception) -> bool:
    """Apple's backend raises no error of its own for that."""
    torch = sys.modules.get("torch")
    full = torch is not None and isinstance(error, torch.OutOfMemoryError)
    return full or "MPS backend out of memory" in str(error)


def limit_torch_threads(count: int = 1) -> int:
    """Only if torch is loaded. Returns the number that it had."""
    if (torch := sys.modules.get("torch")) is None or not hasattr(torch, "set_num_threads"):
        return 0
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    return before

"""The torch device that dense products run on."""

from contextvars import ContextVar

import torch

from napari_graphwire.core.errors import GraphwireError

chosen_device: ContextVar[str] = ContextVar("device", default="cpu")


def device() -> str:
    """The torch device for dense kernels. Read it before mapping, and pass it to the blocks."""
    return chosen_device.get()


def available_device(name: str) -> str:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        return "cuda" if present["cuda"] else "cpu"
    if name != "cpu" and not present.get(name):
        raise GraphwireError(
            f"PyTorch finds no {name} device. Install a build of PyTorch that supports your GPU, "
            "or choose the device 'cpu'."
        )
    return name

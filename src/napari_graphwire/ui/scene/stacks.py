"""Layer data for stacks and volumes. World units are angstroms, or pixels if the size is unknown.

Stacks are (count, 1, box, box), which gives the particle index a slider of its own.
"""

from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_graphwire.core.particles import ImageStack, Particles
from napari_graphwire.io.missing import MissingImages
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.surface import sampled, surface_level
from napari_graphwire.ui.datasets import FOLDER, INPUT, RUN, VOXEL_SIZE

LayerData = tuple[Any, dict[str, Any], str]
COLUMN_PITCH = 1.06


class Planes:
    """An image stack as napari wants it, read only where it is indexed."""

    ndim = 4
    dtype = np.dtype(np.float32)

    def __init__(self, images: ImageStack) -> None:
        self.images = images
        self.shape = (images.shape[0], 1, *images.shape[1:])
        self.size = prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis or isinstance(first, tuple):
            return np.asarray(self)[key]
        images = np.asarray(self.images[first], np.float32)[..., None, :, :]
        return images[(*[slice(None)] * (images.ndim - 3), *rest)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __deepcopy__(self, memo: dict) -> Self:
        return self


@dataclass(frozen=True)
class Frame:
    """The field of view that the layers of some particles share."""

    particles: Particles
    pixel: float

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(run.particles, run.pixel_size or 1.0)

    @property
    def box(self) -> int:
        return self.particles.box

    @property
    def width(self) -> float:
        return self.box * self.pixel

    @property
    def centre(self) -> np.ndarray:
        """(z, y, x)."""
        return np.array([0, 1, 1]) * (self.box // 2 * self.pixel)

    def corner(self, box: int) -> np.ndarray:
        """(z, y, x) of the first sample of a grid with `box` samples across."""
        return self.centre - box // 2 * self.width / box


def stack_layer(
    images: ImageStack, frame: Frame, name: str, pixel_size: float | None, column: int = 0
) -> LayerData:
    """A stack in one of the columns that lie side by side. `pixel_size` is the input's."""
    count, box = images.shape[0], images.shape[-1]
    step = frame.width / box
    _, top, left = frame.corner(box)
    sample = np.asarray(images[np.unique(np.linspace(0, count - 1, 12).astype(int))], np.float32)
    options = {
        "name": name,
        # So thick that the image shows wherever the volume's slider stands.
        "scale": (1, 1.2 * frame.width, step, step),
        "translate": (0, 0, top, left + column * COLUMN_PITCH * frame.width),
        "contrast_limits": _usual_limits(sample),
        "axis_labels": ("particle", "z", "y", "x"),
        "interpolation2d": "linear" if column else "nearest",
        "metadata": {
            VOXEL_SIZE: pixel_size and pixel_size * frame.box / box,
            INPUT: frame.particles,
        },
    }
    return Planes(images), options, "image"


def input_layer(run: Run, name: str, folder: Path | None = None) -> LayerData:
    """A run's particles, or their working copies where the originals are out of reach."""
    images: ImageStack = run.particles.images
    if isinstance(images, MissingImages) and run.prepared is not None:
        images = run.prepared.images
    data, options, kind = stack_layer(images, Frame.of(run), name, run.pixel_size)
    options["metadata"] |= {RUN: run, FOLDER: folder}
    return data, options, kind


def follow_pixel_size(layer: Any, run: Run) -> None:
    """Rescale an input layer after the user has given another pixel size."""
    before, size = layer.metadata.get(VOXEL_SIZE), run.pixel_size
    if (before is None and not run.settings.pixel_size) or layer.data.shape[
        -1
    ] != run.particles.box:
        return
    if before != size:
        scale, axes = np.array(layer.scale), 3 if isinstance(layer.data, Planes) else 2
        scale[-axes:] *= (size or 1.0) / scale[-1]
        layer.scale, layer.metadata[VOXEL_SIZE] = scale, size


def volume_layer(
    volume: np.ndarray, name: str, voxel_size: float | None, frame: Frame | None = None
) -> LayerData:
    """A map, which fills `frame` if there is one."""
    sample = sampled(volume)
    low, high = _limits(sample, 0, 100)
    step = frame.width / len(volume) if frame else voxel_size or 1.0
    options = {
        "name": name,
        "scale": (step,) * 3,
        "translate": tuple(frame.corner(len(volume))) if frame else (0, 0, 0),
        "contrast_limits": (low, high),
        "rendering": "mip",  # "iso" stalls OpenGL for a minute where it runs on the CPU.
        "iso_threshold": float(np.clip(surface_level(sample), low, high)),
        "interpolation2d": "linear",
        "axis_labels": ("z", "y", "x"),
        "metadata": {VOXEL_SIZE: voxel_size, INPUT: frame and frame.particles},
    }
    return volume, options, "image"


def _usual_limits(images: np.ndarray) -> tuple[float, float]:
    """Those of the images that are not blank, less the brightest third, which may show carbon."""
    spans = np.ptp(np.nan_to_num(images), axis=(1, 2))
    usual = spans <= np.quantile(spans[spans > 0], 2 / 3, method="higher") if spans.any() else ...
    return _limits(images[usual], 0.2, 99.95)


def _limits(values: np.ndarray, *percentiles: float) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = map(float, np.percentile(finite, percentiles)) if finite.size else (0.0, 1.0)
    return low, high if high > low else low + max(1.0, abs(low))

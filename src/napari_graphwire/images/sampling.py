"""Images read between their pixels. Outside the box they are zero."""

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel

_MARGIN = 4  # so many zeros surround an image, which spares the kernel its checks
_STEPS = 1024  # of the table of weights, across a pixel


def _weights() -> tuple[np.ndarray, np.ndarray]:
    """(steps + 1, 4) for the pixels from -1 to 2: linear, and Keys's cubic with a = -0.75."""
    away = np.abs(np.linspace(0, 1, _STEPS + 1)[:, None] - np.arange(-1, 3))
    near, far = (1.25 * away - 2.25) * away**2 + 1, -0.75 * (away - 1) * (away - 2) ** 2
    cubic = np.where(away <= 1, near, far)
    return np.maximum(1 - away, 0).astype(np.float32), cubic.astype(np.float32)


_LINEAR, _CUBIC = _weights()


@movable("spectra")
def sampled(images: np.ndarray, maps: np.ndarray, points: np.ndarray, cubic: bool) -> np.ndarray:
    """(n, points) values of (n, box, box) images, each at `map @ point` from the box's centre.

    `maps` is (n, 2, 3) and gives (x, y) in pixels; `points` is (points, 3).
    """
    padded = np.pad(np.asarray(images, np.float32), ((0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2))
    values = np.empty((len(images), len(points)), np.float32)
    maps, points = (np.ascontiguousarray(array, np.float32) for array in (maps, points))
    _sampled(padded, maps, points, _CUBIC if cubic else _LINEAR, values)
    return values


@kernel
def _sampled(
    padded: np.ndarray, maps: np.ndarray, points: np.ndarray, table: np.ndarray, values: np.ndarray
) -> None:
    size, one, half = padded.shape[1], np.float32(1), np.float32(0.5)
    centre, last = np.float32(size // 2), np.float32(size - 3)
    for n in range(len(values)):
        for p in range(len(points)):
            x = y = centre
            for c in range(3):
                x += maps[n, 0, c] * points[p, c]
                y += maps[n, 1, c] * points[p, c]
            total = np.float32(0)
            if one <= x <= last and one <= y <= last:
                i, j = np.uint32(y - one), np.uint32(x - one)
                down = np.uint32((y - one - np.float32(i)) * np.float32(_STEPS) + half)
                along = np.uint32((x - one - np.float32(j)) * np.float32(_STEPS) + half)
                for a in range(4):
                    row = np.float32(0)
                    for b in range(4):
                        row += table[along, b] * padded[n, np.uint64(i + a), np.uint64(j + b)]
                    total += table[down, a] * row
            values[n, p] = total


def turned(images: np.ndarray, turns: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """(n, box, box) images, moved by (n, 2, 2) `turns` about the centre of the box.

    `before` is an (n, 2) shift in pixels that comes first.
    """
    box = images.shape[-1]
    x, y = np.indices((box, box))[::-1].reshape(2, -1) - box // 2
    back = np.zeros((len(images), 2)) if before is None else -before
    maps = np.concatenate([turns.swapaxes(1, 2), back[..., None]], axis=2)
    return sampled(images, maps, np.stack([x, y, np.ones_like(x)], 1), True).reshape(images.shape)

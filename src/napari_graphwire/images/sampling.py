"""Images read between their pixels. Outside the box they are zero."""

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.lanes import add_scaled, load_4, multiply, store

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
    padded = np.zeros(np.add(images.shape, (0, 2 * _MARGIN, 2 * _MARGIN)), np.float32)
    padded[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN] = images
    values = np.empty((len(images), len(points)), np.float32)
    maps, points = (np.ascontiguousarray(array, np.float32) for array in (maps, points.T))
    scratch = np.empty((3, values.shape[1]), np.uint32), np.empty(4 * values.shape[1], np.float32)
    _sampled(padded, maps, points, _CUBIC if cubic else _LINEAR, *scratch, values)
    return values


@kernel
def _sampled(
    padded: np.ndarray,
    maps: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    places: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Each point's 4 by 4 pixels are summed down their `columns`, and then along."""
    size, half = padded.shape[1], np.float32(0.5)
    centre, last, steps = np.float32(size // 2 - 1), np.float32(size - 4), np.float32(_STEPS)
    corner, down, along = places[0], places[1], places[2]
    for n in range(len(values)):
        xx, xy, xz = maps[n, 0, 0], maps[n, 0, 1], maps[n, 0, 2]
        yx, yy, yz = maps[n, 1, 0], maps[n, 1, 1], maps[n, 1, 2]
        for p in range(len(corner)):
            x = centre + xx * points[0, p] + xy * points[1, p] + xz * points[2, p]
            y = centre + yx * points[0, p] + yy * points[1, p] + yz * points[2, p]
            if not ((x >= 0) & (x <= last) & (y >= 0) & (y <= last)):
                x = y = np.float32(0)  # the margin's corner, which is all zeros
            i, j = np.int32(y), np.int32(x)
            corner[p] = i * size + j
            down[p] = np.int32((y - np.float32(i)) * steps + half)
            along[p] = np.int32((x - np.float32(j)) * steps + half)
        for p in range(len(corner)):
            at, row = n * size * size + corner[p], down[p]
            total = load_4(padded, 0)  # zeros
            for a in range(4):
                total = add_scaled(total, load_4(padded, at + a * size), table[row, a])
            store(columns, 4 * p, multiply(total, load_4(table, 4 * along[p])))
        for p in range(len(corner)):
            values[n, p] = (
                columns[4 * p] + columns[4 * p + 1] + columns[4 * p + 2] + columns[4 * p + 3]
            )


def turned(images: np.ndarray, turns: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """(n, box, box) images, moved by (n, 2, 2) `turns` about the centre of the box.

    `before` is an (n, 2) shift in pixels that comes first.
    """
    box = images.shape[-1]
    x, y = np.indices((box, box))[::-1].reshape(2, -1) - box // 2
    back = np.zeros((len(images), 2)) if before is None else -before
    maps = np.concatenate([turns.swapaxes(1, 2), back[..., None]], axis=2)
    return sampled(images, maps, np.stack([x, y, np.ones_like(x)], 1), True).reshape(images.shape)

"""Images side by side as one picture."""

import numpy as np


def mosaic(images: np.ndarray, columns: int, ground: float = 1.0) -> np.ndarray:
    """(n, height, width) images on a grid, one pixel apart, each stretched to 0 to 1."""
    count, height, width = images.shape
    rows = -(-count // columns)
    tiles = np.full((rows * columns, height + 1, width + 1), ground, np.float32)
    tiles[:count, :height, :width] = [stretched(image) for image in images]
    grid = tiles.reshape(rows, columns, height + 1, width + 1).swapaxes(1, 2)
    return grid.reshape(rows * (height + 1), -1)[:-1, :-1]


def stretched(image: np.ndarray) -> np.ndarray:
    image = np.nan_to_num(image.astype(np.float32))
    low, high = np.percentile(image, [0.2, 99.8])
    return np.clip((image - low) / (high - low or 1), 0, 1)

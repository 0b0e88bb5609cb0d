"""Finding images that are of no use: broken ones, and exact copies of another.

A broken image is made blank, and has a first copy of -1.
"""

from collections.abc import Iterable

import numpy as np
import xxhash

from napari_graphwire.core.errors import GraphwireError

_NAMED = 5


def blank_broken(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zero the (n, pixels) images that are constant or not finite. Returns all (n,) extremes."""
    low, high = flat.min(axis=1), flat.max(axis=1)
    broken = ~(np.isfinite(low) & np.isfinite(high)) | (high == low)
    flat[broken] = low[broken] = high[broken] = 0
    return low, high


def blank_warnings(first: np.ndarray) -> list[str]:
    """From `first_copies`. It is an error if every image is broken."""
    rows = np.flatnonzero(first < 0)
    fault = "constant, or hold NaN or infinite values"
    if len(rows) == len(first):
        raise GraphwireError(f"All {len(rows):,} images are {fault}. Extract them again.")
    numbers = ", ".join(map(str, rows[:_NAMED] + 1)) + ", ..." * (len(rows) > _NAMED)
    text = (
        f"{len(rows):,} of the images are {fault} (counted from 1: {numbers}). They are set aside."
    )
    return [text] * bool(len(rows))


def first_copies(images: Iterable[np.ndarray]) -> np.ndarray:
    """(count,) for each image, the first row that holds exactly the same pixels."""
    return first_equal(checksums(images))


def checksums(images: Iterable[np.ndarray]) -> np.ndarray:
    """(count, 2) uint64, for images that cannot all be held at once; zeros for a blank one."""
    digests = (
        xxhash.xxh3_128_digest(image.tobytes()) if image.flat[0] or image.any() else bytes(16)
        for image in images
    )
    return np.frombuffer(b"".join(digests), np.uint64).reshape(-1, 2)


def first_equal(sums: np.ndarray) -> np.ndarray:
    """`first_copies`, from the images' `checksums`."""
    _, first, which = np.unique(sums.view("V16")[:, 0], return_index=True, return_inverse=True)
    return np.where(sums.any(axis=1), first[which], -1)

"""Finding images that are exact copies of each other."""

from collections.abc import Iterable

import numpy as np
import xxhash


def first_copies(images: Iterable[np.ndarray]) -> np.ndarray:
    """(count,) for each image, the first row that holds exactly the same pixels."""
    seen: dict[bytes, int] = {}
    digests = (xxhash.xxh3_128_digest(image.tobytes()) for image in images)
    return np.array([seen.setdefault(digest, row) for row, digest in enumerate(digests)])


def checksums(images: np.ndarray) -> np.ndarray:
    """(count, 2) uint64, for images that cannot all be held at once."""
    digests = b"".join(xxhash.xxh3_128_digest(image.tobytes()) for image in images)
    return np.frombuffer(digests, np.uint64).reshape(-1, 2)


def first_equal(sums: np.ndarray) -> np.ndarray:
    """`first_copies`, from the images' `checksums`."""
    _, first, which = np.unique(sums.view("V16")[:, 0], return_index=True, return_inverse=True)
    return first[which]

"""Finding images that are exact copies of each other."""

from collections.abc import Iterable

import numpy as np
import xxhash


def first_copies(images: Iterable[np.ndarray]) -> np.ndarray:
    """(count,) for each image, the first row that holds exactly the same pixels."""
    seen: dict[bytes, int] = {}
    digests = (xxhash.xxh3_128_digest(image.tobytes()) for image in images)
    return np.array([seen.setdefault(digest, row) for row, digest in enumerate(digests)])

"""Short checksums, which name things after their content."""

from typing import Any

import xxhash


def digest(*chunks: Any) -> str:
    """A 16-digit checksum of contiguous buffers."""
    state = xxhash.xxh3_64()
    for chunk in chunks:
        state.update(chunk)
    return state.hexdigest()


def digest_of(values: tuple) -> str:
    """Of plain values, by their text."""
    return digest(repr(values).encode())

"""A setting of the C library, for processes that are our own: the command, and the worker."""

import ctypes
import platform

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # as glibc numbers them
_SIZES = {_TRIM_THRESHOLD: 2**27, _TOP_PAD: 2**26, _MMAP_THRESHOLD: 2**25}


def reuse_freed_memory() -> None:
    """By default each block's arrays go back to the system, and the next block faults them in."""
    if platform.libc_ver()[0] == "glibc":
        for setting, size in _SIZES.items():
            ctypes.CDLL(None).mallopt(setting, size)

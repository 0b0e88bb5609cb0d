"""Refusing work that would not fit in memory."""

from napari_graphwire.compute.limits import free_memory
from napari_graphwire.core.errors import GraphwireError


def require_memory(needed_bytes: float, work: str, advice: str) -> None:
    """Refuse `work` if it cannot fit in the memory that is free now."""
    free = free_memory()
    if needed_bytes > free:
        raise GraphwireError(
            f"{work} needs about {needed_bytes / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB "
            f"is free. {advice}"
        )

"""Work that a run can do without. If it fails, the map is kept and a warning names it."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from napari_graphwire.compute.devices import is_device_full
from napari_graphwire.core.errors import Cancelled, GraphwireError


@contextmanager
def optional(name: str, failures: list[str]) -> Iterator[None]:
    """If the enclosed work fails, `failures` gains a sentence that begins with `name`."""
    try:
        yield
    except (Cancelled, CancelledError):
        raise
    except Exception as error:
        if isinstance(error, RuntimeError) and is_device_full(error):
            raise  # The whole step is repeated on the CPU.
        cause = " ".join(str(error).split()).rstrip(".")
        if not isinstance(error, GraphwireError):
            cause = f"{type(error).__name__}: {cause[:200]}".removesuffix(": ")
        failures.append(f"{name} failed, and the run went on without it. {cause}.")

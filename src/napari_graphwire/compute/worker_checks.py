"""What a cluster's workers must share with the process that uses them, checked before the work."""

import os
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING

from napari_graphwire.core.errors import GraphwireError

if TYPE_CHECKING:
    from distributed import Client

_PACKAGE = "napari-graphwire"
_FILES_CHECKED = 8  # spread over the list, which can have thousands


def check_workers(client: "Client", files: Sequence[Path]) -> None:
    """Refuse workers that have another version, or do not see `files` as they are here.

    Only the standard library runs on them. One that is lost meanwhile is no fault.
    """
    for worker, theirs in client.run(version, _PACKAGE, on_error="return").items():
        absent = isinstance(theirs, PackageNotFoundError)
        if absent or (isinstance(theirs, str) and theirs != version(_PACKAGE)):
            raise GraphwireError(
                f"The worker {worker} has {'no' if absent else f'version {theirs} of'} {_PACKAGE}. "
                f"Start the workers from an environment with version {version(_PACKAGE)}."
            )
    for path in files[:: len(files) // _FILES_CHECKED + 1]:
        for worker, size in client.run(os.path.getsize, str(path), on_error="return").items():
            unseen = isinstance(size, FileNotFoundError | NotADirectoryError | PermissionError)
            if unseen or (isinstance(size, int) and size != path.stat().st_size):
                raise GraphwireError(
                    f"The worker {worker} does not see {path} as it is here. Put the stacks on a "
                    "file system that every worker has mounted at the same path."
                )

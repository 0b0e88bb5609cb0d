"""Arrays in files that are named after their content, so that none is written twice."""

import hashlib
import io
import json
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xxhash

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.checksums import digest
from napari_graphwire.io.atomic import write_whole

BLOB_NAME = re.compile(r"[0-9a-f]{16}\.(?:npy|json)")
_MAPPED_BYTES = 2**28


def file_digest(path: Path) -> str | None:
    """The checksum of a file's bytes; None if it is missing."""
    if not path.is_file():
        return None
    status = path.stat()
    return _read_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1024)
def _read_digest(path: Path, *_stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, xxhash.xxh3_64).hexdigest()  # type: ignore[arg-type]


class Store:
    """The arrays of one result folder. Adding one touches no file until `flush`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._unwritten: dict[str, tuple] = {}

    def add_array(self, array: np.ndarray) -> str:
        """The name of the .npy file that will hold it."""
        header, dense = io.BytesIO(), np.asarray(array, order="C")
        layout = np.lib.format.header_data_from_array_1_0(dense)
        np.lib.format.write_array_header_1_0(header, layout)
        return self._blob("npy", header.getvalue(), dense.reshape(-1).view(np.uint8))

    def add_column(self, column: pd.Series) -> str:
        """Numbers go into a .npy file, and anything else into a .json list."""
        values = column.to_numpy()
        if values.dtype.kind in "biuf":
            return self.add_array(values)
        cells = column.astype(object).where(column.notna(), None).tolist()
        return self._blob("json", json.dumps(cells, default=str).encode())

    def flush(self) -> None:
        """Write the added arrays that the folder does not already hold intact."""
        for name, chunks in self._unwritten.items():
            if not self._intact(name):
                write_whole(self.folder / name, *chunks)
        self._unwritten.clear()

    def _blob(self, suffix: str, *chunks: Any) -> str:
        name = f"{digest(*chunks)}.{suffix}"
        self._unwritten[name] = chunks
        return name

    def _intact(self, name: str) -> bool:
        return bool(BLOB_NAME.fullmatch(name)) and file_digest(self.folder / name) == name[:16]

    def check_ahead(self, text: str) -> None:
        """Take the checksums of the files named in `text` on all cores, for `read` to use."""
        list(map_threads(self._intact, zip(set(BLOB_NAME.findall(text)))))

    def read(self, name: str) -> Any:
        path = self.folder / name
        if not self._intact(name):
            raise ValueError(f"{self.folder.name}/{name} is missing or altered")
        if path.suffix == ".json":
            return json.loads(path.read_bytes())
        if path.stat().st_size > _MAPPED_BYTES:
            return np.asarray(np.load(path, mmap_mode="c", allow_pickle=False))
        return np.load(path, allow_pickle=False)

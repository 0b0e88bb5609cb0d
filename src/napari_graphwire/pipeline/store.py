"""Dataclasses as plain JSON, with their arrays in files named after their content.

Reading follows the type annotations, so a file never chooses which class is built.
"""

import io
import json
import math
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import lru_cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
import xxhash
from pydantic import BaseModel

from napari_graphwire.io.atomic import atomic_path

BLOB_NAME = re.compile(r"[0-9a-f]{16}\.(?:npy|json)")
_MAPPED_BYTES = 2**28


def digest(*chunks: Any) -> str:
    """A 16-digit checksum of contiguous buffers."""
    state = xxhash.xxh3_64()
    for chunk in chunks:
        state.update(chunk)
    return state.hexdigest()


def file_digest(path: Path) -> str | None:
    """The checksum of a file's bytes; None if it is missing."""
    if not path.is_file():
        return None
    status = path.stat()
    return _read_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1024)
def _read_digest(path: Path, *_stamp: int) -> str:
    state = xxhash.xxh3_64()
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            state.update(chunk)
    return state.hexdigest()


def write_whole(path: Path, *chunks: Any) -> None:
    """Write buffers so that `path` is never seen half written, even after a power cut."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.writelines(chunks)


class Store:
    """Turns values into JSON data and back. Encoding touches no file until `flush`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._unwritten: dict[str, tuple] = {}

    def encode(self, value: Any) -> Any:
        match value:
            case np.ndarray():
                header = io.BytesIO()
                dense = np.asarray(value, order="C")
                layout = np.lib.format.header_data_from_array_1_0(dense)
                np.lib.format.write_array_header_1_0(header, layout)
                return self._blob("npy", header.getvalue(), dense.reshape(-1).view(np.uint8))
            case np.generic():
                return self.encode(value.item())
            case float() if not math.isfinite(value):
                return str(value)
            case None | bool() | int() | float() | str():
                return value
            case Path():
                return value.as_posix()
            case pd.DataFrame():
                columns = {name: self._encode_column(column) for name, column in value.items()}
                return {"rows": len(value), "columns": columns}
            case BaseModel():
                return self.encode(dict(value))
            case Mapping():
                return {key: self.encode(item) for key, item in value.items()}
            case frozenset():
                return self.encode(sorted(value))
            case tuple() | list():
                return [self.encode(item) for item in value]
            case _ if is_dataclass(value):
                return {item.name: self.encode(getattr(value, item.name)) for item in fields(value)}
        raise TypeError(f"cannot store a {type(value).__name__}")

    def flush(self) -> None:
        """Write the encoded arrays that the folder does not already hold intact."""
        for name, chunks in self._unwritten.items():
            if not self._intact(name):
                write_whole(self.folder / name, *chunks)
        self._unwritten.clear()

    def decode(self, kind: Any, data: Any, **given: Any) -> Any:
        """Rebuild a value of type `kind`; `given` supplies some fields of a dataclass.

        Absent fields take their defaults. Damage raises ValueError, TypeError or LookupError.
        """
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (UnionType, Union):
            (present,) = (option for option in arguments if option is not NoneType)
            return None if data is None else self.decode(present, data)
        if origin is dict:
            return {key: self.decode(arguments[1], item) for key, item in dict(data).items()}
        if origin in (tuple, frozenset, list):
            fixed = origin is tuple and arguments[-1] is not ...
            kinds = arguments if fixed else arguments[:1] * len(data)
            return origin(self.decode(*pair) for pair in zip(kinds, data, strict=True))
        if kind is np.ndarray:
            return self._read(data)
        if kind is pd.DataFrame:
            columns = {name: self._read(blob) for name, blob in dict(data["columns"]).items()}
            return pd.DataFrame(columns, index=range(data["rows"]))
        if isinstance(kind, type) and is_dataclass(kind):
            hints = get_type_hints(kind)
            stored = {name: item for name, item in dict(data).items() if name not in given}
            return kind(**{n: self.decode(hints[n], item) for n, item in stored.items()}, **given)
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind(**data)
        return kind(data) if kind in (bool, int, float, str, Path) else data

    def _encode_column(self, column: pd.Series) -> str:
        values = column.to_numpy()
        if values.dtype.kind in "biuf":
            return self.encode(values)
        cells = column.astype(object).where(column.notna(), None).tolist()
        return self._blob("json", json.dumps(cells, default=str).encode())

    def _blob(self, suffix: str, *chunks: Any) -> str:
        name = f"{digest(*chunks)}.{suffix}"
        self._unwritten[name] = chunks
        return name

    def _intact(self, name: str) -> bool:
        return bool(BLOB_NAME.fullmatch(name)) and file_digest(self.folder / name) == name[:16]

    def _read(self, name: str) -> Any:
        path = self.folder / name
        if not self._intact(name):
            raise ValueError(f"{self.folder.name}/{name} is missing or altered")
        if path.suffix == ".json":
            return json.loads(path.read_bytes())
        if path.stat().st_size > _MAPPED_BYTES:
            return np.asarray(np.load(path, mmap_mode="c", allow_pickle=False))
        return np.load(path, allow_pickle=False)

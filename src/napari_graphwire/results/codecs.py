"""How each kind of value becomes JSON data and comes back. `schema` is built from these.

Only the schema says what is built on loading, so a file can never choose a class. Damage raises
ValueError, TypeError or LookupError.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from napari_graphwire.results.store import Store


class Codec(NamedTuple):
    save: Callable[[Any, Store], Any]
    load: Callable[[Any, Store], Any]


def plain(save: Callable[[Any], Any], load: Callable[[Any], Any] | None = None) -> Codec:
    return Codec(lambda value, _: save(value), lambda data, _: (load or save)(data))


def optional(codec: Codec) -> Codec:
    def unless_none(convert: Callable) -> Callable:
        return lambda value, store: None if value is None else convert(value, store)

    return Codec(*map(unless_none, codec))


def many(codec: Codec, kind: Callable = tuple, order: Callable = list) -> Codec:
    return Codec(
        lambda values, store: [codec.save(value, store) for value in order(values)],
        lambda data, store: kind(codec.load(item, store) for item in data),
    )


def fixed(*codecs: Codec) -> Codec:
    """A tuple with one value of each kind."""
    return Codec(
        lambda values, store: [c.save(v, store) for c, v in zip(codecs, values, strict=True)],
        lambda data, store: tuple(c.load(v, store) for c, v in zip(codecs, data, strict=True)),
    )


def by_name(codec: Codec) -> Codec:
    def each(convert: Callable) -> Callable:
        return lambda items, store: {k: convert(v, store) for k, v in dict(items).items()}

    return Codec(*map(each, codec))


def record(build: Callable, /, **keys: Codec | tuple[str, Codec]) -> Codec:
    """An object under the saved `keys`. Give (attribute, codec) where the code has another name."""
    parts = [(k, *((k, spec) if isinstance(spec, Codec) else spec)) for k, spec in keys.items()]
    return Codec(
        lambda value, store: {k: c.save(getattr(value, name), store) for k, name, c in parts},
        lambda data, store: build(**{name: c.load(data[k], store) for k, name, c in parts}),
    )


FLAG, WHOLE, TEXT, PATH = plain(bool), plain(int), plain(str), plain(Path.as_posix, Path)
NUMBER = plain(lambda value: float(value) if math.isfinite(value) else str(value), float)
ARRAY = Codec(lambda array, store: store.add_array(array), lambda name, store: store.read(name))
_COLUMNS = by_name(Codec(lambda column, store: store.add_column(column), ARRAY.load))
TABLE = Codec(
    lambda table, store: {"rows": len(table), "columns": _COLUMNS.save(table, store)},
    lambda data, store: pd.DataFrame(_COLUMNS.load(data["columns"], store), range(data["rows"])),
)

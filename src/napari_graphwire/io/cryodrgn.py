"""cryoDRGN's ctf.pkl: a pickled array with nine numbers for each particle."""

import pickle
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import read_bytes
from napari_graphwire.io.stack import MAX_COUNT

_LABELS = """rlnImageSize rlnImagePixelSize rlnDefocusU rlnDefocusV rlnDefocusAngle rlnVoltage
    rlnSphericalAberration rlnAmplitudeContrast rlnPhaseShift""".split()  # noqa: SIM905
_ARRAY_PARTS = {"_reconstruct", "_frombuffer", "ndarray", "dtype"}


class _Call:
    """Records a call of numpy's, which would trust the file with its memory."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments, self.state = arguments, ()

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _ArrayUnpickler(pickle._Unpickler):
    """It can call nothing but `_Call`. The C unpickler would let a file size its memo."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _ARRAY_PARTS:
            return _Call
        if (module, name) == ("_codecs", "encode"):  # Older protocols spell bytes as text.
            return lambda text, _: text
        raise pickle.UnpicklingError(f"{module}.{name} is no part of an array")


def read_ctf_table(path: Path, count: int) -> pd.DataFrame:
    """For `count` particles, under RELION's labels. Box and pixel size are from before binning."""
    content = read_bytes(path, 2 * 8 * len(_LABELS) * MAX_COUNT)
    try:
        values = _array(_ArrayUnpickler(BytesIO(content), encoding="latin-1").load())
    except Exception:  # A damaged pickle can raise anything.
        raise GraphwireError(
            f"{path} is not cryoDRGN's ctf.pkl, an array with 9 columns. Write that with `cryodrgn "
            "parse_ctf_star`, or open a STAR file from `cryodrgn_utils write_star`."
        ) from None
    if len(values) != count:
        raise GraphwireError(
            f"{path} has {len(values):,} rows and the stack {count:,} images. Give the CTF file "
            "that cryoDRGN made from the same particles."
        )
    return pd.DataFrame(values.astype(float).round(6), columns=_LABELS)


def _array(call: _Call) -> np.ndarray:
    if call.state:
        _, shape, kind, by_column, data = call.state
    else:
        data, kind, shape, order = call.arguments
        by_column = order == "F"
    if kind.arguments[0] not in ("f4", "f8") or shape[1:] != (len(_LABELS),):
        raise ValueError("another array")
    raw = data.encode("latin-1") if isinstance(data, str) else data
    values = np.frombuffer(raw, kind.state[1] + kind.arguments[0])
    return values.reshape(shape, order="F" if by_column else "C")

"""cryoDRGN's ctf.pkl: a pickled array with nine numbers for each particle.

It is never unpickled. Its instructions are only listed, and the array's bytes taken from them.
"""

import pickletools
import warnings
from io import BytesIO
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import read_bytes
from napari_graphwire.io.stack import MAX_COUNT

_LABELS = """rlnImageSize rlnImagePixelSize rlnDefocusU rlnDefocusV rlnDefocusAngle rlnVoltage
    rlnSphericalAberration rlnAmplitudeContrast rlnPhaseShift""".split()  # noqa: SIM905


def read_ctf_table(path: Path, count: int) -> pd.DataFrame:
    """For `count` particles, under RELION's labels. Box and pixel size are from before binning."""
    values = _array(path)
    if len(values) != count:
        raise GraphwireError(
            f"{path} has {len(values):,} rows and the stack {count:,} images. Give the CTF file "
            "that cryoDRGN made from the same particles."
        )
    return pd.DataFrame(values.astype(float).round(6), columns=_LABELS)


def _array(path: Path) -> np.ndarray:
    content = read_bytes(path, 2 * 8 * len(_LABELS) * MAX_COUNT)
    try:
        with warnings.catch_warnings(action="ignore"):
            steps = [(code.name, value) for code, value, _ in pickletools.genops(BytesIO(content))]
        texts = [value for _, value in steps if isinstance(value, str | bytes | bytearray)]
        data = max(texts, key=len)
        at = next(index for index, (_, value) in enumerate(steps) if value is data)
        (kind,) = (text for text in texts if text in ("f4", "f8"))
        # Older protocols spell the bytes as text, and flag Fortran order just before them.
        flags = [name for name, _ in steps[max(at - 6, 0) : at] if name in ("NEWTRUE", "NEWFALSE")]
        by_column = "F" in texts or flags[-1:] == ["NEWTRUE"]
        raw = data.encode("latin-1") if isinstance(data, str) else data
        values = np.frombuffer(raw, ">" * (">" in texts) + str(kind))
        shape = len(values) // len(_LABELS), len(_LABELS)
        if shape not in pairwise(value for _, value in steps):
            raise ValueError("another shape")
        return values.reshape(shape, order="F" if by_column else "C")
    except (ValueError, OverflowError, MemoryError):
        raise GraphwireError(
            f"{path} is not cryoDRGN's ctf.pkl, an array with 9 columns. Write that with `cryodrgn "
            "parse_ctf_star`, or open a STAR file from `cryodrgn_utils write_star`."
        ) from None

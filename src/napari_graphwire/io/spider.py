"""SPIDER stacks and images, as Xmipp and Scipion write them.

A header is a row of floats. A stack has one of its own, and then one before each image.
"""

from pathlib import Path

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import is_compressed, reading, unpacked_length
from napari_graphwire.io.stack import StackFile

SPIDER_SUFFIXES = (".stk", ".spi", ".xmp")
_WORDS = 38
# Places in the header, from 0: slices, rows, form, columns, header bytes, stack flag, images.
_FIELDS = [0, 1, 4, 11, 21, 23, 25]
_PIXEL_SIZE = 37


def open_spider(path: Path) -> StackFile:
    """Where the file's images lie, checked against its length. Keeps no pixels."""
    with reading(path) as file:
        raw, compressed = file.read(4 * _WORDS), is_compressed(file)
    for order in "<>" if len(raw) == 4 * _WORDS else ():
        header = np.frombuffer(raw, f"{order}f4")
        if not all(
            abs(value) < 2**31 and value == int(value) for value in header[_FIELDS].tolist()
        ):
            continue
        slices, height, form, width, size, stack, count = map(int, header[_FIELDS])
        if min(slices, height, width, size - 4 * _WORDS) < 1:
            continue
        if form != 1 or slices > 1 or stack < 0:
            raise GraphwireError(
                f"{path} is a SPIDER volume, transform or indexed stack. Convert it to a stack of "
                f"images: xmipp_image_convert -i {path.name} -o particles.mrcs"
            )
        spacing = float(header[_PIXEL_SIZE])
        found = StackFile(
            path,
            (max(count, 0) if stack else 1, height, width),
            header.dtype,
            size * bool(stack),
            float(f"{spacing:.6g}") if 0 < spacing < np.inf else None,
            compressed,
            label_bytes=size,
        )
        found.require_length(unpacked_length(path))
        return found
    raise GraphwireError(
        f"{path} is not a SPIDER file, or its header is damaged. "
        "Convert it to .mrcs, or copy it again."
    )

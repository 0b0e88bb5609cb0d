"""Which pixel size a table's numbers refer to, and which one its stacks have.

They differ where a stack was binned after its table was written. Box times pixel size stays.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.stack import StackFile

PIXEL_SIZE_TOLERANCE = 0.005
"""Relative difference below which pixel sizes count as one, as after a magnification refinement."""
_CALIBRATION = 0.1  # a relative difference that binning cannot explain


class Scale(NamedTuple):
    """In angstroms per pixel.

    Attributes:
        pixel_size: The stacks', by the files alone unless they disagree.
        per_pixel: What shifts in angstroms are divided by.
        binning: What shifts in the table's pixels are divided by.
    """

    pixel_size: float | None
    per_pixel: float | None
    binning: float = 1.0


def scale_of(
    stated: float | None,
    table_box: float | None,
    files: Sequence[StackFile],
    given: float | None,
    warnings: list[str],
) -> Scale:
    """From the table's pixel size and box, the stacks' headers, and the size that the user gave.

    A given size that only corrects the table's leaves the shifts the same in pixels.
    """
    if not stated:
        size = _header_pixel_size(files, given, warnings)
        return Scale(size, given or size)
    box = files[0].shape[-1]
    header = next((file.pixel_size for file in files if file.pixel_size not in (None, 1)), None)
    if table_box and table_box != box:
        sizes = f"The table is for boxes of {table_box:g} pixels, but the stacks hold {box}."
        if _agree(given or header, stated):
            cut = "cropped" if box < table_box else "extracted in larger boxes"
            warnings.append(f"{sizes} They keep its {stated:g} Å, so they are taken to be {cut}.")
            return Scale(stated, stated)
        size = float(f"{stated * table_box / box:.7g}")
        if box > table_box and not _agree(given or header, size):
            warnings.append(f"{sizes} Binning never enlarges a box, so its {stated:g} Å is kept.")
            return Scale(stated, stated)
        how = "binned" if box < table_box else "upsampled"
        doubt = "" if given else " If they were cropped instead, set the pixel size."
        warnings.append(f"{sizes} They are taken to be {how} from {stated:g} to {size:g} Å.{doubt}")
        return Scale(size, size, table_box / box)
    if header and not _agree(header, stated):
        if given and _agree(given, header) and not table_box:
            return Scale(stated, given, given / stated)
        if not given and header > stated:  # A finer one is left over from the movies.
            warnings.append(
                f"The table gives a pixel size of {stated:g} Å and the stack's header "
                f"{header:g} Å. The table's is used. If the stack was binned later, set the pixel "
                f"size to {header:g} (--pixel-size)."
            )
    return Scale(stated, stated)


def _agree(first: float | None, second: float) -> bool:
    return first is not None and abs(first - second) <= _CALIBRATION * second


def _header_pixel_size(
    files: Sequence[StackFile], given: float | None, warnings: list[str]
) -> float | None:
    size = common_pixel_size([(file.path, file.pixel_size) for file in files], given)
    if size == 1 and not given:
        warnings.append(
            "The pixel size of 1 Å comes from the stack's header, where it is often a "
            "placeholder. Set the pixel size if that is wrong."
        )
    return size


def common_pixel_size(
    sizes: Sequence[tuple[Path, float | None]], given: float | None
) -> float | None:
    """The one that the files state, if any. Where they disagree, `given` decides."""
    stated = [(path, size) for path, size in sizes if size]
    if not stated:
        return None
    first, size = stated[0]
    for path, other in stated:
        if abs(other - size) > PIXEL_SIZE_TOLERANCE * size:
            if given:
                return given
            raise size_clash(f"{path} has a pixel size of {other:g} Å and {first} has {size:g} Å")
    return size


def size_clash(sizes: str) -> GraphwireError:
    return GraphwireError(
        f"{sizes}. If one of those is wrong, give the true size (--pixel-size). Else extract all "
        "particles at one pixel size, or run each size alone."
    )

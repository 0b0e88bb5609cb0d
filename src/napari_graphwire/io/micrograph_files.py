"""One micrograph's file, MRC or TIFF: its size, and its pixels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import absolute, format_suffix, reading, unpacked_length
from napari_graphwire.io.mrc import stated_layout

TIFF_SUFFIXES = (".tif", ".tiff")
MOTION_ADVICE = (
    "Correct its motion first, for example with RELION's Motion correction or MotionCor, and "
    "open the summed micrographs."
)
_LARGEST_SIDE = 16384  # of a square with more pixels than any camera has
_HOT_SIGMAS = 8.0  # from the median; thick ice and carbon stay within this
_TAIL_BYTES = 1 << 12
_SAMPLE_PIXELS = 1 << 16


def micrograph_header(path: Path) -> tuple[tuple[int, int, int], float | None]:
    """(frames, height, width), and the pixel size in angstroms if the file has one."""
    if format_suffix(path) not in TIFF_SUFFIXES:
        file = stated_layout(path)
        return file.shape, file.pixel_size
    with _tiff(path) as tiff:
        page = tiff.pages[0]
        frames = sum(not each.is_reduced for each in tiff.pages) * page.imagedepth
        # A TIFF's resolution tags are usually a printer's, so they are not used.
        return (frames, page.imagelength, page.imagewidth), None


def is_complete(path: Path) -> bool:
    """Whether it has all that its header promises. A writer may first fill it with zeros."""
    try:
        if format_suffix(path) in TIFF_SUFFIXES:
            with _tiff(path) as tiff:
                end = max(
                    map(
                        sum,
                        zip(tiff.pages[0].dataoffsets, tiff.pages[0].databytecounts, strict=True),
                    )
                )
        else:
            end = stated_layout(path).end
        with reading(path) as stream:
            stream.seek(start := max(end - _TAIL_BYTES, 0))
            tail = stream.read(end - start)
    except (GraphwireError, ValueError):
        return False
    return len(tail) == end - start and any(tail)


def refuse_movie(path: Path, frames: int) -> None:
    if frames > 1:
        raise GraphwireError(
            f"{path} holds a micrograph as a movie, or another stack, of {frames:,} frames. "
            + MOTION_ADVICE
        )


def read_micrograph(path: str | Path) -> np.ndarray:
    """(height, width) float32, with hot pixels clipped. RELION's (x, y) is element [y, x]."""
    path = absolute(path)
    (frames, height, width), _ = micrograph_header(path)
    refuse_movie(path, frames)
    if height * width > _LARGEST_SIDE**2:
        raise GraphwireError(
            f"{path} has {width:,} x {height:,} pixels, and the limit is {_LARGEST_SIDE:,} x "
            f"{_LARGEST_SIDE:,}. Bin it, or cut it into tiles."
        )
    if frames * height * width <= 0:
        raise GraphwireError(
            f"The header of {path} promises {frames} images of {width} x {height} pixels, which "
            "is no micrograph. Copy it again."
        )
    pixels = _tiff_pixels(path) if format_suffix(path) in TIFF_SUFFIXES else _mrc_pixels(path)
    with np.errstate(over="ignore"):
        image = np.require(pixels, np.float32, ["C", "W"])
    low, high = image.min(), image.max()
    if not np.isfinite([low, high]).all():
        raise GraphwireError(
            f"{path} holds NaN or infinite values. Check its gain reference, and correct its "
            "motion again."
        )
    if low < high:
        low, high = _usual_range(image)
    if low == high:
        raise GraphwireError(f"{path} is blank: its pixels have one value. Leave it out.")
    return np.clip(image, low, high, out=image)


def _usual_range(image: np.ndarray) -> tuple[np.float32, np.float32]:
    """The values beyond which a pixel is hot or dead."""
    picked = np.random.default_rng(0).integers(image.size, size=_SAMPLE_PIXELS)
    # Not the median deviation, which is 0 where most pixels are padding or counted nothing.
    low, middle, high = np.quantile(image.ravel()[picked].astype(float), [0.01, 0.5, 0.99])
    reach = _HOT_SIGMAS * (high - low) / 4.65  # a Gaussian's 98% span in standard deviations
    return np.float32(middle - reach), np.float32(middle + reach)


def _mrc_pixels(path: Path) -> np.ndarray:
    file = stated_layout(path)
    if (length := unpacked_length(path)) < file.end:
        raise GraphwireError(
            f"{path} is truncated: it has {length:,} of {file.end:,} bytes. Copy it again."
        )
    raw = np.zeros(file.image_bytes, np.uint8)
    with reading(path) as stream:
        stream.seek(file.offset)
        stream.readinto(raw.data)
    return file.decode(raw)[0]


@contextmanager
def _tiff(path: Path) -> Iterator[Any]:
    import tifffile

    with reading(path) as stream:
        try:
            with tifffile.TiffFile(stream, name=path.name) as tiff:  # type: ignore[arg-type]
                yield tiff
        except (GraphwireError, MemoryError):
            raise
        except Exception as error:  # Each decoder has errors of its own.
            raise GraphwireError(
                f"{path} is truncated, or is not a TIFF file that can be read ({error}). Copy it "
                "again, or convert it to MRC."
            ) from error


def _tiff_pixels(path: Path) -> np.ndarray:
    with _tiff(path) as tiff:
        page = tiff.pages[0]
        if page.samplesperpixel > 1 or page.dtype.kind not in "iuf":
            raise GraphwireError(
                f"{path} is a colour picture, or has no grey levels. Open the micrograph that it "
                "was made from."
            )
        pixels = page.asarray(maxworkers=1)
    # RELION, IMOD and MotionCor take a TIFF's last row as y = 0, whatever its orientation tag.
    return pixels[::-1]

"""MRC stacks and volumes.

Headers in the wild misstate their byte order, their type and whether they hold a volume, so
reading trusts only the sizes and the mode.
"""

from pathlib import Path

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.mrcobject import MrcObject

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import ImageStack
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.files import (
    absolute,
    format_suffix,
    is_compressed,
    reading,
    unpacked_length,
)
from napari_graphwire.io.stack import MAX_BOX, MAX_COUNT, StackFile, micrograph_text

_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", 101: "u1"}
_OTHER_MODES = {3: "complex numbers", 4: "complex numbers", 16: "colour pixels"}
_IMOD_STAMP = 1146047817
_VOLUME_STACK = 401
_BLOCK_PIXELS = 1 << 21


def open_mrc(path: Path) -> StackFile:
    """Where the file's sections lie, checked against its length. Keeps no pixels."""
    file = _layout(path, *_read_header(path))
    file.require_length(unpacked_length(path))
    return file


def stated_layout(path: Path) -> StackFile:
    """What the header says, however large the images and however short the file."""
    return _any_layout(path, *_read_header(path))


def holds_volume(path: str | Path) -> bool:
    """Whether an MRC file is better shown as a map than as a stack of particles."""
    path = absolute(path)
    header, _ = _read_header(path)
    depth, height, width = header["nz"], header["ny"], header["nx"]
    cube = depth == height == width
    if format_suffix(path) == ".mrcs":
        return bool(cube and header["ispg"] == _VOLUME_STACK and header["mz"] == depth)
    return bool(depth > 1 and (cube or height != width or format_suffix(path) == ".map"))


def read_volume(path: str | Path) -> tuple[np.ndarray, float | None]:
    """A float32 map indexed [z, y, x], and its voxel size in angstroms if the header has one."""
    path = absolute(path)
    header, compressed = _read_header(path)
    file = _layout(path, header, compressed)
    if not compressed:
        file.require_length(unpacked_length(path))
    depth, height, width = file.shape
    if depth == 1:
        raise GraphwireError(f"{path} holds one image, not a volume. Choose a 3D map.")
    if header["ispg"] == _VOLUME_STACK and depth > header["mz"] == height == width:
        raise GraphwireError(
            f"{path} holds {depth // width} volumes. Save the one you want in its own file."
        )
    raw = np.frombuffer(file.unpack(), np.uint8, offset=file.offset)
    volume = file.decode(raw).astype(np.float32, copy=False)
    axes = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    if sorted(axes) == [1, 2, 3]:
        volume = volume.transpose([axes.index(axis) for axis in (3, 2, 1)])
    if not np.isfinite(volume).all():
        raise GraphwireError(f"{path} holds NaN or infinite values. Replace them with zeros.")
    return np.ascontiguousarray(volume), file.pixel_size


def write_volume(path: str | Path, volume: np.ndarray, voxel_size: float | None) -> None:
    """Save a [z, y, x] map as float32. An unknown voxel size is written as 0."""
    _write(Path(path), volume, voxel_size, is_volume=True)


def write_stack(path: str | Path, images: ImageStack, pixel_size: float | None) -> None:
    """Save (count, height, width) images, or one image, as float32, a block at a time."""
    if len(images.shape) == 2:
        images = np.asarray(images)[None]
    _write(Path(path), images, pixel_size, is_volume=False)


class _NewHeader(MrcObject):
    """mrcfile's default header. Its writers need the data in memory or mapped; ours streams."""

    def __init__(self) -> None:
        super().__init__()
        self._create_default_attributes()


def _write(path: Path, data: ImageStack, spacing: float | None, is_volume: bool) -> None:
    if len(data.shape) != 3 or 0 in data.shape or np.dtype(data.dtype).kind not in "biuf":
        raise GraphwireError(
            f"Cannot save {data.dtype} data of shape {tuple(data.shape)} as {path.name}. "
            "Choose a real-valued stack or volume."
        )
    depth, height, width = data.shape
    header = _NewHeader().header
    header.nx, header.ny, header.nz, header.mode = width, height, depth, 2
    header.mx, header.my, header.mz = width, height, depth if is_volume else 1
    header.ispg = int(is_volume)
    header.cella = tuple((spacing or 0) * int(n) for n in (header.mx, header.my, header.mz))
    header.label[0] = "napari-graphwire"  # In place of a date, so equal results are equal files.
    step = max(1, _BLOCK_PIXELS // (height * width))
    moments = []
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.seek(header.nbytes)
        for start in range(0, depth, step):
            block = np.ascontiguousarray(data[start : start + step], np.float32)
            file.write(block.data)
            with np.errstate(invalid="ignore", over="ignore"):
                mean = block.mean(axis=(1, 2)).mean(dtype=float)
                away = (block - np.float32(mean)).reshape(-1, width)
                variance = np.einsum("rx,rx->r", away, away).mean(dtype=float) / width
            moments.append((block.size, block.min(), block.max(), mean, variance))
        sizes, lows, highs, means, variances = np.array(moments).T
        if np.isfinite(means).all():
            mean = np.average(means, weights=sizes)
            header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
            header.rms = np.sqrt(np.average(variances + (means - mean) ** 2, weights=sizes))
        file.seek(0)
        file.write(header.tobytes())


def _read_header(path: Path) -> tuple[np.void, bool]:
    """The header in the byte order that makes sense of it, and whether the file is compressed."""
    with reading(path) as file:
        raw, compressed = file.read(HEADER_DTYPE.itemsize), is_compressed(file)
    if len(raw) < HEADER_DTYPE.itemsize:
        raise GraphwireError(
            f"{path} is truncated or not an MRC file: its {len(raw)} bytes are too few for a "
            "header. Copy or extract it again."
        )
    headers = [np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order))[0] for order in "<>"]
    sensible = [
        header
        for header in headers
        if int(header["mode"]) in _MODES | _OTHER_MODES
        and min(header["nx"], header["ny"], header["nz"], header["nsymbt"]) >= 0
    ]
    if not sensible:
        raise GraphwireError(
            f"{path} is not an MRC file, or its header is damaged: it has no valid size and mode. "
            "Convert it to MRC, or copy it again."
        )
    header = min(sensible, key=lambda header: int(header["nx"]) + int(header["ny"]))
    if kind := _OTHER_MODES.get(int(header["mode"])):
        raise GraphwireError(
            f"{path} holds {kind} (MRC mode {header['mode']}). Save it as real-valued images."
        )
    return header, compressed


def _layout(path: Path, header: np.void, compressed: bool) -> StackFile:
    """Of a stack or a map."""
    file = _any_layout(path, header, compressed)
    shape = file.shape
    if shape[0] > MAX_COUNT or max(shape[1:]) > MAX_BOX:
        raise GraphwireError(
            micrograph_text(shape, path)
            or f"The header of {path} promises {shape[0]:,} images of {shape[2]} x {shape[1]} "
            f"pixels; the limits are {MAX_COUNT:,} images and {MAX_BOX} pixels. "
            "Check that it is an intact particle stack or map."
        )
    if 0 in shape:
        raise GraphwireError(f"{path} holds no images. Choose another file.")
    return file


def _any_layout(path: Path, header: np.void, compressed: bool) -> StackFile:
    return StackFile(
        path=path,
        shape=(int(header["nz"]), int(header["ny"]), int(header["nx"])),
        dtype=_pixel_type(header),
        offset=HEADER_DTYPE.itemsize + int(header["nsymbt"]),
        pixel_size=_pixel_size(header),
        compressed=compressed,
        nibbles=int(header["mode"]) == 101,
    )


def _pixel_type(header: np.void) -> np.dtype:
    order = header.dtype["mode"].str[0]
    if header["mode"] == 0:
        # Bytes are signed since MRC2014. IMOD flags its own; older files betray their range.
        stamp, flags = np.frombuffer(header.tobytes(), f"{order}i4", count=2, offset=152)
        unsigned = not flags & 1 if stamp == _IMOD_STAMP else header["dmax"] > 127
        return np.dtype("u1" if unsigned else "i1")
    return np.dtype(order + _MODES[int(header["mode"])])


def _pixel_size(header: np.void) -> float | None:
    size = float(header["cella"]["x"]) / int(header["mx"] if header["mx"] > 0 else header["nx"])
    return float(f"{size:.6g}") if 0 < size < np.inf else None

"""Shaded pictures of a map's isosurface from any side, drawn without OpenGL."""

from dataclasses import dataclass

import numpy as np

from napari_graphwire.compute.kernels import kernel
from napari_graphwire.images.fourier import resample
from napari_graphwire.review.surface import isosurface

_MESH_BOXES = 128, 224  # a coarser mesh shows its facets, and a finer one is slow to light
_QUICK_BOX = 80
_COLOR = np.array([0.55, 0.75, 0.95], np.float32)
_LAMP = np.array([-0.36, 0.48, 0.8], np.float32)  # right, up and towards the viewer
_MARGIN = 1.03
_OUTLINE_STEP = 0.03  # a step in depth of this share of the picture's width gets a dark line
_SUPERSAMPLING = 2


@dataclass(frozen=True, eq=False)
class Mesh:
    """An isosurface about the centre of its box.

    Attributes:
        corners: (n, 3) (x, y, z) as fractions of the box.
        triangles: (m, 3) rows of `corners`.
        normals: (n, 3) of unit length.
        daylight: (n,) from 0 in a deep cleft to 1 in the open.
    """

    corners: np.ndarray
    triangles: np.ndarray
    normals: np.ndarray
    daylight: np.ndarray

    @property
    def width_fraction(self) -> float:
        """Of a picture that holds it from every side, as a fraction of the box."""
        return 2 * _MARGIN * float(np.linalg.norm(self.corners, axis=1).max())


def surface_mesh(volume: np.ndarray, level: float | None = None, quick: bool = False) -> Mesh:
    """The surface of a cubic map, by default at the level that the viewer starts with."""
    box = min(len(volume), _MESH_BOXES[1])
    volume = resample(np.nan_to_num(volume), box, 3)
    corners, triangles, daylight = isosurface(
        volume, 1, _QUICK_BOX if quick else _MESH_BOXES[0], level, quick
    )
    corners = ((corners[:, ::-1] - box // 2) / box).astype(np.float32)
    a, b, c = corners[triangles.T]
    normals = np.zeros_like(corners)
    np.add.at(normals, triangles, np.cross(b - a, c - a)[:, None])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    return Mesh(corners, triangles.astype(np.int32), normals, daylight.astype(np.float32))


def rendered(mesh: Mesh, pose: np.ndarray, size: int, width: float | None = None) -> np.ndarray:
    """(size, size, 3) uint8 on white, `width` or the mesh's own across, without perspective.

    The rows of the (3, 3) `pose` point right, up and towards the viewer.
    """
    fine, turn = _SUPERSAMPLING * size, pose.T.astype(np.float32)
    places = mesh.corners @ turn * np.array([1, -1, 1], "f") / (width or mesh.width_fraction) + 0.5
    normals = mesh.normals @ turn
    lamp = np.maximum(normals @ _LAMP * np.sign(normals[:, 2]), 0)
    light = (0.45 + 0.65 * lamp) * (0.3 + 0.8 * np.sqrt(mesh.daylight))
    depth, shade = np.zeros((2, fine, fine), np.float32)
    _rasterise(fine * places, mesh.triangles, light, depth, shade)
    outline = _highest_nearby(depth) - depth > _OUTLINE_STEP * fine
    shade[outline] = 0.4 * shade[outline] + 0.1
    shade, ground = _binned(shade), _binned((depth == 0) & ~outline)
    channels = [np.minimum(255 * (tint * shade + ground) + 0.5, 255) for tint in _COLOR]
    return np.stack([channel.astype(np.uint8) for channel in channels], axis=-1)


def _highest_nearby(depth: np.ndarray) -> np.ndarray:
    """Of each pixel's 3 by 3 neighbourhood; quicker than SciPy's filter."""
    padded = np.pad(depth, 1)
    rows = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
    return np.maximum(np.maximum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])


def _binned(image: np.ndarray) -> np.ndarray:
    step = _SUPERSAMPLING
    parts = [image[y::step, x::step] for y, x in np.ndindex(step, step)]
    return np.asarray(np.mean(parts, axis=0, dtype=np.float32))


@kernel
def _rasterise(
    places: np.ndarray,
    triangles: np.ndarray,
    light: np.ndarray,
    depth: np.ndarray,
    shade: np.ndarray,
) -> None:
    """Put the nearest surface's height and light into (size, size) `depth` and `shade`.

    `places` is (n, 3): column, row and height towards the viewer, each from 0 to size.
    """
    size = len(depth)
    for index in range(len(triangles)):
        a, b, c = triangles[index, 0], triangles[index, 1], triangles[index, 2]
        x, y = places[a, 0], places[a, 1]
        bx, by, cx, cy = places[b, 0] - x, places[b, 1] - y, places[c, 0] - x, places[c, 1] - y
        area = bx * cy - by * cx
        if area > -1e-9:  # it faces away
            continue
        top, bottom = int(y + 0.5 + min(0.0, by, cy)), int(y + 0.5 + max(0.0, by, cy))
        left, right = int(x + 0.5 + min(0.0, bx, cx)), int(x + 0.5 + max(0.0, bx, cx))
        for row in range(max(top, 0), min(bottom, size)):
            for column in range(max(left, 0), min(right, size)):
                dx, dy = column + 0.5 - x, row + 0.5 - y
                u, v = (dx * cy - dy * cx) / area, (dy * bx - dx * by) / area
                w = 1 - u - v
                height = w * places[a, 2] + u * places[b, 2] + v * places[c, 2]
                if min(u, v, w) > -1e-4 and height > depth[row, column]:
                    depth[row, column] = height
                    shade[row, column] = w * light[a] + u * light[b] + v * light[c]

"""Shaded pictures of a map's isosurface from any side, drawn without OpenGL."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.kernels import kernel
from napari_graphwire.core.geometry import poses_from_euler
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.colors import rgba
from napari_graphwire.review.look import MapLook
from napari_graphwire.review.map_surface import BACKBONE_COLOR, SEE_THROUGH, Surface, box_width

FINE_BOX = 128  # a coarser mesh shows its facets
_COLOR = np.array([0.55, 0.75, 0.95], np.float32)
_LAMP = np.array([-0.36, 0.48, 0.8], np.float32)  # right, up and towards the viewer
_MARGIN = 1.03
_OUTLINE_STEP = 0.03  # a step in depth of this share of the picture's width gets a dark line
_SUPERSAMPLING = 2
_FADING, _MOST_VEILED = 0.12, 0.85  # a model fades over this share of the molecule's width


class Camera(NamedTuple):
    """Without perspective. Lengths are fractions of the box.

    Attributes:
        pose: (3, 3), whose rows point right, up and towards the viewer.
        width: Of the picture.
        centre: The (x, y, z) in its middle.
    """

    pose: np.ndarray
    width: float
    centre: np.ndarray = np.zeros(3)


def whole_width(surface: Surface) -> float:
    """Of a picture that holds it from every side, as a fraction of the box."""
    return 2 * _MARGIN * float(np.linalg.norm(surface.corners, axis=1).max()) or 1.0


def camera_of(run: Run, look: MapLook, pose: np.ndarray, width: float) -> Camera:
    """The look's own, with `pose` and `width` for what it leaves open."""
    return Camera(
        pose if look.view is None else poses_from_euler(np.array([look.view]))[0],
        look.width / box_width(run) if look.width else width,
        np.divide(look.centre or (0, 0, 0), box_width(run)),
    )


def rendered(surface: Surface, camera: Camera, size: int) -> np.ndarray:
    """(size, size, 3) uint8 on white."""
    fine = _SUPERSAMPLING * size
    normals = _normals(surface) @ camera.pose.T
    lamp = np.maximum(normals @ _LAMP * np.sign(normals[:, 2]), 0)
    light = (0.45 + 0.65 * lamp) * (0.3 + 0.8 * np.sqrt(surface.daylight))
    colors = light[:, None] * (_COLOR if surface.tints is None else surface.tints[:, :3])
    depth, picture = _drawn(_places(surface.corners, camera, fine), surface.triangles, colors, fine)
    outline = _highest_nearby(depth) - depth > _OUTLINE_STEP * fine
    picture[outline] = (0.4 * picture[outline] + 0.1) * (depth[outline, None] > 0) + 0.05
    if surface.backbone is not None:
        ends = _places(surface.backbone, camera, fine)
        radius = max(0.7 * surface.backbone_width / camera.width * fine, 1)
        model_depth, model = _drawn(*_tubes(ends, radius), fine)
        behind = (depth - model_depth) / (_FADING * whole_width(surface) / camera.width * fine)
        veil = np.where(behind < 0, 0, np.minimum(SEE_THROUGH / 2 + behind, _MOST_VEILED))
        picture = model + veil[..., None].astype(np.float32) * (picture - model)
    return np.minimum(255 * _binned(picture) + 0.5, 255).astype(np.uint8)


def _normals(surface: Surface) -> np.ndarray:
    a, b, c = surface.corners[surface.triangles.T]
    faces, rows = np.cross(b - a, c - a).repeat(3, axis=0), surface.triangles.ravel()
    sums = np.column_stack([np.bincount(rows, own, len(surface.corners)) for own in faces.T])
    return sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-30)


def _places(points: np.ndarray, camera: Camera, size: int) -> np.ndarray:
    """(..., 3) column, row, and a height towards the viewer that is always positive."""
    seen = (points - camera.centre) @ camera.pose.T * [1, -1, 1] / camera.width
    behind = (1 + np.linalg.norm(camera.centre)) / camera.width
    return size * (seen + np.array([0.5, 0.5, behind]))


def _tubes(ends: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places, triangles and colours for (n, 2, 3) links, as ridges that face the viewer."""
    along = np.diff(ends, axis=1) * [1, 1, 0]
    along *= radius / (np.linalg.norm(along, axis=2, keepdims=True) + 1e-9)
    side = along[..., [1, 0, 2]] * [1, -1, 0]
    ends = ends + along * [[-0.5], [0.5]]
    places = np.stack([ends - side, np.add(ends, [0, 0, radius]), ends + side], axis=2)
    faces = np.array([[0, 3, 1], [1, 3, 4], [1, 4, 2], [2, 4, 5]])
    triangles = (6 * np.arange(len(ends))[:, None, None] + faces).reshape(-1, 3)
    light = np.tile([0.55, 1.05, 0.55], 2 * len(ends))[:, None]
    return places.reshape(-1, 3), triangles, light * rgba((BACKBONE_COLOR,))[:, :3]


def _drawn(
    places: np.ndarray, triangles: np.ndarray, colors: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (size, size) height of the nearest triangle or 0, and (size, size, 3) colours."""
    depth, picture = np.zeros((size, size), np.float32), np.ones((size, size, 3), np.float32)
    corners = places.astype(np.float32), triangles.astype(np.int32), colors.astype(np.float32)
    _rasterise(*corners, depth, picture)
    return depth, picture


def _highest_nearby(depth: np.ndarray) -> np.ndarray:
    """Of each pixel's 3 by 3 neighbourhood; quicker than SciPy's filter."""
    padded = np.pad(depth, 1)
    rows = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
    return np.maximum(np.maximum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])


def _binned(image: np.ndarray) -> np.ndarray:
    step = _SUPERSAMPLING
    rows = reduce(np.add, (image[y::step] for y in range(step)))
    return reduce(np.add, (rows[:, x::step] for x in range(step))) / np.float32(step**2)


@kernel
def _rasterise(
    places: np.ndarray,
    triangles: np.ndarray,
    colors: np.ndarray,
    depth: np.ndarray,
    picture: np.ndarray,
) -> None:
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
                    for k in range(3):
                        mixed = w * colors[a, k] + u * colors[b, k] + v * colors[c, k]
                        picture[row, column, k] = mixed

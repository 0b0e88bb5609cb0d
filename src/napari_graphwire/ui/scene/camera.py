"""Framing and turning napari's camera."""

from typing import Any

import numpy as np

FRONT = np.array([0.8, 0.36, 0.48])
"""The (x, y, z) that faces the eye at first."""


def frame_flat(viewer: Any, centre: np.ndarray, size: np.ndarray) -> None:
    """Fill the canvas with a (height, width) rectangle about a (y, x) centre."""
    camera = viewer.scene.camera
    camera.center = (0.0, *map(float, centre[-2:]))
    camera.zoom = float(np.min(np.array(viewer.canvas.size) / size))


def frame_ball(viewer: Any, centre: np.ndarray, diameter: float) -> None:
    camera = viewer.scene.camera
    camera.center = tuple(map(float, centre[-3:]))
    camera.zoom = min(viewer.canvas.size) / diameter


def position(viewer: Any) -> tuple[float, ...]:
    """The zoom and the (y, x) centre, which turning leaves alone."""
    camera = viewer.scene.camera
    return camera.zoom, *camera.center[-2:]


def pose_of(viewer: Any) -> np.ndarray:
    """(3, 3) whose rows are the (x, y, z) that point right, up and towards the eye."""
    camera = viewer.scene.camera
    up, towards = np.array(camera.up_direction)[::-1], -np.array(camera.view_direction)[::-1]
    return np.array([np.cross(up, towards), up, towards])


def turn_to(viewer: Any, pose: np.ndarray) -> None:
    viewer.scene.camera.set_view_direction(tuple(-pose[2, ::-1]), tuple(pose[1, ::-1]))


def keep_hand(viewer: Any) -> None:
    """Make (x, y, z) right-handed. By default napari shows an MRC map's mirror image."""
    viewer.scene.camera.orientation = ("away", "down", "right")


def look_from(viewer: Any, direction: np.ndarray) -> None:
    """Turn an (x, y, z) direction towards the eye, with z up unless it points nearly that way."""
    direction = direction / np.linalg.norm(direction)
    up = (1.0, 0.0, 0.0) if abs(direction[2]) < 0.97 else (0.0, 0.0, -np.sign(direction[2]))
    viewer.scene.camera.set_view_direction(tuple(-direction[::-1]), up)

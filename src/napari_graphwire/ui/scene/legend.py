"""Coloured lines of text in the corners of the canvas, which screenshots include."""

from itertools import count
from typing import Any

from napari.components.overlays import TextOverlay

from napari_graphwire.review.colors import Legend


def write_corner(viewer: Any, corner: str, lines: Legend, large: bool = False) -> None:
    """Replace our text at a canvas position such as "top_left"."""
    overlays = viewer.canvas.overlays
    for index in count():
        key = f"graphwire_{corner}_{index}"
        if index >= len(lines):
            if key not in overlays:
                return
            overlays[key].visible = False
            continue
        color, text = lines[index]
        if key not in overlays:
            overlays[key] = TextOverlay(
                position=corner, font_size=10 if large else 8, box=True, order=index
            )
        overlay = overlays[key]
        overlay.text, overlay.color, overlay.visible = text, color, True

"""The inspector's canvas: framed pictures with captions, and a small graph, drawn with vispy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from vispy import scene

from napari_graphwire.review.colors import rgba
from napari_graphwire.ui.theme import Palette

CAPTION_HEIGHT = 15
FRAME = 2


@dataclass(frozen=True, eq=False)
class Tile:
    """A square picture with a caption under it, in canvas pixels from the top left.

    Attributes:
        grey: uint8 pixels to fill the frame, at the screen's density.
        row: The edge that a click on the tile selects.
    """

    left: int
    top: int
    size: int
    grey: np.ndarray
    frame: str
    caption: str
    row: int | None = None

    def holds(self, x: float, y: float) -> bool:
        return 0 <= x - self.left < self.size and 0 <= y - self.top < self.size + CAPTION_HEIGHT


@dataclass(eq=False)
class Page:
    """Everything on the canvas. Lines are (n, 2, 2), dots (n, 2), and their colours (n, 4)."""

    tiles: list[Tile] = field(default_factory=list)
    texts: list[tuple[float, float, str]] = field(default_factory=list)
    lines: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 2)))
    line_colors: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    dots: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    dot_colors: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    dot_sizes: np.ndarray = field(default_factory=lambda: np.empty(0))


class Sheet:
    """All pictures share one texture, so a page of any size costs four visuals."""

    def __init__(self) -> None:
        self.canvas = scene.SceneCanvas(keys=None, size=(340, 500))
        self.page = Page()
        root = self.canvas.scene
        self._image = scene.Image(np.zeros((1, 1, 4), np.uint8), parent=root, method="subdivide")
        self._lines = scene.Line(parent=root, connect="segments", antialias=True)
        self._dots = scene.Markers(parent=root)
        self._text = scene.Text(parent=root, font_size=8, anchor_x="center", anchor_y="center")
        for order, visual in enumerate((self._image, self._lines, self._dots, self._text)):
            visual.order, visual.visible = order, False
            visual.set_gl_state("translucent", depth_test=False)

    @property
    def native(self) -> Any:
        return self.canvas.native

    @property
    def density(self) -> int:
        """Texture pixels for each canvas pixel."""
        return 2 if self.canvas.pixel_scale > 1 else 1

    def tile_at(self, x: float, y: float) -> Tile | None:
        return next((tile for tile in self.page.tiles if tile.holds(x, y)), None)

    def draw(self, page: Page, palette: Palette) -> None:
        self.page = page
        self.canvas.bgcolor = palette.background
        texts = page.texts + [
            (tile.left + tile.size / 2, tile.top + tile.size + CAPTION_HEIGHT / 2, tile.caption)
            for tile in page.tiles
        ]
        self._image.visible, self._text.visible = bool(page.tiles), bool(texts)
        self._lines.visible, self._dots.visible = len(page.lines) > 0, len(page.dots) > 0
        if page.tiles:
            self._image.set_data(self._montage(page.tiles))
            self._image.transform = scene.STTransform(scale=(1 / self.density,) * 2)
        if texts:
            self._text.text = [text for *_, text in texts]
            self._text.pos = np.array([place for *place, _ in texts])
            self._text.color = palette.text
        if len(page.lines):
            self._lines.set_data(
                page.lines.reshape(-1, 2), color=page.line_colors.repeat(2, axis=0)
            )
        if len(page.dots):
            self._dots.set_data(
                page.dots, size=page.dot_sizes, face_color=page.dot_colors, edge_width=0
            )
        self.canvas.update()

    def _montage(self, tiles: list[Tile]) -> np.ndarray:
        scale = self.density
        height, width = np.max(
            [(tile.top + tile.size, tile.left + tile.size) for tile in tiles], axis=0
        )
        pixels = np.zeros((scale * height, scale * width, 4), np.uint8)
        for tile in tiles:
            top, left, size, frame = (scale * n for n in (tile.top, tile.left, tile.size, FRAME))
            square = pixels[top : top + size, left : left + size]
            square[:] = 255 * rgba((tile.frame,))[0]
            square[frame:-frame, frame:-frame, :3] = tile.grey[..., None]
        return pixels

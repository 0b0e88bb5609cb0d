"""The 2D classes as one large picture, with their captions and a scale bar."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.captions import class_figures, length_text
from napari_graphwire.review.colors import COLORS, rgba
from napari_graphwire.review.pictures import to_grey
from napari_graphwire.sorting.classes_2d import Classes2D

ClassOrder = Literal["quality", "size", "resolution"]
TILE = 128
_GAP, _CAPTION, _FOOT, _FRAME = 8, 66, 40, 4  # in the picture's pixels, like TILE
_PITCH = np.array([TILE + _CAPTION + _GAP, TILE + _GAP])
_WIDE = 1.4  # columns over rows, which suits a canvas
_EXCLUDED = 0.3  # such a class keeps this share of its brightness


def ordered_classes(classes: Classes2D, by: ClassOrder) -> np.ndarray:
    """The class numbers, the best or largest first."""
    keys = {"quality": classes.quality, "size": classes.sizes}.get(by, classes.resolution_shell)
    return np.argsort(-(classes.quality if keys is None else keys), kind="stable") + 1


@dataclass(frozen=True, eq=False)
class ClassGallery:
    """`picture` is (height, width, 3) uint8, and shows the classes `numbers` row by row."""

    picture: np.ndarray
    numbers: np.ndarray
    columns: int

    def corner(self, number: int) -> np.ndarray:
        """The (y, x) of a class's top left pixel."""
        return _corner(int(np.flatnonzero(self.numbers == number)[0]), self.columns)

    def class_at(self, y: float, x: float) -> int | None:
        line, column = ((np.array([y, x]) - _GAP / 2) // _PITCH).astype(int)
        place = line * self.columns + column
        inside = 0 <= column < self.columns and 0 <= place < len(self.numbers)
        return int(self.numbers[place]) if inside else None

    def marked(self, selected: Collection[int], excluded: Collection[int]) -> np.ndarray:
        """The picture with frames round some classes, and others dimmed."""
        picture = self.picture.copy()
        for number in excluded:
            top, left = self.corner(number)
            tile = picture[top : top + TILE + _CAPTION, left : left + TILE]
            tile[:] = _EXCLUDED * tile
            tile[range(TILE), range(TILE)] = tile[range(TILE), range(-1, -TILE - 1, -1)] = _color(
                "removed"
            )
        for number in selected:
            top, left = self.corner(number) - _FRAME
            framed = picture[top:, left:][: TILE + _CAPTION + 2 * _FRAME, : TILE + 2 * _FRAME]
            for side in (framed, framed.swapaxes(0, 1)):
                side[:_FRAME] = side[-_FRAME:] = 255
        return picture


def class_gallery(
    run: Run,
    classes: Classes2D,
    by: ClassOrder = "quality",
    columns: int | None = None,
    most: int | None = None,
) -> ClassGallery:
    numbers, figures = ordered_classes(classes, by)[:most], class_figures(run, classes)
    columns = columns or min(len(numbers), int(np.ceil(np.sqrt(_WIDE * len(numbers)))))
    height, width = _PITCH * [-(-len(numbers) // columns), max(columns, 3)] + _GAP
    picture = Image.new("RGB", (int(width), int(height) + _FOOT))
    pen = ImageDraw.Draw(picture)
    for place, grey in enumerate(to_grey(classes.averages[numbers - 1], TILE)):
        top, left = _corner(place, columns).tolist()
        picture.paste(Image.fromarray(grey), (left, top))
        pen.text((left + 4, top + 2), str(numbers[place]), "#ffd75e", _font())
        text = figures[numbers[place] - 1]
        pen.text((left + TILE / 2, top + TILE + 2), text, "white", _font(), "ma", 1, "center")
    across = run.field_of_view or run.particles.box
    length = float(f"{across / 2:.1g}")
    end = _GAP + TILE * length / across
    pen.rectangle((_GAP, height + 14, end, height + 20), "white")
    pen.text((end + 10, height + 17), length_text(run, length, 0), "white", _font(), "lm")
    return ClassGallery(np.asarray(picture), numbers, columns)


def _corner(place: int, columns: int) -> np.ndarray:
    return _GAP + _PITCH * divmod(place, columns)


def _color(role: str) -> np.ndarray:
    return 255 * rgba((COLORS[role],))[0, :3]


@cache
def _font() -> ImageFont.FreeTypeFont:
    """matplotlib's, which has an Å. Importing matplotlib itself would take most of a second."""
    spec = find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    return ImageFont.truetype(Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", 18)

"""A grid of small grey pictures."""

from collections.abc import Iterable

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QLabel, QLayout, QListView, QListWidget, QListWidgetItem

from napari_graphwire.review.pictures import to_grey
from napari_graphwire.ui.panels.controls import STRETCH, column, label, row, set_tip


def qt_picture(pixels: np.ndarray, width: int) -> QPixmap:
    """(height, width) or (height, width, 3) uint8, with twice the pixels for dense screens."""
    kind = QImage.Format.Format_RGB888 if pixels.ndim == 3 else QImage.Format.Format_Grayscale8
    image = QImage(pixels.tobytes(), pixels.shape[1], len(pixels), pixels[0].size, kind).copy()
    smooth = Qt.TransformationMode.SmoothTransformation
    result: QPixmap = QPixmap.fromImage(image.scaledToWidth(2 * width, smooth))
    result.setDevicePixelRatio(2)
    return result


def pixmap(image: np.ndarray, size: int) -> QPixmap:
    """Of a square image with any range of values."""
    return qt_picture(to_grey(image[None], 2 * size)[0], size)


def captioned_pictures(
    captions: Iterable[tuple[str, str]], size: int
) -> tuple[list[QLabel], QLayout]:
    """An empty square for each caption and its tooltip, and the row that holds them."""
    pictures, columns = [], []
    for text, tip in captions:
        pictures.append(picture := label())
        picture.setFixedSize(size, size)
        set_tip(picture, tip)
        caption = label(text, "muted")
        caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        columns.append(column(picture, caption, spacing=1))
    return pictures, row(*columns, STRETCH)


class Tiles(QListWidget):
    """Pictures of `size` screen pixels, each over a caption."""

    def __init__(self, size: int, tip: str) -> None:
        super().__init__()
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setIconSize(QSize(size, size))
        self.setGridSize(QSize(size + 5, size + 22))
        set_tip(self, tip)

    def sizeHint(self) -> QSize:
        return self.gridSize()

    def show_images(self, images: np.ndarray, captions: Iterable[str]) -> None:
        self.clear()
        for image, caption in zip(images, captions, strict=True):
            icon, picture = QIcon(), pixmap(image, self.iconSize().width())
            for mode in (QIcon.Mode.Normal, QIcon.Mode.Selected):
                icon.addPixmap(picture, mode)
            self.addItem(QListWidgetItem(icon, caption))

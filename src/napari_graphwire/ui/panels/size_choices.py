"""The sizes that competed for the picks, of which one click takes another."""

from collections.abc import Callable

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QGridLayout, QToolButton, QWidget

from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.sizes import MOST_PROPOSALS, SizeProposal
from napari_graphwire.review.size_pictures import size_in_use, size_picture, size_text
from napari_graphwire.ui.panels.controls import set_tip
from napari_graphwire.ui.panels.tiles import pixmap

_PICTURE = 66
_TIP = (
    "Class averages of the picks at this size, each in its circle. The best size is the first. "
    "Click to pick again with this one."
)


class SizeChoices(QWidget):
    """Hidden unless the size had rivals."""

    def __init__(self, choose: Callable[[Blob], None]) -> None:
        super().__init__()
        self._sizes: tuple[SizeProposal, ...] = ()
        self.buttons = [QToolButton() for _ in range(MOST_PROPOSALS)]
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        grid.setColumnStretch(MOST_PROPOSALS, 1)
        for at, each in enumerate(self.buttons):
            each.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
            each.setIconSize(QSize(_PICTURE, _PICTURE))
            each.setCheckable(True)
            each.setProperty("kind", "size")
            each.clicked.connect(lambda _, at=at: choose(self._sizes[at].blob))
            set_tip(each, _TIP)
            grid.addWidget(each, 0, at)

    def refresh(self, picking: Picking) -> None:
        self.setVisible(len(picking.sizes) > 1 and picking.coordinates is None)
        if picking.sizes is not self._sizes:
            self._sizes = picking.sizes
            for each, size in zip(self.buttons, picking.sizes, strict=False):
                each.setIcon(QIcon(pixmap(size_picture(size), _PICTURE)))
                each.setText(size_text(size))
        for at, each in enumerate(self.buttons):
            each.setVisible(at < len(picking.sizes))
            each.setChecked(at == size_in_use(picking))

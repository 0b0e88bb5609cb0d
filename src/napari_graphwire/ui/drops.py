"""Folders and TIFF files of micrographs, dropped on a window that has the Pipeline.

A reader for them would have napari ask which plugin to use for every folder and TIFF file.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QMainWindow, QWidget

from napari_graphwire.core.errors import GraphwireError

_SMALLEST_SIDE = 512  # pixels; a smaller picture is left to napari


class MicrographDrops(QObject):
    """Watches the canvas for as long as `panel` lives. Any other drop goes on to napari."""

    def __init__(self, panel: QWidget, on_drop: Callable[[list[Path]], None]) -> None:
        super().__init__(panel)
        self._on_drop = on_drop

    def watch(self, window: QWidget | None) -> None:
        centre = window.centralWidget() if isinstance(window, QMainWindow) else None
        for widget in [centre, *centre.findChildren(QWidget)] if centre else ():
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Drop or event.modifiers() & Qt.KeyboardModifier.AltModifier:
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if not _are_micrographs(paths):
            return False
        event.acceptProposedAction()
        self._on_drop(paths)
        return True


def _are_micrographs(paths: list[Path]) -> bool:
    from napari_graphwire.io.micrograph_files import TIFF_SUFFIXES, micrograph_header
    from napari_graphwire.io.micrographs import is_micrographs

    def is_other_picture(path: Path) -> bool:
        try:
            (frames, *sides), _ = micrograph_header(path)
        except GraphwireError:
            return False
        return frames > 1 or min(sides) < _SMALLEST_SIDE

    if not is_micrographs(paths):
        return False
    files = sorted(paths[0].iterdir()) if paths[0].is_dir() else paths
    tiffs = [path for path in files if path.suffix.lower() in TIFF_SUFFIXES]
    has_mrc = any(path.suffix.lower() == ".mrc" for path in files)
    return has_mrc or not (tiffs and is_other_picture(tiffs[0]))

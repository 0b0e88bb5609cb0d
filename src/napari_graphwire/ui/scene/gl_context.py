"""Has a removed layer's shaders deleted in the OpenGL context that made them.

napari deletes them at once, in whichever context is current. After a paint, that is the one in
which Qt composes the window, and Mesa's software renderer can then crash in the next frame.
"""

from typing import Any

from qtpy.QtOpenGLWidgets import QOpenGLWidget


def make_canvas_current(viewer: Any) -> None:
    window = viewer.window.main_menu.window()
    window.centralWidget().findChild(QOpenGLWidget).makeCurrent()

"""Changing the view or the data, while napari paints and its status thread reads the layers."""

import numpy as np
import pytest
from napari.layers import Image
from napari.layers.base.base import _LayerSlicingState
from qtpy.QtCore import QObject
from qtpy.QtGui import QOpenGLContext
from qtpy.QtTest import QTest
from vispy.gloo.context import GLContext


def show(user, view):
    user.scene.show(view)
    user.wait()


@pytest.fixture
def misread(user, small_result, monkeypatch):
    """What the status thread would trip over at its worst moment, just before a layer is sliced."""
    viewer, faults, set_view_slice = user.viewer, [], _LayerSlicingState.set_view_slice

    def read_first(state):
        dims = viewer.dims
        for layer in (layer for layer in viewer.layers if layer.visible):
            middle = layer.extent.world.mean(axis=0)
            try:
                layer.get_status(
                    np.nan_to_num([0, 0, *middle][-dims.ndim :]),
                    view_direction=np.array([0, 0.8, 0.36, 0.48])[-dims.ndim :],
                    dims_displayed=list(dims.displayed),
                    world=True,
                )
            except Exception as error:
                faults.append(f"{layer.name} in {dims.ndisplay}D: {error!r}")
        set_view_slice(state)

    user.open(small_result)
    monkeypatch.setattr(_LayerSlicingState, "set_view_slice", read_first)
    return faults


@pytest.mark.parametrize("view", ["images", "overview", "sphere", "map"])
def test_the_status_can_be_read_while_deleted_layers_come_back(user, misread, view):
    assert user.viewer.dims.ndisplay == 3
    user.viewer.layers.clear()
    user.wait()
    show(user, view)
    assert not misread and any(layer.visible for layer in user.viewer.layers)


def test_the_status_can_be_read_while_the_view_changes(user, misread):
    for view in ("images", "map", "overview", "sphere", "classes", "map", "images"):
        show(user, view)
    assert not misread and user.scene.results.input.visible


@pytest.mark.parametrize("view, ndisplay", [("map", 2), ("sphere", 2), ("images", 3)])
def test_the_status_can_be_read_while_a_view_takes_its_dimensions_back(
    user, misread, view, ndisplay
):
    show(user, view)
    shown = [layer for layer in user.viewer.layers if layer.visible]
    user.viewer.dims.ndisplay = ndisplay
    user.wait()
    misread.clear()  # That switch was napari's.
    show(user, view)
    assert not misread and user.viewer.dims.ndisplay != ndisplay
    assert shown == [layer for layer in user.viewer.layers if layer.visible]


def test_classes_can_arrive_after_the_user_has_gone_back_to_3d(user, small_result):
    user.open(small_result)
    user.scene.show("classes")
    show(user, "map")
    assert not user.layer("gallery").visible and not user.errors
    show(user, "classes")
    assert user.layer("gallery").visible


@pytest.fixture
def painting(user):
    """Lifts the filter that keeps the canvas from being painted."""
    canvas = user.canvas.native
    (no_drawing,) = (x for x in canvas.findChildren(QObject) if type(x).__name__ == "NoDrawing")
    canvas.removeEventFilter(no_drawing)
    yield
    canvas.installEventFilter(no_drawing)


def test_other_data_follow_a_live_run_on_a_painted_canvas(user, small_star, painting, monkeypatch):
    canvas, viewer = user.canvas.native, user.viewer
    own_context, ray_cast, flush = [], [], GLContext.flush_commands

    def checked_flush(context, event=None):
        own_context.append(QOpenGLContext.currentContext() is canvas.context())
        canvas.makeCurrent()  # A failure should not end the process.
        if viewer.dims.ndisplay == 3:
            ray_cast.extend(x.name for x in viewer.layers if x.visible and isinstance(x, Image))
        flush(context, event)

    def paint():
        canvas.update()
        QTest.qWait(100)

    user.open(small_star)
    user.session.edit("neighbors", 15)
    user.click(user.header.run_all)
    monkeypatch.setattr(GLContext, "flush_commands", checked_flush)
    for view, role in (("images", "map"), ("sphere", "edges"), ("map", "denoised")):
        show(user, view)
        paint()
        viewer.layers.remove(user.layer(role))  # as by napari's own button
    show(user, "sphere")
    user.open(small_star)
    paint()
    assert own_context and all(own_context)
    assert not ray_cast
    assert user.layer("surface") is None and user.layer("montage").visible and not user.errors

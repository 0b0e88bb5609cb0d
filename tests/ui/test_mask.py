"""Make a mask in each way, sort under it, and take a class away."""

import numpy as np
from qtpy.QtCore import QPoint

import napari_graphwire as gw
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.stacks import Frame

PARTNER = np.array([54.0, 0, 0])


def pixel_of(user, place):
    return user.pixel(Frame.of(user.session.run).centre + place[::-1])


def centre_of(region):
    return 6 * (np.argwhere(region > 0.5).mean(axis=0)[::-1] - 16)


def test_a_ball_is_dragged_on_the_surface_and_the_partner_is_found(
    user, partner_result, answer_dialogs, tmp_path
):
    user.open(partner_result)
    panel, mask = user.panel("Mask"), user.state.mask
    assert not panel.sort.isEnabled()
    user.click(panel.places[0])
    assert np.linalg.norm(centre_of(mask.draft) - PARTNER) < 12 and user.layer("mask").visible
    user.click(panel.clear)
    assert user.layer("mask") is None

    camera.look_from(user.viewer, PARTNER)
    facing, start = user.facing, pixel_of(user, PARTNER)
    user.drag(user.canvas.native, start, pixel_of(user, np.add(PARTNER, [0, 30, 0])))
    assert user.facing @ facing > 0.999
    assert np.linalg.norm(centre_of(mask.draft) - PARTNER) < 20
    user.click(panel.sort)
    run = user.session.run
    assert abs(run.settings.mask_ball[3] - 30) < 2 and run.class_count == 2
    assert user.view == "mask" and "Class 2 has" in panel.result.text()
    assert "more in class 2" in user.legend.replace("\xa0", " ")

    together = len(user.layer("mask classes").data[0])
    user.choose(panel.shown, "Class 1")
    assert len(user.layer("mask classes").data[0]) != together
    answer_dialogs(tmp_path / "class.star")
    user.click(panel.export)
    assert gw.read_particles(tmp_path / "class.star").count == len(
        gw.select_particles(run, 0.5, class_number=1)
    )
    user.click(panel.play)
    assert mask.is_playing and mask.number == 2
    user.click(user.panel("Surface").flip)
    assert "Settle the hand" in user.header.problem.text() and not mask.is_playing


def test_a_painted_mask_is_saved_with_the_run(user, partner_result, answer_dialogs, tmp_path):
    user.open(partner_result)
    panel = user.panel("Mask")
    user.click(panel.tools.buttons["paint"])
    layer = user.layer("paint")
    assert user.viewer.layers.selection.active is layer and user.viewer.dims.ndisplay == 2
    layer.brush_size = 8
    start = user.pixel((Frame.of(user.session.run).centre + PARTNER[::-1])[1:])
    user.drag(user.canvas.native, start - QPoint(3, 0), start + QPoint(3, 0))
    assert np.linalg.norm(centre_of(layer.data) - PARTNER) < 8 and layer.data[14].any()
    user.click(panel.sort)
    assert user.session.run.class_count == 2 and user.viewer.dims.ndisplay == 3
    answer_dialogs(tmp_path / "saved")
    user.export("save")
    user.session.run.settings.mask.unlink()
    assert gw.run_job(tmp_path / "saved", classes=2).class_count == 2
    assert (tmp_path / "saved/focus/mask.mrc").is_file() and not user.errors

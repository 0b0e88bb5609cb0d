"""The map's viewer: its controls, what it exports, and the view that comes back."""

import shutil

import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from scipy.ndimage import map_coordinates

from napari_graphwire.ui.scene import camera


@pytest.fixture
def panel(user, small_result):
    user.open(small_result)
    assert user.view == "map"
    yield user.panel("Surface")
    assert not user.errors


def tick(user, box):
    user.click(box, QPoint(8, box.height() // 2))


def corners(user):
    """(n, 3) (x, y, z) in angstroms from the centre."""
    return np.array(user.layer("surface").vertices)[:, ::-1]


def turn(user, direction):
    camera.look_from(user.viewer, np.array(direction, float))
    user.wait()


def test_the_surface_lies_at_the_level_that_is_typed_or_dragged(user, panel):
    volume, first = user.session.run.reconstruction.volume, panel.level.value()

    def density():
        return np.median(map_coordinates(volume, corners(user).T[::-1] / 8 + len(volume) // 2))

    assert density() == pytest.approx(first, rel=0.03)
    user.type(panel.level, f"{1.5 * first:.3f}")
    assert density() == pytest.approx(1.5 * first, rel=0.03)
    user.press(Qt.Key.Key_PageDown, on=panel.levels)
    assert density() == pytest.approx(panel.level.value(), rel=0.03) and density() < 1.4 * first


def test_dust_is_hidden_until_it_is_asked_for(user, panel):
    user.type(panel.level, f"{0.05 * panel.level.value():.4f}")
    clean = len(corners(user))
    tick(user, panel.no_dust)
    assert len(corners(user)) > clean


def test_the_plane_cuts_away_the_side_that_faces_the_eye(user, panel):
    turn(user, [1, 1, 0])
    assert (corners(user) @ user.facing).max() > 20 and not panel.plane.isEnabled()
    tick(user, panel.clip)
    assert (corners(user) @ user.facing).max() == pytest.approx(0, abs=0.5)
    user.press(Qt.Key.Key_PageDown, on=panel.plane)
    assert (corners(user) @ user.facing).max() == pytest.approx(-0.1 * 32 * 8, abs=0.5)


def test_the_slices_follow_their_slider(user, panel):
    before = [picture.pixmap().toImage() for picture in panel.slices]
    user.press(Qt.Key.Key_Right, on=panel.offset)
    assert all(a != b.pixmap().toImage() for a, b in zip(before, panel.slices, strict=True))


def test_the_picture_is_what_is_on_the_screen(user, panel, answer_dialogs, tmp_path):
    user.type(panel.level, f"{1.4 * panel.level.value():.3f}")
    turn(user, [-1, 0.4, -0.5])
    lens = user.viewer.scene.camera
    lens.zoom, lens.center = 1.3 * lens.zoom, np.add(lens.center, [12, -20, 9])
    answer_dialogs(tmp_path / "map.png")
    user.export("picture")
    screen = user.viewer.screenshot(flash=False)[..., :3].max(axis=-1) > 8
    side, (height, width) = min(screen.shape), screen.shape
    screen = screen[(height - side) // 2 :, (width - side) // 2 :][:side, :side]
    with Image.open(tmp_path / "map.png") as image:
        square = image.convert("RGB").crop((0, 0, image.width, image.width)).resize((side, side))
    drawn = np.asarray(square).min(axis=-1) < 245
    assert (screen & drawn).sum() > 0.96 * (screen | drawn).sum() > 0


def test_any_other_view_is_exported_with_its_legend(user, panel, answer_dialogs, tmp_path):
    user.show("sphere")
    answer_dialogs(tmp_path / "sphere.svg")
    user.export("picture")
    assert "trust 1" in (text := (tmp_path / "sphere.svg").read_text("utf-8")) and "<image" in text


@pytest.mark.parametrize("is_saved", [False, True])
def test_the_view_comes_back(
    user, panel, small_result, answer_dialogs, tmp_path, state_folder, is_saved
):
    """A saved run brings it along to another computer, and looking writes nothing to a folder."""
    files = sorted(small_result.rglob("*"))
    user.type(panel.level, f"{1.3 * panel.level.value():.3f}")
    turn(user, [0, -1, 0.3])
    user.viewer.scene.camera.zoom *= 1.5
    tick(user, panel.clip)

    def seen():
        return [
            *user.facing,
            user.viewer.scene.camera.zoom,
            panel.level.value(),
            len(corners(user)),
        ]

    before = seen()
    user.show("sphere")
    user.show("map")
    assert seen() == pytest.approx(before, abs=1e-4)
    if is_saved:
        answer_dialogs(tmp_path / "saved")
        user.export("save")
    user.viewer.layers.clear()
    user.bench.memory.write()
    if is_saved:
        shutil.rmtree(state_folder / "views")
    user.open(tmp_path / "saved" if is_saved else small_result)
    assert user.view == "map" and seen() == pytest.approx(before, abs=1e-4)
    assert panel.clip.isChecked() and sorted(small_result.rglob("*")) == files


def test_a_damaged_view_is_passed_over(user, small_result, tmp_path):
    folder = shutil.copytree(small_result, tmp_path / "copy")
    (folder / "project/view.json").write_text('{"view": "map", "look": {"width": -1}')
    user.open(folder)
    assert user.view == "map" and len(corners(user)) > 100 and not user.errors

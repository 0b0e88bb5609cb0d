import numpy as np
import pytest
from PIL import Image, ImageSequence

from napari_graphwire.report.figure_files import write_movie
from napari_graphwire.report.publication import _ALONG
from napari_graphwire.report.rendering import rendered, surface_mesh

SIZE = 200


def balls(*centres_and_radii):
    """A 32 px map of soft balls, each given as (x, y, z) from the centre and a radius."""
    places = np.moveaxis(np.mgrid[-16:16, -16:16, -16:16][::-1], 0, -1)
    inside = [r - np.linalg.norm(places - centre, axis=-1) for centre, r in centres_and_radii]
    return 1 + np.tanh(np.max(inside, axis=0))


def covered(picture):
    return picture[..., 0] < 200


def test_a_ball_is_drawn_at_its_place_and_size():
    mesh = surface_mesh(balls(((6, 3, 0), 7)))
    rows, columns = np.nonzero(covered(rendered(mesh, np.eye(3), SIZE)))
    voxel = SIZE / (32 * mesh.width_fraction)
    assert (columns.mean() + 0.5 - SIZE / 2) / voxel == pytest.approx(6, abs=0.1)
    assert (SIZE / 2 - rows.mean() - 0.5) / voxel == pytest.approx(3, abs=0.1)
    assert np.sqrt(len(rows) / np.pi) / voxel == pytest.approx(7, abs=0.4)


def test_the_map_keeps_its_hand():
    """Seen from +z, with x to the right and y up, what lies towards +z hides the rest."""
    mesh = surface_mesh(balls(((0, 0, -4), 8), ((0, 0, 10), 3.5)))
    front, back = (rendered(mesh, pose, SIZE) for pose in (np.eye(3), np.diag([-1, 1, -1])))
    steps = [np.abs(np.diff(view[100, 65:135, 2].astype(int))).max() for view in (front, back)]
    assert steps[0] > 40 and steps[1] < 10
    assert [np.linalg.det(pose) for pose in _ALONG.values()] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_map_without_a_surface_is_blank(value):
    mesh = surface_mesh(np.full((16, 16, 16), value, np.float32))
    assert np.all(rendered(mesh, np.eye(3), 20) == 255)


def test_a_movie_holds_its_frames_and_loops(tmp_path):
    frames = np.full((3, 20, 30, 3), 255, np.uint8)
    for index, frame in enumerate(frames):
        frame[5 * index : 5 * index + 5, :, index] = np.arange(30)
    write_movie(tmp_path / "movie.gif", iter(frames), frames_per_second=10)
    with Image.open(tmp_path / "movie.gif") as movie:
        assert (movie.info["loop"], movie.info["duration"]) == (0, 100)
        read = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    assert np.array_equal(read, frames)

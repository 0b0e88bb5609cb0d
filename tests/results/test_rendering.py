from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageSequence
from skimage.measure import marching_cubes

from napari_graphwire.report.figure_files import write_movie
from napari_graphwire.report.publication import ALONG
from napari_graphwire.report.rendering import Camera, rendered, whole_width
from napari_graphwire.review.map_surface import Surface
from napari_graphwire.review.surface import isosurface

SIZE = 200


def balls(*centres_and_radii):
    """A 32 px map of soft balls, each given as (x, y, z) from the centre and a radius."""
    places = np.moveaxis(np.mgrid[-16:16, -16:16, -16:16][::-1], 0, -1)
    inside = [r - np.linalg.norm(places - centre, axis=-1) for centre, r in centres_and_radii]
    return 1 + np.tanh(np.max(inside, axis=0))


def surface_mesh(volume, **how):
    return Surface.of(isosurface(volume, least_box=128, **how), len(volume))


def seen(surface, pose, size):
    return rendered(surface, Camera(pose, whole_width(surface)), size)


def covered(picture):
    return picture[..., 0] < 200


def test_a_ball_is_drawn_at_its_place_and_size():
    mesh = surface_mesh(balls(((6, 3, 0), 7)))
    rows, columns = np.nonzero(covered(seen(mesh, np.eye(3), SIZE)))
    voxel = SIZE / (32 * whole_width(mesh))
    assert (columns.mean() + 0.5 - SIZE / 2) / voxel == pytest.approx(6, abs=0.1)
    assert (SIZE / 2 - rows.mean() - 0.5) / voxel == pytest.approx(3, abs=0.1)
    assert np.sqrt(len(rows) / np.pi) / voxel == pytest.approx(7, abs=0.4)


@pytest.mark.parametrize("centre", [(6, 3, 0), (-13, 2, 14)])
def test_the_surface_is_that_of_the_whole_box_also_at_its_faces(centre):
    volume = balls((centre, 7)).astype(np.float32)
    corners, triangles, _ = isosurface(volume, 1.0, least_box=32)
    whole = marching_cubes(volume - 1, 0)
    assert np.allclose(corners, whole[0], atol=1e-4) and np.array_equal(triangles, whole[1])


def test_the_map_keeps_its_hand():
    """Seen from +z, with x to the right and y up, what lies towards +z hides the rest."""
    mesh = surface_mesh(balls(((0, 0, -4), 8), ((0, 0, 10), 3.5)))
    front, back = (seen(mesh, pose, SIZE) for pose in (np.eye(3), np.diag([-1, 1, -1])))
    steps = [np.abs(np.diff(view[100, 65:135, 2].astype(int))).max() for view in (front, back)]
    assert steps[0] > 40 and steps[1] < 10
    assert [np.linalg.det(pose) for pose in ALONG.values()] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_map_without_a_surface_is_blank(value):
    mesh = surface_mesh(np.full((16, 16, 16), value, np.float32))
    assert np.all(seen(mesh, np.eye(3), 20) == 255)


def test_dust_goes_and_a_second_domain_stays():
    volume = balls(((-5, 0, 0), 8), ((10, 0, 0), 4), ((0, 13, 0), 1))
    for dust, top in ((True, 14), (False, 8)):
        reach = 32 * surface_mesh(volume, level=1, dust=dust).corners.max(axis=0)
        assert reach[:2] == pytest.approx([14, top], abs=0.5)


def test_a_clipped_ball_is_closed_by_a_disc():
    surface = surface_mesh(balls(((0, 0, 0), 10)), level=1, clip=np.array([0, 0, 1, -6 / 32]))
    assert 32 * surface.corners[:, 2].max() == pytest.approx(-6, abs=0.05)
    area = covered(rendered(surface, Camera(np.eye(3), 1), SIZE)).mean() * 32**2
    assert area == pytest.approx(np.pi * 8**2, rel=0.08)


def test_colours_and_a_model_inside_are_drawn():
    ball = surface_mesh(balls(((0, 0, 0), 10)))
    tints = np.where(ball.corners[:, :1] > 0, [1, 0, 0, 1], [0, 1, 0, 1])
    left, right = seen(replace(ball, tints=tints), np.eye(3), SIZE)[100, [60, 140]]
    assert left.argmax() == 1 and right.argmax() == 0
    link = np.array([[[-0.1, 0.05, 0.25], [0.1, 0.05, 0.25]]])
    picture = seen(replace(ball, backbone=link, backbone_width=0.02), np.eye(3), SIZE).astype(int)
    without = seen(replace(ball, backbone=link + 5, backbone_width=0.02), np.eye(3), SIZE)
    rows, columns = np.nonzero(np.abs(picture - without).max(axis=-1) > 10)
    place = (np.array([columns.mean(), rows.mean()]) + 0.5) / SIZE - 0.5
    assert place * whole_width(ball) == pytest.approx([0, -0.05], abs=0.005)


def test_a_movie_holds_its_frames_and_loops(tmp_path):
    frames = np.full((3, 20, 30, 3), 255, np.uint8)
    for index, frame in enumerate(frames):
        frame[5 * index : 5 * index + 5, :, index] = np.arange(30)
    write_movie(tmp_path / "movie.gif", iter(frames), frames_per_second=10)
    with Image.open(tmp_path / "movie.gif") as movie:
        assert (movie.info["loop"], movie.info["duration"]) == (0, 100)
        read = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    assert np.array_equal(read, frames)

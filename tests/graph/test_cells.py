import numpy as np

from napari_graphwire.core.geometry import in_plane, nearest_in_plane
from napari_graphwire.graph.cells import cells_round
from napari_graphwire.graph.structures import graph_from_pairs


def test_cells_are_the_nearest_seeds_and_their_turns_close_the_loops():
    rng = np.random.default_rng(0)
    frames = in_plane(rng.uniform(-3, 3, 41), rng.random(41) < 0.5)
    first, second = np.arange(39), np.arange(1, 40)  # a chain, and one node apart
    flipped = frames[first, 2, 2] != frames[second, 2, 2]
    angle = nearest_in_plane(frames[first], frames[second], flipped)
    cells = cells_round(
        graph_from_pairs(41, first, second, flipped, angle), np.ones(39), np.array([4, 25])
    )
    assert cells.label.tolist() == [0] * 15 + [1] * 25 + [-1]
    laid = in_plane(cells.angle, cells.mirrored) @ frames
    assert np.allclose(laid[:40], frames[[4, 25]][cells.label[:40]], atol=1e-4)

"""A GPU is taken only after it has given the CPU's answers."""

from functools import cache

import numpy as np

from napari_graphwire.compute.devices import available_device, chosen_device
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.in_plane import match_all
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.graph.transport import arcs_of
from napari_graphwire.images.fourier_grid import grid_to_volume, volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.sampling import sampled
from napari_graphwire.images.shifting import expand_shifted
from napari_graphwire.images.slices import take_slices
from napari_graphwire.images.steerable import fourier_bessel
from napari_graphwire.maps.backprojection import backproject
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.polish import model_products

_TOLERANCE = 0.01  # of the largest value, which allows for a GPU's shorter products
_COUNT, _SHELL, _BOX = 40, 6, 16


def checked_device(name: str) -> tuple[str, str | None]:
    """The device that a setting stands for, and a warning if a GPU had to be passed over."""
    device = available_device(name)
    if device == "cpu" or not (fault := _fault_of(device)):
        return device, None
    return "cpu", f"The {device} device {fault}, so the CPU is used. Check PyTorch and its driver."


def workers_device(name: str) -> str:
    """The device of the cluster's worker that calls this."""
    return checked_device(name)[0]


@cache
def _fault_of(device: str) -> str | None:
    try:
        found = _answers(device)
    except (RuntimeError, AssertionError) as error:  # torch raises the second without a backend
        return f"failed a quick check ({str(error).partition(chr(10))[0]})"
    pairs = zip(found, _answers("cpu"), strict=True)
    right = all(np.abs(a - b).max() <= _TOLERANCE * np.abs(b).max() for a, b in pairs)
    return None if right else "gave other results than the CPU in a quick check"


def _answers(device: str) -> list[np.ndarray]:
    """From each kind of work that a run moves, on a small random map."""
    rng, basis = np.random.default_rng(0), fourier_bessel(0.4, _SHELL)
    fits = placed(random_poses(_COUNT, rng), rng.normal(0, 0.02, (_COUNT, 2)))
    first, second = rng.integers(_COUNT, size=(2, 300))
    graph = graph_from_pairs(_COUNT, first, second, angle=rng.random(300))
    points = rng.uniform(-4, 4, (50, 3))
    token = chosen_device.set(device)
    try:
        grid = volume_to_grid(rng.standard_normal((_BOX,) * 3, np.float32), _SHELL)
        spectra = take_slices(grid, fits.poses, _SHELL)
        observed = Observations(spectra, np.ones((1, spectra.shape[1]), np.float32), _SHELL)
        signals = expand_shifted(observed, fits.shifts, basis)
        return [
            grid_to_volume(grid, _BOX),
            match_all(signals, signals, basis.frequencies),
            model_products(observed, fits.poses, fits.shifts, grid),
            backproject(observed, fits, np.ones(_COUNT), np.eye(3)[None], _SHELL),
            sampled(
                rng.standard_normal((_COUNT, _BOX, _BOX), np.float32),
                fits.poses[:, :2],
                points,
                True,
            ),
            walk_sums(arcs_of(graph), np.ones(graph.edge_count, np.float32)),
        ]
    finally:
        chosen_device.reset(token)

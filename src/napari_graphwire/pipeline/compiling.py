"""On a first run, another process compiles the later steps' kernels into the cache meanwhile."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

import numpy as np

from napari_graphwire.compute.limits import give_way
from napari_graphwire.compute.threads import core_count
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.sampling import turned
from napari_graphwire.images.slices import empty_sums, insert_slices, slice_points, take_slices
from napari_graphwire.maps.backprojection import unfiltered
from napari_graphwire.poses.fits import Priors, placed
from napari_graphwire.poses.polish import polish


@cache
def start_compiling() -> None:
    """Once, and only with a core to spare. The run does not depend on it."""
    if core_count() > 1:
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import use_each; use_each()"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            give_way(helper.pid)
            atexit.register(helper.wait)
            atexit.register(helper.kill)  # The last to be registered is called first.


def use_each(shell: int = 3) -> None:
    """In the order in which a run needs them."""
    poses, group = np.tile(np.eye(3, dtype=np.float32), (2, 1, 1)), np.eye(3)[None]
    ones = np.ones((2, slice_points(shell).shape[1]), np.float32)
    turned(np.ones((2, 8, 8)), poses[:, :2, :2])
    unfiltered(insert_slices(ones + 0j, ones, poses, shell, group), 12)
    grid = np.ones(empty_sums(shell).shape[:3], np.complex64)
    observed = Observations(take_slices(grid, poses, shell), ones, shell)
    polish(observed, placed(poses, np.zeros((2, 2))), np.zeros((2, 2)), grid, Priors(), 0)

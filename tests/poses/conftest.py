import numpy as np
import pytest

from napari_graphwire.compute.context import computing
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined, refine


@pytest.fixture(scope="session")
def refined_from():
    """Refines observations from a start. Gives the problem and the result."""

    def make(observed, poses, symmetry="C1"):
        count = len(observed)
        zeros, usable = np.zeros((count, 2)), np.ones(count, bool)
        problem = Problem(observed, 0.42, symmetry, zeros, usable, np.arange(count) % 2)
        start = Refined(placed(poses, zeros), np.ones(count), 0.42, problem.joined_shell)
        with computing():
            return problem, refine(problem, start)

    return make

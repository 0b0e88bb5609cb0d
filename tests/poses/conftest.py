import numpy as np
import pytest

from napari_graphwire.compute.context import computing
from napari_graphwire.poses.refinement import refine


@pytest.fixture(autouse=True)
def one_thread_in_each_block():
    with computing():
        yield


@pytest.fixture(scope="session")
def refined_from(model_at):
    """Refines observations from some poses, with shifts of zero."""

    def make(observed, poses, symmetry="C1"):
        return refine(model_at(observed, poses, np.zeros((len(poses), 2)), symmetry))

    return make

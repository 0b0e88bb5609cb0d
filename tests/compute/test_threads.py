import threading
import time

import pytest
import torch

from napari_graphwire.compute.devices import available_device
from napari_graphwire.compute.memory import require_memory
from napari_graphwire.compute.threads import after_block, map_threads
from napari_graphwire.core.errors import Cancelled, GraphwireError


def test_blocks_come_back_in_order_even_from_nested_maps():
    def row(start):
        return list(map_threads(pow, zip(range(start, start + 3)), (2,)))

    assert list(map_threads(row, zip(range(30)))) == [
        [n**2, (n + 1) ** 2, (n + 2) ** 2] for n in range(30)
    ]


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_missing_gpu_is_named():
    with pytest.raises(GraphwireError, match="no cuda device"):
        available_device("cuda")


def test_work_that_cannot_fit_is_refused_with_advice():
    with pytest.raises(GraphwireError, match=r"needs about 1000000\.0 GB.*Use less"):
        require_memory(1e15, "This", "Use less.")


def test_cancelling_stops_a_long_block_at_its_next_inner_one():
    cancelled, done = threading.Event(), []

    def inner(index):
        cancelled.wait()
        time.sleep(0.01)
        done.append(index)

    def cancel():
        cancelled.set()
        raise Cancelled

    token = after_block.set(cancel)
    try:
        with pytest.raises(Cancelled):
            list(map_threads(lambda: list(map_threads(inner, zip(range(1000)))), [()]))
    finally:
        after_block.reset(token)
    assert len(done) < 1000

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images import stream as streaming
from napari_graphwire.images.binning import bin_images
from napari_graphwire.images.fourier import point_count
from napari_graphwire.images.observations import observe
from napari_graphwire.images.slices import (
    add_slices,
    completed,
    empty_sums,
    even_slabs,
    insert_slices,
)


def test_streamed_blocks_equal_the_binned_images_in_memory(molecule, monkeypatch):
    monkeypatch.setattr(streaming, "_BLOCK_PIXELS", 7 * 32**2)
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=50, ctf=True), 6.0)
    noise, rows = np.linspace(300, 100, 12), np.arange(1, 50, 2)
    whole = observe(-bin_images(particles.images, 24), noise, particles.ctf, 192.0).part(rows, 9)
    stream = streaming.ParticleStream(particles.images, particles.ctf, 192.0, -1, 24, noise, 11)
    found = [stream.part(rows[block], 9).loaded() for block in blocks(len(rows), 16)]
    assert list(map(len, found)) == [16, 9]
    for name in ("spectra", "transfer"):
        joined = np.concatenate([getattr(part, name) for part in found])
        np.testing.assert_allclose(joined, getattr(whole, name), atol=2e-3)


@pytest.mark.parametrize("threads", [2, 5, 16])
def test_slabs_add_up_to_the_same_sums_for_any_number_of_threads(threads):
    rng, group = np.random.default_rng(0), symmetry_group("C3")
    weights = rng.random((40, point_count(6)), np.float32)
    values, poses = weights * np.complex64(1 + 2j), random_poses(40, rng)
    sums = empty_sums(6)
    for planes in even_slabs(6, threads):
        add_slices(planes, sums, values, weights, poses, group)
    assert np.array_equal(completed(sums), insert_slices(values, weights, poses, 6, group))

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.particles import Particles
from napari_graphwire.graph.structures import Rewiring, graph_from_pairs
from napari_graphwire.io.export import write_particles
from napari_graphwire.io.reading import read_particles
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.particle_results import Orientation, Prepared
from napari_graphwire.pipeline.run import RESULT_FIELDS, Reconstruction, Run
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.sorting.classes_2d import Classes2D

COUNT, BOX, WORKING_BOX, PIXEL_SIZE = 30, 32, 16, 2.5


def _random_run(particles, seed=0, **settings):
    rng = np.random.default_rng(seed)
    count, shells = particles.count, WORKING_BOX // 2

    def values(*shape):
        return rng.random(shape, np.float32)

    first, second = rng.integers(count, size=(2, 200))
    graph = graph_from_pairs(count, first, second, values(200) < 0.5, 6 * values(200), values(200))
    scores = values(graph.edge_count)
    cut = scores < 0.3
    edges = Rewiring(graph, scores, cut.astype(np.int8), cut.astype(np.int32))
    poses = random_poses(count, rng).astype(np.float32)
    poses[2] = np.nan
    images = values(count, WORKING_BOX, WORKING_BOX)
    prepared = Prepared(
        images=images.astype(np.float16),
        pixel_size=particles.pixel_size and particles.pixel_size * particles.box / WORKING_BOX,
        contrast="white",
        radius_px=6.0,
        noise_power=values(shells + 1),
        snr=0.1,
        origins=values(count, 2),
        coefficients=values(count, 4) * np.complex64(1 + 2j),
        frequencies=np.arange(4),
        signal_power=values(4),
        first_copy=np.arange(count),
    )
    orientation = Orientation(
        poses=poses,
        origins=values(count, 2),
        trust=values(count),
        weight=values(count),
        half=np.arange(count) % 2,
        edges=edges,
        reliable=True,
        reason="The halves agree.",
        evidence=Evidence.of({"agreement": 0.9, "unknown": float("nan")}),
        radius_px=6.5,
        shared_shell=3,
    )
    return Run(
        particles,
        Settings(**settings),
        Decisions(cut=frozenset({(0, int(graph.target[0]))}), excluded=frozenset({5})),
        prepared=prepared,
        graph=graph,
        scores=scores,
        rewiring=edges,
        orientation=orientation,
        denoised=images,
        reconstruction=Reconstruction(values(*[WORKING_BOX] * 3), np.linspace(1, 0, shells), 5.0),
        classes_2d=Classes2D(
            np.arange(count) % 3 + 1, values(count), values(count) < 0.5, images[:3], values(3)
        ),
        seconds=dict.fromkeys(RESULT_FIELDS, 1.5),
    )


@pytest.fixture
def random_run():
    """Makes a finished run of random numbers, which is all that saving needs."""
    return _random_run


@pytest.fixture
def in_memory():
    images = np.random.default_rng(0).standard_normal((COUNT, BOX, BOX), np.float32)
    return Particles(images, PIXEL_SIZE)


@pytest.fixture
def run(in_memory, tmp_path):
    """A finished run on tmp_path/data/particles.star."""
    table = pd.DataFrame({"rlnMicrographName": "mic é.mrc", "rlnClassNumber": np.arange(COUNT)})
    star = tmp_path / "data" / "particles.star"
    write_particles(star, replace(in_memory, table=table))
    return _random_run(read_particles(star))

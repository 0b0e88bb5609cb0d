"""The sample data: a generated molecule, and particles with known poses."""

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.simulate.imaging import simulate_particles
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import phantom


def sample_volume() -> np.ndarray:
    return phantom(seed=8, shape="round", box=48)


def sample_particles(progress: Progress = silent) -> Particles:
    """2,000 images, noisy enough that the first graph has spurious edges to look at."""
    settings = SimulationSettings(count=2000, snr=0.22)
    return simulate_particles(sample_volume(), settings, voxel_size=6.0, progress=progress)

"""The sample data: generated molecules, and particles with known poses."""

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import soft_edge
from napari_graphwire.simulate.imaging import simulate_particles
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import phantom


def sample_volume() -> np.ndarray:
    return phantom(seed=8, shape="round", box=48)


def sample_particles(progress: Progress = silent) -> Particles:
    """2,000 noisy boxes, off centre and with some junk, so that most first edges are spurious."""
    settings = SimulationSettings(
        count=2000, snr=0.16, shift=0.035, junk=0.12, structured_junk=True
    )
    return simulate_particles(sample_volume(), settings, voxel_size=6.0, progress=progress)


def mixture_volumes() -> list[np.ndarray]:
    """The sample's molecule, the same without one side, and an unrelated one."""
    whole = sample_volume()
    x = np.arange(len(whole)) / len(whole) - 0.5
    return [whole, whole * soft_edge(x - 0.1, 0.06), phantom(seed=3, shape="flat", box=48)]


def sample_mixture(progress: Progress = silent) -> Particles:
    """3,000 boxes: three molecules in shares of 4, 3 and 2, and a tenth of junk."""
    settings = SimulationSettings(count=3000, snr=0.3, junk=0.1, structured_junk=True, shift=0.01)
    return simulate_particles(mixture_volumes(), settings, 6.0, progress, shares=(4, 3, 2))


def sample_partner(progress: Progress = silent) -> Particles:
    """2,500 images of the sample's molecule, of which 35% have a small partner bound."""
    alone, partner = sample_volume(), np.zeros((48, 48, 48), np.float32)
    partner[27:41, 17:31, 30:44] = phantom(seed=1, shape="round", box=14)
    settings = SimulationSettings(count=2500, snr=0.3, ctf=True, shift=0.01)
    volumes = [alone, np.maximum(alone, partner)]
    return simulate_particles(volumes, settings, 6.0, progress, shares=(65, 35))


def sample_motion(progress: Progress = silent) -> Particles:
    """3,000 images of a molecule with one end that swings through 60 degrees."""
    settings = SimulationSettings(count=3000, snr=0.3, swing=60, shift=0.01)
    return simulate_particles(phantom(seed=3, shape="flat", box=48), settings, 6.0, progress)

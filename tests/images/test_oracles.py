"""Fourier slices and the CTF against teamtomo's independent implementations."""

import numpy as np
import pytest
import torch
from torch_ctf import calculate_ctf_2d
from torch_fourier_slice import project_3d_to_2d

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import half_disc, to_spectra
from napari_graphwire.maps.projections import project_map


def test_projections_equal_those_of_torch_fourier_slice(molecule):
    poses = random_poses(8, np.random.default_rng(0)).astype(np.float32)
    # Their matrices take the image's axes into the volume, so they are our poses transposed.
    theirs = project_3d_to_2d(torch.from_numpy(molecule), torch.from_numpy(poses).mT).numpy()
    ours, theirs = (to_spectra(images, 14) for images in (project_map(molecule, poses), theirs))
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("u", "v", "angle", "kv", "phase"),
    [(15000, 15000, 0, 300, 0), (22000, 18000, 30, 200, 0), (7000, 6000, 115, 300, 70)],
)
def test_the_ctf_equals_that_of_torch_ctf(u, v, angle, kv, phase):
    ctf = Ctf(*np.array([u, v, angle, kv, 2.7, 0.1, phase], float)[:, None])
    optics = (u + v) / 2e4, (u - v) / 2e4, angle, kv, 2.7, 0.1, phase
    theirs = calculate_ctf_2d(*map(float, optics), 2.0, (64, 64), rfft=True, fftshift=False)
    kx, ky = half_disc(31).T
    assert np.allclose(ctf_values(ctf, slice(None), 31, 128.0)[0], theirs[ky, kx], atol=5e-3)

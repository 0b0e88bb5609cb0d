"""RELION itself must rebuild a known map from the files that we write."""

import re
import shutil
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
import pytest

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.particles import Ctf
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.io.export import write_star
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.io.reading import read_particles

pytestmark = pytest.mark.skipif(
    not shutil.which("relion_reconstruct"), reason="RELION is not installed"
)
BOX, COUNT, PIXEL_SIZE = 32, 300, 5.0


def blobs(centres):
    """Gaussians at (..., blobs, dimensions) positions in (x, y, z) order, summed on the grid."""
    profiles = np.exp(-((np.arange(BOX) - BOX // 2 - centres[..., None]) ** 2) / 2)
    axes = np.moveaxis(profiles, -2, 0)
    return np.einsum("...bx,...by->...yx" if len(axes) == 2 else "bx,by,bz->zyx", *axes)


def transfer(ctf):
    k = np.fft.fftfreq(BOX, PIXEL_SIZE)
    squared, azimuth = k**2 + k[:, None] ** 2, np.arctan2(k[:, None], k)
    u, v, angle, kilovolts, cs, contrast, phase = (
        values[:, None, None] for values in list(vars(ctf).values())[:7]
    )
    wavelength = 0.38783 / np.sqrt(kilovolts * (1 + 0.97847e-3 * kilovolts))
    defocus = (u + v) / 2 + (u - v) / 2 * np.cos(2 * (azimuth - np.radians(angle)))
    chi = np.pi * wavelength * squared * (defocus - 0.5e7 * cs * wavelength**2 * squared)
    values = np.sin(chi + np.radians(phase) + np.arcsin(contrast))
    return abs(values) if ctf.phase_flipped else values


@pytest.mark.parametrize(
    ("stack", "flipped"), [("my données/a.mrcs", False), ("a.mrc", False), ("a.mrcs", True)]
)
def test_relion_reconstructs_the_map_from_any_folder(tmp_path, stack, flipped):
    rng = np.random.default_rng(0)
    centres = rng.uniform(-5, 5, (12, 3))
    poses, origins = random_poses(COUNT, rng), rng.uniform(-2, 2, (COUNT, 2))
    ctf = Ctf(
        defocus_u_angstrom=rng.uniform(1.5e4, 2e4, COUNT),
        defocus_v_angstrom=rng.uniform(0.5e4, 1e4, COUNT),
        defocus_angle_deg=rng.uniform(0, 180, COUNT),
        voltage_kv=rng.choice([120.0, 300.0], COUNT),
        spherical_aberration_mm=np.full(COUNT, 2.7),
        amplitude_contrast=np.full(COUNT, 0.1),
        phase_shift_deg=rng.uniform(0, 90, COUNT),
        phase_flipped=flipped,
    )
    clean = blobs((centres @ poses.transpose(0, 2, 1))[..., :2] - origins[:, None])
    write_stack(tmp_path / stack, np.fft.ifft2(np.fft.fft2(clean) * transfer(ctf)).real, PIXEL_SIZE)
    particles = replace(read_particles(tmp_path / stack), ctf=ctf)
    extra = {"graphwireTrust": rng.random(COUNT)}
    write_star(tmp_path / "result/particles.star", particles, None, poses, origins, extra)

    (tmp_path / "elsewhere").mkdir()
    command = ["relion_reconstruct", "--i", "../result/particles.star", "--o", "map.mrc", "--ctf"]
    command += ["--ctf_phase_flipped"] * flipped
    done = subprocess.run(command, cwd=tmp_path / "elsewhere", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    volume = mrcfile.read(tmp_path / "elsewhere/map.mrc")
    assert np.corrcoef(volume.ravel(), blobs(centres).ravel())[0, 1] > 0.99


@pytest.mark.parametrize("name", ["C5", "D2", "D3", "T", "O", "I", "I1", "I2", "I3", "I4"])
def test_symmetry_axes_are_relions(tmp_path, name):
    command = ["relion_refine", "--sym", name, "--print_symmetry_ops"]
    text = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    listed = [part.split()[:9] for part in re.split(r"R\(\d+\)=", text)[1:]]
    theirs, ours = np.array(listed, float).reshape(-1, 3, 3), symmetry_group(name)
    assert len(theirs) == len(ours)
    assert abs(theirs[:, None] - ours).max(axis=(2, 3)).min(axis=1).max() < 1e-4

"""Micrographs of a map in ice, with their true picks and defocus."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import euler_from_poses, random_poses
from napari_graphwire.core.particles import Ctf
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.ctf import ctf_at
from napari_graphwire.images.fourier import centre_distance, last_shell, soft_edge, to_images
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.io.mrc import write_stack
from napari_graphwire.io.relion import ANGLES
from napari_graphwire.io.star import format_block
from napari_graphwire.simulate.clutter import Stock, on_canvas
from napari_graphwire.simulate.imaging import check_map
from napari_graphwire.simulate.sample import sample_volume

_VOLTAGE_KV, _CS_MM, _AMPLITUDE_CONTRAST = 300.0, 2.7, 0.1
_COVERAGE = 0.3  # the share of the ice that particles cover
_ICE_NOISE = 0.7  # its standard deviation before the CTF, relative to the detector's noise
_SOLVENT = 0.03  # of the highest density; less is outside the molecule
_STOCK = 32  # projections that the contrast is measured on


@dataclass(frozen=True, eq=False)
class _Specimen:
    """A map's Fourier grid, its box, and the radius in pixels that holds all of it."""

    grid: np.ndarray
    box: int
    radius_px: float

    def views(self, poses: np.ndarray) -> np.ndarray:
        """(n, box, box) projections, with the solvent at zero."""
        shell = last_shell(self.box)
        return on_canvas(to_images(take_slices(self.grid, poses, shell), shell, self.box), self.box)


def simulate_micrographs(
    volume: np.ndarray | None,
    voxel_size: float,
    folder: str | Path,
    count: int = 10,
    size: int | tuple[int, int] = 1024,
    snr: float = 0.1,
    seed: int = 0,
    progress: Progress = silent,
    defocus_angstrom: tuple[float, float] = (1.5e4, 3e4),
    clutter: bool = True,
) -> Path:
    """Write micrographs with dark protein, and return their `micrographs.star`, which has no CTF.

    `truth/` gets `picks.star`, with coordinates, angles and defocus, and `micrographs_ctf.star`.

    Args:
        volume: A cubic map, or None for ice alone.
        voxel_size: Angstroms; also the micrographs' pixel size.
        size: Pixels along each side, or (height, width).
        snr: A particle's variance over its box, relative to the noise's. At 0 there is ice alone.
        defocus_angstrom: The range that each micrograph's defocus is drawn from.
        clutter: Whether micrographs with particles also have lumps of ice, and some a carbon edge.
    """
    folder = Path(folder)
    shape = (size, size) if isinstance(size, int) else size
    least = 16 if volume is None else 2 * len(volume)
    if count < 1 or min(shape) < least or not (0 <= snr < np.inf and 0 < voxel_size < np.inf):
        raise GraphwireError(
            f"Cannot simulate {count} micrographs of {size} pixels of {voxel_size} Å at an SNR of "
            f"{snr}. Ask for one or more, of at least {least} pixels, with a positive pixel size "
            "and an SNR of 0 or more."
        )
    rng = np.random.default_rng(seed)
    ctf = _draw_ctf(rng, count, defocus_angstrom)
    molecule = _molecule(volume) if volume is not None and snr else None
    if molecule:
        stock = Stock(molecule.views(random_poses(_STOCK, rng)))
        seen = [_imaged(v, ctf, i % count, voxel_size).var() for i, v in enumerate(stock.views)]
        gain = np.sqrt(snr * (1 + _ICE_NOISE**2 / 2) / np.mean(seen, dtype=float))
    names = [f"micrograph_{row + 1:03d}.mrc" for row in range(count)]
    listed = pd.DataFrame({"rlnMicrographName": names, "rlnOpticsGroup": 1})
    fits = listed.assign(
        rlnDefocusU=ctf.defocus_u_angstrom,
        rlnDefocusV=ctf.defocus_v_angstrom,
        rlnDefocusAngle=ctf.defocus_angle_deg,
    )
    rows, picks = [], [np.empty((0, 5))]
    for row, stream in enumerate(rng.spawn(count)):
        progress("Simulating micrographs", row / count)
        density = np.zeros(shape, np.float32)
        if molecule:
            if clutter:
                density += stock.height * _clutter(shape, molecule.radius_px, row % 3 == 1, stream)
            picks.append(_add_particles(density, molecule, stream))
            rows += [row] * len(picks[-1])
            density *= gain
        density += _ICE_NOISE * stream.standard_normal(shape, np.float32)
        image = stream.standard_normal(shape, np.float32) - _imaged(density, ctf, row, voxel_size)
        write_stack(folder / names[row], image, voxel_size)
    truth = fits.iloc[rows].reset_index(drop=True)
    truth[["rlnCoordinateX", "rlnCoordinateY", *ANGLES]] = np.concatenate(picks).round(3)
    _write_star(folder / "truth/picks.star", {"particles": truth}, voxel_size)
    _write_star(folder / "truth/micrographs_ctf.star", {"micrographs": fits}, voxel_size)
    _write_star(folder / "micrographs.star", {"micrographs": listed}, voxel_size)
    progress("Simulating micrographs", 1.0)
    return folder / "micrographs.star"


def sample_micrographs(folder: str | Path, progress: Progress = silent) -> Path:
    """About 1,500 clear particles of the sample's molecule, and their `micrographs.star`."""
    return simulate_micrographs(
        sample_volume(), 4.0, folder, count=6, size=900, snr=0.25, progress=progress
    )


def molecule_radius_px(volume: np.ndarray) -> float:
    """That of the ball which holds all of a map's density."""
    box = len(volume)
    density = volume - np.median(volume)
    reach = np.quantile(centre_distance(box, 3)[density >= _SOLVENT * density.max()], 0.99)
    return float(np.clip(reach, 2, box / 2))


def _molecule(volume: np.ndarray) -> _Specimen:
    check_map(volume)
    grid = volume_to_grid(np.asarray(volume, np.float32), last_shell(len(volume)))
    return _Specimen(grid, len(volume), molecule_radius_px(volume))


def _draw_ctf(rng: np.random.Generator, count: int, defocus_angstrom: tuple[float, float]) -> Ctf:
    defocus, astigmatism = rng.uniform(*defocus_angstrom, count), rng.uniform(0, 400, count)
    u, v = (defocus + astigmatism).round(), (defocus - astigmatism).round()
    voltage, cs, contrast = (np.full(count, x) for x in (_VOLTAGE_KV, _CS_MM, _AMPLITUDE_CONTRAST))
    return Ctf(u, v, rng.uniform(0, 180, count).round(1), voltage, cs, contrast, np.zeros(count))


def _imaged(density: np.ndarray, ctf: Ctf, row: int, pixel_size: float) -> np.ndarray:
    """A (height, width) projection through the CTF of one micrograph."""
    height, width = density.shape
    kx, ky = np.meshgrid(fft.rfftfreq(width, pixel_size), fft.fftfreq(height, pixel_size))
    transfer = ctf_at(ctf, np.array([row]), kx.ravel(), ky.ravel()).reshape(kx.shape)
    return fft.irfft2(fft.rfft2(density) * transfer, density.shape)


def _clutter(
    shape: tuple[int, int], radius_px: float, carbon: bool, rng: np.random.Generator
) -> np.ndarray:
    """(height, width) lumps of ice and perhaps the rim of the hole, in particle densities."""
    height, width = shape
    places = (np.arange(width) + 1j * np.arange(height)[:, None]).astype(np.complex64)
    density = np.zeros(shape, np.float32)
    for _ in range(rng.integers(1, 4)):
        away = places - complex(rng.uniform(0, width), rng.uniform(0, height))
        radius = radius_px * rng.uniform(0.8, 2.5)
        near = np.abs(away) < 1.3 * radius
        lobes = np.cos(rng.integers(3, 7) * np.angle(away[near]) + rng.uniform(0, 2 * np.pi))
        distance = np.abs(away[near]) / (radius * (1 + 0.1 * lobes))
        density[near] += rng.uniform(1.5, 3) * np.sqrt(np.maximum(1 - distance**2, 0))
    if carbon:
        hole, direction = 2 * max(shape), np.exp(2j * np.pi * rng.random())
        rim = rng.uniform(0.35, 0.45) * min(shape)
        centre = complex(complex(width, height) / 2 + (rim - hole) * direction)
        film = 1 + 0.25 * rng.standard_normal(shape, np.float32)
        density += film * soft_edge(hole - np.abs(places - centre), 3)
    return density


def _add_particles(
    density: np.ndarray, molecule: _Specimen, rng: np.random.Generator
) -> np.ndarray:
    """Put particles where `density` is empty. Returns (n, 5): x, y and the three angles."""
    box, radius = molecule.box, molecule.radius_px
    half, (height, width) = box // 2, density.shape
    occupied = density != 0
    disc = centre_distance(box, 2) <= radius
    wanted = int(_COVERAGE * (height - box) * (width - box) / (np.pi * radius**2))
    corners: list[tuple[int, int]] = []
    for x, y in rng.integers([width - box + 1, height - box + 1], size=(20 * wanted, 2)):
        window = occupied[y : y + box, x : x + box]
        if len(corners) < wanted and not window[disc].any():
            window |= disc
            corners.append((x, y))
    if not corners:
        return np.empty((0, 5))
    poses = random_poses(len(corners), rng)
    for (x, y), view in zip(corners, molecule.views(poses), strict=True):
        density[y : y + box, x : x + box] += view
    return np.hstack([np.add(corners, half), euler_from_poses(poses)])


def _write_star(path: Path, tables: Mapping[str, pd.DataFrame], pixel_size: float) -> None:
    optics = {
        "rlnOpticsGroup": 1,
        "rlnOpticsGroupName": "opticsGroup1",
        "rlnMicrographPixelSize": float(pixel_size),
        "rlnVoltage": _VOLTAGE_KV,
        "rlnSphericalAberration": _CS_MM,
        "rlnAmplitudeContrast": _AMPLITUDE_CONTRAST,
    }
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        for name, table in {"optics": pd.DataFrame([optics]), **tables}.items():
            file.writelines(format_block(name, table))

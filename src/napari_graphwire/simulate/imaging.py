"""Noisy particles from one map or several, with their true poses."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import fft
from scipy.spatial.transform import Rotation

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.memory import require_memory
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import (
    euler_from_poses,
    in_plane,
    poses_from_euler,
    random_poses,
)
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import (
    last_shell,
    point_count,
    recentre,
    resample,
    shift_phases,
    to_images,
    to_spectra,
)
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices
from napari_graphwire.simulate.clutter import JUNK, Stock, neighbours, on_canvas
from napari_graphwire.simulate.hinge import Hinge
from napari_graphwire.simulate.options import SimulationSettings

DEFAULT_WIDTH_ANGSTROM = 320.0
_STOCK = 48  # projections that neighbours and junk are made of


def simulate_particles(
    volume: np.ndarray | Sequence[np.ndarray],
    settings: SimulationSettings,
    voxel_size: float | None = None,
    progress: Progress = silent,
    shares: Sequence[float] | None = None,
) -> Particles:
    """Project a cubic map. The noise has variance 1; junk gets a pose of NaN.

    A map without a voxel size is taken to be `DEFAULT_WIDTH_ANGSTROM` across. A list of maps
    with one field of view makes a mixture, in equal or given `shares`; `voxel_size` is the first's.
    """
    volumes = list(volume) if isinstance(volume, Sequence) else [volume]
    species = _draw_species(volumes, shares, settings)
    volume = volumes[0]
    count, box = settings.count, settings.box or len(volume)
    require_memory(4 * count * box**2, "This simulation", "Ask for fewer or smaller images.")
    width = voxel_size * len(volume) if voxel_size else DEFAULT_WIDTH_ANGSTROM
    rng = np.random.default_rng(settings.seed)
    poses = _draw_poses(rng, count, settings.preferred)
    _lay_on_side(poses, settings.side_views, np.random.default_rng([settings.seed, 5]))
    shifts = rng.normal(0, settings.shift, (count, 2))
    empty = rng.random(count) < settings.junk
    contrast = 1 + settings.contrast_spread * rng.uniform(-1, 1, count)
    ctf = _draw_ctf(rng, count, settings.phase_shift_deg) if settings.ctf else None
    size = min(box, *map(len, volumes))
    shell = last_shell(size)
    swing = settings.swing * np.random.default_rng([settings.seed, 4]).uniform(-0.5, 0.5, count)
    slicers = [_slicer(resample(each, size, 3), shell, settings.swing > 0) for each in volumes]

    def slices(views: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        spectra = np.empty((len(views), point_count(shell)), np.complex64)
        for index, slicer in enumerate(slicers):
            if (own := species[rows] == index).any():
                spectra[own] = slicer(views[own], swing[rows][own])
        return spectra

    def clean(rows: slice | np.ndarray) -> np.ndarray:
        spectra = slices(poses[rows], rows) * shift_phases(-shifts[rows], shell)
        if ctf:
            spectra *= ctf_values(ctf, rows, shell, width)
        return to_images(spectra, shell, box)

    gain = np.sqrt(settings.snr) / clean(rng.permutation(count)[:200]).std(dtype=float)
    images = np.empty((count, box, box), np.float32)

    kinds = np.where(empty, "empty", "particle").astype(object)
    if settings.structured_junk:
        kinds[empty] = np.random.default_rng([settings.seed, 1]).choice(list(JUNK), empty.sum())
    as_picked = settings.structured_junk or settings.crowding or settings.ice_noise

    def on_film(views: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        return on_canvas(to_images(slices(views, rows), shell, box), 3 * box // 2)

    spare = random_poses(_STOCK if as_picked else 1, np.random.default_rng([settings.seed, 2]))
    stock = Stock(on_film(spare, np.arange(len(spare)) % count))

    def picked(rows: slice, stream: np.random.Generator) -> np.ndarray:
        """Made on a larger canvas and cut out, so that nothing wraps round the box's edges."""
        canvas = on_film(poses[rows], rows)
        for image, kind in zip(canvas, kinds[rows], strict=True):
            if kind != "particle":
                image[:] = JUNK[kind](stock, stream)
            image += neighbours(stock, settings.crowding, stream)
        canvas *= gain * contrast[rows, None, None]
        canvas += settings.ice_noise * stream.standard_normal(canvas.shape, np.float32)
        size = canvas.shape[-1]
        top = last_shell(size)
        spectra = to_spectra(canvas, top) * shift_phases(-shifts[rows] * box / size, top)
        if ctf:
            spectra *= ctf_values(ctf, rows, top, width * size / box)
        return recentre(to_images(spectra, top, size), box, 2)

    def fill(rows: slice, stream: np.random.Generator) -> int:
        if as_picked:
            signal = picked(rows, stream)
        else:
            signal = clean(rows) * (gain * contrast * ~empty)[rows, None, None].astype(np.float32)
        images[rows] = signal + _noise(stream, signal.shape, settings)
        return rows.stop

    parts = blocks(count, 128)
    for done in map_threads(fill, zip(parts, rng.spawn(len(parts)), strict=True)):
        progress("Simulating particles", done / count)
    table, optics = _tables(poses, shifts * width, empty, ctf, box, width / box)
    if settings.structured_junk:
        table["graphwireTrueKind"] = kinds
    if len(volumes) > 1:
        table["graphwireTrueClass"] = np.where(empty, 0, species + 1)
    if settings.swing:
        table["graphwireTrueSwing"] = swing
    poses[empty] = np.nan
    return Particles(images, width / box, ctf, poses, table=table, optics=optics)


def _slicer(volume: np.ndarray, shell: int, swings: bool) -> Callable[..., np.ndarray]:
    """Takes poses, and the angles of the hinge if there is one, to spectra."""
    if swings:
        return Hinge(volume, shell).slices
    grid = volume_to_grid(volume, shell)
    return lambda poses, _: take_slices(grid, poses, shell)


def check_map(volume: np.ndarray) -> None:
    if volume.ndim != 3 or len(set(volume.shape)) > 1 or len(volume) < 8:
        raise GraphwireError(
            f"The map has shape {volume.shape}. Pad or crop it to a cube of 8 voxels or more."
        )
    if not np.isfinite(volume).all() or volume.min() == volume.max():
        raise GraphwireError("The map is constant or holds NaN. Choose a map with density in it.")


def _draw_species(
    volumes: list[np.ndarray], shares: Sequence[float] | None, settings: SimulationSettings
) -> np.ndarray:
    """(count,) the index of each particle's map."""
    for volume in volumes:
        check_map(volume)
    odds = np.ones(len(volumes)) if shares is None else np.asarray(shares, float)
    if not volumes or odds.shape != (len(volumes),) or not np.all((odds > 0) & (odds < np.inf)):
        raise GraphwireError(
            f"There are {len(volumes)} maps, and the shares are {odds.tolist()}. Give one or more "
            "maps, and one positive share for each."
        )
    rng = np.random.default_rng([settings.seed, 3])
    return rng.choice(len(volumes), settings.count, p=odds / odds.sum())


def _draw_poses(rng: np.random.Generator, count: int, preferred: float) -> np.ndarray:
    poses = random_poses(count, rng)
    rows = np.flatnonzero(rng.random(count) < preferred)
    if len(rows):
        views = random_poses(3, rng)[rng.integers(3, size=len(rows))]
        scatter = Rotation.from_rotvec(rng.normal(0, 0.25, (len(rows), 3))).as_matrix()
        poses[rows] = in_plane(rng.uniform(-np.pi, np.pi, len(rows))) @ scatter @ views
    return poses


def _lay_on_side(poses: np.ndarray, share: float, rng: np.random.Generator) -> None:
    """In place: a `share` of the poses as a barrel takes them in thin ice."""
    if count := len(rows := np.flatnonzero(rng.random(len(poses)) < share)):
        angles = rng.uniform(-180, 180, (count, 3))
        angles[:, 1] = np.abs(90 * (rng.random(count) > 1 / 6) + rng.normal(0, 8, count))
        poses[rows] = poses_from_euler(angles)


def _draw_ctf(rng: np.random.Generator, count: int, phase_shift_deg: float) -> Ctf:
    defocus, astigmatism = rng.uniform(1e4, 2.8e4, count), rng.uniform(0, 500, count)
    constants = (np.full(count, value) for value in (300.0, 2.7, 0.1, phase_shift_deg))
    angle = rng.uniform(0, 180, count)
    voltage, aberration, amplitude, phase = constants
    return Ctf(
        defocus + astigmatism, defocus - astigmatism, angle, voltage, aberration, amplitude, phase
    )


def _noise(rng: np.random.Generator, shape: tuple, settings: SimulationSettings) -> np.ndarray:
    count, box, _ = shape
    noise = rng.standard_normal(shape, np.float32)
    if settings.colored_noise:
        shell = np.hypot(fft.fftfreq(box, 1 / box)[:, None], fft.rfftfreq(box, 1 / box))
        power = (1 + 3 / (1 + (shell / 10) ** 2)).astype(np.float32)
        noise = fft.irfft2(fft.rfft2(noise) * np.sqrt(power / power.mean()), (box, box))
    hot = np.flatnonzero(rng.random(count) < settings.hot_pixels)
    y, x = rng.integers(box, size=(2, len(hot)))
    noise[hot, y, x] += rng.uniform(20, 500, len(hot))
    return noise


def _tables(
    poses: np.ndarray,
    origins_angstrom: np.ndarray,
    empty: np.ndarray,
    ctf: Ctf | None,
    box: int,
    pixel_size: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """RELION's particle and optics tables; -999 is its mark for a missing angle."""
    angles = np.where(empty[:, None], -999.0, euler_from_poses(poses))
    table = pd.DataFrame(angles, columns=["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"])
    # Not under RELION's names, from which a run would take its first shifts.
    table[["graphwireTrueOriginXAngst", "graphwireTrueOriginYAngst"]] = origins_angstrom
    table["rlnOpticsGroup"] = 1
    optics = {
        "rlnOpticsGroup": 1,
        "rlnOpticsGroupName": "opticsGroup1",
        "rlnImagePixelSize": pixel_size,
        "rlnImageSize": box,
        "rlnImageDimensionality": 2,
    }
    if ctf:
        table["rlnDefocusU"], table["rlnDefocusV"] = ctf.defocus_u_angstrom, ctf.defocus_v_angstrom
        table["rlnDefocusAngle"] = ctf.defocus_angle_deg
        table["rlnPhaseShift"] = ctf.phase_shift_deg
        optics["rlnVoltage"] = ctf.voltage_kv[0]
        optics["rlnSphericalAberration"] = ctf.spherical_aberration_mm[0]
        optics["rlnAmplitudeContrast"] = ctf.amplitude_contrast[0]
    return table, pd.DataFrame([optics])

"""Model fits against the truth: right and wrong models, on maps from coarse to fine.

Each map is drawn from one model, in a random pose and hand, with solvent contrast, noise and a
mask. A wrong model is given the pixel size that makes it as large as the map's molecule. Limits are
set on seed 0 and its generated molecules; other seeds and model files are held out.
"""

import time
from argparse import ArgumentParser
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import gemmi
import numpy as np
from measure import print_table
from scipy import fft, ndimage
from scipy.spatial import KDTree

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.atomic_model import AtomicModel, moved_mmcif, read_model
from napari_graphwire.maps.fsc import filtered, fsc, rfft_shells, signal_share
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.maps.model_fit import ModelFit, fit_model

CYCLES = [4, 6, 9, 16]
"""The maps' resolutions, in cycles across the molecule."""
SHAPES = [
    ("C1", 900, (1, 1, 1), 0), ("C1", 900, (1, 1, 1), 0), ("C1", 700, (1, 1.3, 4), 0),
    ("C3", 400, (1, 1, 2), 22), ("D2", 500, (1, 1, 1.5), 35), ("O", 170, (1, 1, 1.5), 52),
    ("I", 200, (1, 1, 1), 85), ("I", 200, (1, 1, 1), 85),
]  # fmt: skip
"""The group; and a subunit's residues, proportions and distance from the centre in angstroms."""
MISFIT_ANGSTROM = 2.5  # how far a homologue's atoms are from the molecule's


class Map(NamedTuple):
    volume: np.ndarray
    half_map_fsc: np.ndarray
    pixel_size: float
    mirrored: bool


def generated(shape: tuple, rng: np.random.Generator) -> tuple[AtomicModel, np.ndarray]:
    """Copies of a chain of straight runs that is confined to an ellipsoid, and their group."""
    name, residues, proportions, distance = shape
    radii = np.array(proportions) * np.cbrt(55 * residues / np.prod(proportions))
    chain = np.zeros((1, 3))
    while len(chain) < 3 * residues:
        runs = chain[-1] + random_poses(12, rng)[:, :1] * 1.3 * np.arange(1, 13)[:, None]
        room = KDTree(chain).query(runs[:, 3:])[0].mean(axis=1)
        outside = np.maximum(np.linalg.norm(runs[:, -1] / radii, axis=1) - 1, 0)
        chain = np.concatenate([chain, runs[np.argmax(room - 100 * outside)]])
    turn, place = random_poses(2, rng)
    group = symmetry_group(name)
    subunit = (chain + rng.normal(0, 1, chain.shape)) @ turn + distance * place[0]
    positions = (subunit @ group).reshape(-1, 3)
    trace = np.arange(0, len(positions), 3)
    electrons = np.full(len(positions), 17.0)
    return AtomicModel(positions, electrons, trace, trace > 0, gemmi.Structure()), group


def diameter(model: AtomicModel) -> float:
    return 2.6 * float(np.sqrt(model.positions.var(axis=0).sum()))


def noisy_map(
    model: AtomicModel, group: np.ndarray, cycles: float, rng: np.random.Generator, box: int = 48
) -> Map:
    """The map that a run would make, whose half maps' FSC falls to 0.143 at about `cycles`."""
    centred = model.positions - model.positions.mean(axis=0)
    radius = np.linalg.norm(centred, axis=1).max()
    width, mirrored = radius * rng.uniform(2.5, 3.2), bool(rng.integers(2))
    frame = random_poses(1, rng)[0] * (-1 if mirrored else 1)
    shift = rng.normal(0, 0.015 * width, 3)

    def drawn(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        size = max(box, 144)
        voxels = np.rint(((points @ frame + shift) / width * size + size // 2)[:, ::-1])
        flat = np.ravel_multi_index(tuple(voxels.astype(int).T), (size,) * 3, mode="clip")
        return resample(np.bincount(flat, weights, size**3).reshape((size,) * 3), box, 3)

    clean = drawn(centred, model.electrons)
    clean -= 0.6 * ndimage.gaussian_filter(clean, 2 * box / width)
    shells = rfft_shells(box).ravel()

    def amplitudes(volume: np.ndarray) -> np.ndarray:
        power = np.bincount(shells, np.abs(fft.rfftn(volume)).ravel() ** 2)
        return np.sqrt(power[: box // 2])

    # Noise has the imposed symmetry, and its power rises steeply to 6 times the signal's.
    level = np.sqrt(6 * np.minimum(np.arange(box // 2) * diameter(model) / width / cycles, 3) ** 6)
    mask, halves = ball_mask(box, 1.05 * radius / width), []
    for _ in range(2):
        points = rng.uniform(-width / 2, width / 2, (60_000 // len(group), 3))
        weights = np.tile(rng.standard_normal(len(points)), len(group))
        noise = drawn((points @ group).reshape(-1, 3), weights) * mask
        halves.append(clean + filtered(noise, level * amplitudes(clean) / amplitudes(noise)))
    curve = fsc(*halves)
    return Map(filtered(sum(halves) / 2 * mask, signal_share(curve)), curve, width / box, mirrored)


def imperfect(model: AtomicModel, rng: np.random.Generator) -> dict[str, AtomicModel]:
    centred = model.positions - model.positions.mean(axis=0)
    along = centred @ random_poses(1, rng)[0, 0]
    waves = np.sin(centred @ rng.normal(0, 0.1, (3, 8)) + rng.uniform(0, 7, 8))
    bends = waves @ rng.standard_normal((8, 3))
    bends *= MISFIT_ANGSTROM / np.sqrt(bends.var(axis=0).sum())

    def part(rows: np.ndarray) -> AtomicModel:
        return replace(model, positions=model.positions[rows], electrons=model.electrons[rows])

    return {
        "CA only": part(model.trace),
        "lacks a quarter": part(along < np.quantile(along, 0.75)),
        "homologue": replace(model, positions=model.positions + bends),
    }


def trials(molecules: list, rng: np.random.Generator) -> Iterator[tuple[str, int, Map, ModelFit]]:
    for number, (model, group) in enumerate(molecules):
        for turn, cycles in enumerate(CYCLES):
            made = noisy_map(model, group, cycles, rng)
            size = made.pixel_size
            right = {name: (each, size) for name, each in imperfect(model, rng).items()}
            right |= {"pixel 7% off": (model, 1.07 * size), "pixel unknown": (model, None)}
            name = list(right)[(number + turn) % len(right)]
            # Neighbours in the list are the most alike.
            wrong = molecules[(number + (1, -1)[turn % 2]) % len(molecules)][0]
            cases = {"right": (model, size), name: right[name]}
            cases["wrong"] = (wrong, size * diameter(wrong) / diameter(model))
            for name, (given, stated) in cases.items():
                yield name, cycles, made, fit_model(given, made.volume, made.half_map_fsc, stated)


def timings(paths: list[Path], rng: np.random.Generator) -> list[list]:
    """Processor seconds to read, fit and write each model, with its pixel size unknown."""
    rows = []
    for path in paths:
        rows.append([path.name])
        for box in (64, 256):
            made = noisy_map(read_model(path), np.eye(3)[None], box / 3, rng, box)
            start = time.process_time()
            model = read_model(path)
            fit = fit_model(model, made.volume, made.half_map_fsc, None)
            moved_mmcif(model, fit.matrix)
            rows[-1].append(f"{time.process_time() - start:.1f}")
    return rows


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path, help="two or more; else generated ones")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time", action="store_true", help="only time the files")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    if options.time:
        print_table(["model", "seconds at 64 px", "at 256 px"], timings(options.models, rng))
        return
    molecules = [(read_model(path), np.eye(3)[None]) for path in options.models]
    counts = defaultdict(list)
    for name, cycles, made, fit in trials(molecules or [generated(s, rng) for s in SHAPES], rng):
        is_wrong = fit.hand_known and fit.mirrored != made.mirrored
        error = abs(fit.pixel_size / made.pixel_size - 1) if fit.fits else np.nan
        kind = name if name in ("right", "wrong") else "imperfect"
        counts[kind, cycles].append((1, fit.fits, fit.hand_known, is_wrong, error))
    rows = []
    for key, results in sorted(counts.items()):
        *totals, errors = np.array(results, float).T
        worst = f"{np.nanmax(errors):.1%}" if np.isfinite(errors).any() else ""
        rows.append([*key, *(int(each.sum()) for each in totals), worst])
    header = ["model", "cycles", "trials", "fits", "hand known", "hand wrong", "worst pixel error"]
    print_table(header, rows)


if __name__ == "__main__":
    main()

"""Molecule-like test objects: domains of packed, coiled chains, in lumps or in hollow walls."""

from typing import Literal

import numpy as np
from scipy import ndimage

from napari_graphwire.core.geometry import in_plane, random_poses
from napari_graphwire.core.symmetry import symmetry_group

Shape = Literal["round", "elongated", "flat", "small"]

# Half axes of the body, as fractions of the box.
_HALF_AXES: dict[Shape, tuple[float, float, float]] = {
    "round": (0.33, 0.31, 0.29),
    "elongated": (0.40, 0.17, 0.14),
    "flat": (0.36, 0.31, 0.11),
    "small": (0.24, 0.19, 0.16),
}
_CHAIN_STEP = 0.008


def phantom(
    seed: int = 0, shape: Shape = "round", box: int = 48, symmetry: str = "C1"
) -> np.ndarray:
    """A (box, box, box) float32 density with a peak of 1. Few domains or many, by the seed."""
    rng = np.random.default_rng(seed)
    group = symmetry_group(symmetry)
    half_axes = np.array(_HALF_AXES[shape]) * rng.uniform(0.85, 1.05, 3)
    domain_count = int(np.exp(rng.uniform(np.log(7), np.log(70))))
    size = 0.85 * (half_axes.prod() / domain_count) ** (1 / 3)
    centres = _spaced_centres(rng, max(2, domain_count // len(group)), half_axes - 0.6 * size, size)
    if len(group) == 1:
        centres = (centres - centres.mean(axis=0)) @ random_poses(1, rng)[0]
    return _density(rng, (_domains(rng, centres, size) @ group).reshape(-1, 3), box)


def assembly(seed: int, symmetry: str, box: int = 48) -> np.ndarray:
    """As `phantom`: a shell for T, O and I, and else a ring, a barrel or a cone round z.

    Some are nearly smooth, as a ferritin or a belt of detergent is.
    """
    rng = np.random.default_rng(seed)
    group, is_shell = symmetry_group(symmetry), symmetry[0] in "TOI"
    outer, places = rng.uniform(0.24, 0.37), rng.uniform(-0.4, 0.4, (40_000, 3))
    if is_shell:
        reach, hole = np.linalg.norm(places, axis=1) / outer, rng.uniform(0.55, 0.82)
    else:
        height = rng.uniform(0.08, 0.34)
        taper = rng.uniform(0, 0.35) * (symmetry[0] == "C") * places[:, 2] / height
        reach = np.linalg.norm(places[:, :2], axis=1) / outer / (1 + taper).clip(min=0.1)
        reach[np.abs(places[:, 2]) > height], hole = np.inf, rng.uniform(0.1, 0.65)
    in_wall = (reach > hole) & (reach < 1)
    count = max(2, int(np.exp(rng.uniform(np.log(24), np.log(400)))) // len(group))
    size = 0.6 * (0.8**3 * in_wall.mean() / count / len(group)) ** (1 / 3)
    centres = _packed(rng, count, places[in_wall], size, group)
    atoms = _domains(rng, centres, size)
    loose = np.flatnonzero(rng.random(len(atoms)) < rng.uniform(-0.4, 0.85))
    spins = in_plane(rng.uniform(0, 2 * np.pi, len(loose)))
    turns = random_poses(len(loose), rng) if is_shell and len(loose) else spins
    atoms[loose] = (atoms[loose, None] @ turns)[:, 0]
    return _density(rng, (atoms @ group).reshape(-1, 3), box)


def _domains(rng: np.random.Generator, centres: np.ndarray, size: float) -> np.ndarray:
    return np.concatenate([c + _coil(rng, size * rng.uniform(0.7, 1.3)) for c in centres])


def _density(rng: np.random.Generator, atoms: np.ndarray, box: int) -> np.ndarray:
    """Of (n, 3) atoms in fractions of the box, shrunk if they reach too near its edge."""
    atoms = atoms * min(1.0, 0.43 / np.linalg.norm(atoms, axis=1).max())
    fine = 2 * box
    edges = [(np.arange(fine + 1) - 2 * (box // 2) - 0.5) / fine] * 3
    counts = np.histogramdd(atoms[:, ::-1], edges)[0].astype(np.float32)
    blur = max(1.0, fine * rng.uniform(0.008, 0.015))
    density = ndimage.gaussian_filter(counts, blur)[::2, ::2, ::2]
    density = np.tanh(density / np.quantile(density[density > 0.05 * density.max()], 0.9))
    return (density / density.max()).astype(np.float32)


def _spaced_centres(
    rng: np.random.Generator, count: int, half_axes: np.ndarray, size: float
) -> np.ndarray:
    """Points in an ellipsoid."""
    directions = rng.standard_normal((4000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    candidates = directions * rng.random((4000, 1)) ** (1 / 3) * half_axes
    return _packed(rng, count, candidates, size, np.eye(3)[None])


def _packed(
    rng: np.random.Generator, count: int, candidates: np.ndarray, size: float, group: np.ndarray
) -> np.ndarray:
    """Some of (n, 3) `candidates`, each touching an earlier one or its mates, but on none."""
    chosen = [0]
    nearest = np.full(len(candidates), np.inf)
    while len(chosen) < count:
        mates = (candidates[chosen[-1]] @ group)[:, None]
        nearest = np.minimum(nearest, np.linalg.norm(candidates - mates, axis=2).min(axis=0))
        misfit = np.abs(nearest / size - 1.8) + 0.4 * rng.random(len(candidates))
        chosen.append(int(misfit.argmin()))
    return candidates[chosen]


def _coil(rng: np.random.Generator, radius: float) -> np.ndarray:
    """A stiff chain folded into a ball, as (atoms, 3) fractions of the box."""
    length = int(np.clip(14 * (radius / _CHAIN_STEP) ** 3 / 32, 30, 3000))
    atoms = np.zeros((length, 3))
    heading = np.zeros(3)
    for index, kick in enumerate(rng.standard_normal((length - 1, 3))):
        here = atoms[index]
        heading += 0.3 * kick - here / radius * (here @ here / radius**2) ** 3
        heading /= np.sqrt(heading @ heading)
        atoms[index + 1] = here + _CHAIN_STEP * heading
    return atoms

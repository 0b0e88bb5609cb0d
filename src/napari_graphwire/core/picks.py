"""Where a table says that its particles were picked: on which micrograph, and on which filament."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

_COORDINATES = (
    ["rlnCoordinateX", "rlnCoordinateY"],
    ["location/center_x_frac", "location/center_y_frac"],
)
_MICROGRAPHS = ("rlnMicrographName", "location/micrograph_uid")
_FILAMENTS = ("rlnHelicalTubeID", "filament/filament_uid")
_TOO_CLOSE = 0.1  # of the box
_NEAREST = 2  # of the other picks, so that a particle that was picked three times is found


def nearest_picks(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2) rising rows of neighbouring picks on one micrograph, and their (n,) distances.

    The distances are in the coordinates' own unit, which a table seldom states.
    """
    labels = next((pair for pair in _COORDINATES if set(pair) <= set(table)), None)
    if labels is None or (micrograph := _numbered(table, _MICROGRAPHS)) is None:
        return np.zeros((0, 2), int), np.zeros(0)
    places = table[labels].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    rows = np.flatnonzero(np.isfinite(places).all(axis=1))
    apart = 4 * np.abs(places[rows]).max(initial=0) + 1
    # Equal places would make the tree a list, so each is moved by next to nothing.
    points = np.column_stack([places[rows], apart * micrograph[rows]])
    points += 1e-9 * apart * np.random.default_rng(0).random(points.shape)
    distance, found = KDTree(points).query(points, _NEAREST + 1, distance_upper_bound=0.9 * apart)
    at, slot = np.nonzero(np.isfinite(distance[:, 1:]))
    pairs = np.sort(np.column_stack([rows[at], rows[found[at, slot + 1]]]), axis=1)
    first = np.unique(pairs[:, 0] * len(table) + pairs[:, 1], return_index=True)[1]
    return pairs[first], distance[at, slot + 1][first]


def filaments(table: pd.DataFrame) -> np.ndarray | None:
    """(count,) each segment's filament, numbered from 0; None for single particles."""
    if (tube := _numbered(table, _FILAMENTS)) is None:
        return None
    micrograph = _numbered(table, _MICROGRAPHS)
    number = tube if micrograph is None else pd.factorize(micrograph * (tube.max() + 1) + tube)[0]
    # Some programs give every single particle the same placeholder.
    label = next(label for label in _FILAMENTS if label in table)
    return number if (pd.to_numeric(table[label], errors="coerce") > 0).any() else None


def close_pick_warnings(table: pd.DataFrame, box: int) -> tuple[str, ...]:
    """From the coordinates alone. A run compares the images before it calls any a repeat."""
    pairs, distance = nearest_picks(table)
    count = len(np.unique(pairs[distance < _TOO_CLOSE * box, 1]))
    text = (
        f"{count:,} picks lie within {_TOO_CLOSE * box:.0f} px of another, and are probably "
        "repeats. A run counts each particle once."
    )
    return (text,) * (count > 0 and filaments(table) is None)


def helical_warnings(table: pd.DataFrame) -> tuple[str, ...]:
    if (number := filaments(table)) is None:
        return ()
    return (
        f"These are helical data: segments of {number.max() + 1:,} filaments. Each filament stays "
        "in one half set, but no helical symmetry is used, so the map may well be wrong. Use "
        "helical refinement in RELION or cryoSPARC for the map.",
    )


def _numbered(table: pd.DataFrame, labels: tuple[str, ...]) -> np.ndarray | None:
    """(count,) the distinct values of the first of these columns that exists, numbered from 0."""
    label = next((label for label in labels if label in table), None)
    return None if label is None else pd.factorize(table[label], use_na_sentinel=False)[0]

"""Which of the files that motion correction leaves is the one sum of each exposure to use."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

FILE_TYPE = re.compile(r"\.(mrcs?|tiff?|eer|star|box)(\.gz|\.bz2)?$", re.IGNORECASE)
# What MotionCor, RELION and cryoSPARC add to an exposure's name. The lowest total is the best sum.
_ENDINGS = {
    **dict.fromkeys(["dw", "doseweighted", "dose_weighted"], -1),
    **dict.fromkeys(["aligned", "patch_aligned", "rigid_aligned", "sumavg", "nodw"], 0),
    **dict.fromkeys(["dws", "denoised", "evn", "even", "odd"], 2),
    **dict.fromkeys(["ps", "background", "thumb", "diag", "ctf_diag_2d", "stk"], 4),
}
_ENDING = re.compile(rf"(.+?)[_-]({'|'.join(_ENDINGS)})$", re.IGNORECASE)
_SMALL, _TINY = 0.55, 0.26  # of the micrographs' side


def exposure_name(name: str) -> tuple[str, float]:
    """A file's name without its type and such endings, and its rank among that exposure's files."""
    stem, rank = FILE_TYPE.sub("", name), 0.0
    while found := _ENDING.fullmatch(stem):
        stem, rank = found[1], rank + _ENDINGS[found[2].lower()] + 0.5 * (found[2] == "noDW")
    return stem, rank


def lesser_sums(paths: Sequence[Path]) -> np.ndarray:
    """(count,) bool: the files whose names show that a better sum lies beside them."""
    named = [(path.parent, *exposure_name(path.name)) for path in paths]
    best: dict[tuple[Path, str], float] = {}
    for folder, stem, rank in named:
        best[folder, stem] = min(rank, best.get((folder, stem), rank))
    return np.array([rank > best[folder, stem] for folder, stem, rank in named], bool)


def previews(sides: np.ndarray, pixel_sizes: np.ndarray) -> np.ndarray:
    """(count,) bool: pictures that are far smaller than the micrographs.

    Both are (count,) from the headers, with 0 for an unreadable one and NaN for an unknown pixel
    size. A small picture that states the others' pixel size may be a part of a micrograph.
    """
    order = np.argsort(sides)
    pixels = np.cumsum(sides[order].astype(float) ** 2)
    usual = order[np.searchsorted(pixels, pixels[-1] / 2)]
    is_alike = np.isclose(pixel_sizes, pixel_sizes[usual], rtol=0.05)
    return (sides > 0) & (sides < np.where(is_alike, _TINY, _SMALL) * sides[usual])

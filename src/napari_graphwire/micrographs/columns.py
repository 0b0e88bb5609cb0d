"""The figures that describe each micrograph, as the table lists them and cut-offs name them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from napari_graphwire.micrographs.survey import Survey
from napari_graphwire.micrographs.tilt import tilt_deg

if TYPE_CHECKING:
    from napari_graphwire.micrographs.picking import Picking


class Column(NamedTuple):
    unit: str
    digits: int
    meaning: str


COLUMNS = {
    "defocus": Column("µm", 2, "The mean of U and V at the centre."),
    "astigmatism": Column("nm", 0, "The difference between U and V."),
    "tilt": Column("°", 0, "The tilt of the plane through the defocus."),
    "fit": Column("Å", 1, "How far out the Thon rings follow the CTF fit."),
    "ice": Column("", 2, "The ice ring near 3.7 Å over its background. It is 1 without a ring."),
    "spots": Column("", 1, "The strongest Bragg spot over the mean of its ring."),
    "drift": Column("", 2, "The spectrum's strongest direction over its weakest. 1 is no drift."),
    "motion": Column("Å", 1, "The table's rlnAccumMotionTotal."),
    "patches": Column("", 1, "Blotches over noise: high with frost, and low in an empty hole."),
    "picks": Column("", 0, "The number of picks."),
    "trusted": Column("", 2, "The share of the picks that the map trusts."),
}


def micrograph_figures(picking: "Picking") -> dict[str, np.ndarray]:
    """(count,) for each of `COLUMNS`. NaN is unknown, and a fit to weak rings is infinite."""
    surveys = [picking.survey(index) or Survey() for index in range(picking.count)]
    ctf, given = picking.ctf, picking.micrographs.columns.reindex(range(picking.count))
    unknown = np.full(picking.count, np.nan)
    u, v = (ctf.defocus_u_angstrom, ctf.defocus_v_angstrom) if ctf else (unknown, unknown)
    is_fitted = np.array([each.score is not None for each in surveys])

    def stated(label: str) -> np.ndarray:
        return np.array(pd.to_numeric(given.get(label, unknown), errors="coerce"), float)

    fits = [each.resolution_angstrom or np.inf for each in surveys]
    has_tilt = (is_fitted | picking.tilts.any(axis=1)) & np.isfinite(u)
    figures = {
        "defocus": (u + v) / 2e4,
        "astigmatism": np.abs(u - v) / 10,
        "tilt": np.where(has_tilt, tilt_deg(picking.tilts), np.nan),
        "fit": np.where(is_fitted, fits, stated("rlnCtfMaxResolution")),
        **{name: [getattr(each, name) for each in surveys] for name in ("ice", "spots", "drift")},
        "motion": stated("rlnAccumMotionTotal"),
        "patches": [each.mottle or None for each in surveys],
        "picks": [
            len(picking.picks(index)) if stamp in picking.found else None
            for index, stamp in enumerate(picking.stamps)
        ],
        "trusted": list(map(picking.trusted.get, picking.stamps)),
    }
    return {name: np.array(figures[name], float).round(c.digits) for name, c in COLUMNS.items()}


def figure_text(name: str, value: float) -> str:
    """Without its unit."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "weak"
    return f"{value:.{COLUMNS[name].digits}f}"


def column_title(name: str) -> str:
    return f"{name} ({unit})" if (unit := COLUMNS[name].unit) else name

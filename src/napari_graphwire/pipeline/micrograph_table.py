"""The table of micrographs, as napari shows it and the result folder has it."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from napari_graphwire.micrographs.outliers import outlier_reasons
from napari_graphwire.micrographs.picking import Picking

MICROGRAPH_TABLE = "micrographs.csv"


def micrograph_table(picking: Picking) -> pd.DataFrame:
    """A row for each, under the number that `--exclude-micrographs` takes. Times are in UTC."""
    indices = range(picking.count)
    times = ((survey := picking.survey(index)) and survey.time for index in indices)
    return pd.DataFrame(
        {
            "number": indices,
            "name": picking.micrographs.names,
            "time": [t and datetime.fromtimestamp(t, UTC).isoformat("T", "seconds") for t in times],
            **picking.figures,
            "state": list(map(picking.state, indices)),
            "flag": outlier_reasons(picking),
        }
    )


def minutes_in(picking: Picking) -> np.ndarray:
    """(count,) since the first file was written. Without any times, the micrographs' numbers."""
    surveys = map(picking.survey, range(picking.count))
    times = np.array([each and each.time for each in surveys], float)
    return np.arange(picking.count) if np.isnan(times).all() else (times - np.nanmin(times)) / 60


def table_text(picking: Picking, index: int) -> str:
    """On the cut-offs and the flags, and on one micrograph."""
    text = f"{sum(map(bool, outlier_reasons(picking))):,} of {picking.count:,} are flagged"
    if cutoffs := picking.decisions.in_force:
        text += f", and {len(picking.cut_off):,} cut off ({', '.join(c.text for c in cutoffs)})"
    reason = state_reason(picking, index).rstrip(".")
    return f"{text}." + f" No. {index}: {reason}." * bool(reason)


def state_reason(picking: Picking, index: int) -> str:
    """Why a micrograph is left out or flagged; empty if it is neither."""
    state = picking.state(index)
    if state == "cut off":
        return f"You excluded all with {picking.cut_off[index].text}."
    return "You excluded it." if state == "excluded" else outlier_reasons(picking)[index]

"""The picks on a micrograph: their colours, the one under the mouse, and the words beside them."""

from collections.abc import Collection

import numpy as np

from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.tilt import NOTABLE_TILT_DEG, tilt_deg
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.colors import COLORS, PICKED, TRUST, VIRIDIS, Legend, ramp, rgba

_LEFT_OUT = "#4b4f57"
_CLASSES = "#35c8ff", "#ff9f1c", "#2ee6a8", "#b4f04d", "#3d6bff", "#ff4d4d", "#b9a1ff"
_PICKERS = {
    "blobs": "Picked as blobs, without a map",
    "map": "Picked again with the map",
    "coordinates": "From your coordinates",
}


def pick_columns(run: Run | None) -> dict[str, np.ndarray]:
    """What picks can be coloured by, with a value for each particle."""
    found, landscape = run and run.orientation, run and run.motion and run.motion.landscape
    columns = {
        "trust": found.trust if found else None,
        "class": found.class_number if found else None,
        "2D class": run.classes_2d.number if run and run.classes_2d else None,
        "motion": landscape.path if landscape else None,
    }
    return {name: values for name, values in columns.items() if values is not None}


def pick_colors(
    rows: np.ndarray, run: Run | None, by: str | None, excluded: Collection[int], is_used: bool
) -> tuple[np.ndarray, Legend]:
    """(n, 4) colours for picks that are these rows of the run, or -1."""
    if not is_used:
        return rgba((_LEFT_OUT,))[np.zeros_like(rows)], []
    colors, known = rgba((PICKED,))[np.zeros_like(rows)], rows >= 0
    legend: Legend = []
    if by is not None:
        values = pick_columns(run)[by]
        if by in ("trust", "motion"):
            stops = TRUST if by == "trust" else VIRIDIS[1:-1]
            marks = stops[0], stops[len(stops) // 2], stops[-1]
            places = (
                ("0", "0.5", "1") if by == "trust" else ("at its start", "half way", "at its end")
            )
            colors[known] = ramp(values[rows[known]], stops)
            legend = [(color, f"{by} {place}") for color, place in zip(marks, places, strict=True)]
        else:
            colors[known] = rgba(_CLASSES)[(values[rows[known]] - 1) % len(_CLASSES)]
            legend = [(c, f"{by} {n + 1}") for n, c in enumerate(_CLASSES[: values.max()])]
            if values.max() > len(_CLASSES):
                legend = [(COLORS["neutral"], f"{by}: {len(_CLASSES)} colours in turn")]
        legend += [(PICKED, "not in this run")] * (not known.all())
    if (left_out := np.isin(rows, list(excluded))).any():
        colors[left_out] = rgba((_LEFT_OUT,))
        legend.append((COLORS["neutral"], "excluded"))
    return colors, legend


def pick_at(picks: np.ndarray, place: np.ndarray, reach: float = np.inf) -> int | None:
    """Which of (n, 2) picks is nearest to a place, if one is within reach."""
    distance = np.linalg.norm(picks - place, axis=1)
    return int(distance.argmin()) if len(picks) and distance.min() <= reach else None


def picking_text(picking: Picking) -> tuple[str, str]:
    """How many picks there are, and where they came from."""
    used = picking.used
    some = f"{len(used):,} of " * (len(used) < picking.count)
    micrographs = f"{some}{picking.count:,} micrograph{'s' * (picking.count > 1)}"
    if not picking.is_picked:
        return micrographs, "Not picked yet"
    how = ". ".join(filter(None, [_PICKERS[picking.picker], tilt_text(picking)]))
    return f"{len(picking.places):,} picks on {micrographs}", how


def tilt_text(picking: Picking) -> str:
    """Empty for a stage that is flat, or whose tilt is unknown."""
    tilt = picking.tilt_deg or 0
    return f"Tilted by {tilt:.0f}°" if tilt >= NOTABLE_TILT_DEG else ""


def micrograph_names(picking: Picking) -> list[str]:
    """Numbered from 0, as --exclude-micrographs takes them."""
    states = (
        "doubtful" if state == "used" and picking.is_doubtful(index) else state
        for index, state in enumerate(map(picking.state, range(picking.count)))
    )
    return [
        f"{index}: {f'({state}) ' * (state != 'used')}{path.name}"
        for index, (path, state) in enumerate(zip(picking.micrographs.paths, states, strict=True))
    ]


def ctf_text(picking: Picking, index: int) -> str:
    if problem := picking.problem(index):
        return f"Set aside. {problem}"
    survey, is_given = picking.survey(index), picking.micrographs.has_defocus(index)
    if (ctf := picking.ctf) is None or not (survey or is_given):
        return "No Thon rings show, so there is no defocus." if survey else ""
    u, v = ctf.defocus_u_angstrom[index], ctf.defocus_v_angstrom[index]
    text = f"Defocus {(u + v) / 2e4:.2f} µm, astigmatism {abs(u - v) / 10:.0f} nm"
    if (tilt := tilt_deg(picking.tilts[index])) >= NOTABLE_TILT_DEG:
        text += f", tilt {tilt:.0f}°"
    if (change := picking.on_map(index).defocus) != 0:
        return f"{text}.\nIts particles moved the defocus by {change / 10:+.0f} nm."
    if is_given or not survey:
        return f"{text}, from the table."
    if survey.resolution_angstrom:
        return f"{text}.\nThe fit holds to {survey.resolution_angstrom:.1f} Å."
    if picking.is_doubtful(index):
        return f"{text}.\nThe rings are weak, so this is in doubt until there is a map."
    return f"{text}.\nThe rings are weak, but its particles fit the map."


def particle_text(run: Run, row: int) -> str:
    facts = [
        f"{name} {values[row]:.2f}" if values.dtype.kind == "f" else f"{name} {values[row]}"
        for name, values in pick_columns(run).items()
        if np.isfinite(values[row])
    ]
    return ", ".join([f"Particle {row}", *facts])

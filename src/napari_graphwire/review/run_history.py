"""The runs of one data set in words: what was changed, and what came of it."""

from collections.abc import Sequence

import numpy as np

from napari_graphwire.images.fourier import reboxed
from napari_graphwire.pipeline.history import PastPicks, PastRun
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.captions import length_text
from napari_graphwire.review.setting_words import change_text

HISTORY_COLUMNS = "Run", "Changed", "Trusted", "Verdict", "Resolution"
_DECISIONS = {"excluded": "particles excluded", "keep": "edges kept", "cut": "edges cut"}
_PICK_DECISIONS = {
    "excluded": "micrographs excluded",
    "added": "picks added",
    "deleted": "picks deleted",
}


def history_rows(run: Run) -> list[tuple[str, ...]]:
    """One for each of `run.runs`, under `HISTORY_COLUMNS`."""
    runs = run.runs
    return [
        (
            str(past.number),
            changes_text(runs[:index], past),
            f"{past.kept:,}",
            "reliable" if past.reliable else "not reliable",
            length_text(run, past.resolution, 1) if past.resolution else "not stated",
        )
        for index, past in enumerate(runs)
    ]


def changes_text(before: Sequence[PastRun], run: PastRun) -> str:
    """How a run differs from the last of those `before` it."""
    if not before:
        return "first run" if run.number == 1 else "oldest run kept"
    old = before[-1]
    changes = [
        change_text(name, getattr(old.settings, name), value)
        for name, value in run.settings
        if value != getattr(old.settings, name)
    ]
    changes += [
        f"{len(getattr(run.decisions, name)):,} {text}"
        for name, text in _DECISIONS.items()
        if getattr(run.decisions, name) != getattr(old.decisions, name)
    ]
    if run.picks and old.picks:
        changes += _pick_changes(old.picks, run.picks) or ["other picks"] * (not changes)
    return "; ".join(changes)


def _pick_changes(old: PastPicks, new: PastPicks) -> list[str]:
    changes = [f"{new.micrographs:,} micrographs in place of {old.micrographs:,}"]
    changes *= old.micrographs != new.micrographs
    if (cutoffs := new.decisions.in_force) != old.decisions.in_force:
        changes.append(f"cut-offs: {', '.join(each.text for each in cutoffs) or 'none'}")
    return changes + [
        f"{len(getattr(new.decisions, name)):,} {text}"
        for name, text in _PICK_DECISIONS.items()
        if getattr(new.decisions, name) != getattr(old.decisions, name)
    ]


def map_correlation(first: PastRun, second: PastRun) -> float:
    """Voxel by voxel, as the maps lie, in the smaller one's box."""
    box = min(len(first.volume), len(second.volume))
    a, b = (reboxed(run.volume, box).ravel() for run in (first, second))
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))


def latest_change_text(run: Run) -> str:
    """How the last finished run differs from the one before; empty without two."""
    if len(rows := history_rows(run)) < 2:
        return ""
    before, after = rows[-2:]
    return (
        f"Trusted particles went from {before[2]} to {after[2]}, and the resolution from "
        f"{before[4]} to {after[4]}."
    )

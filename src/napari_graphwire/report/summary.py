"""What a run found, as plain data and in a few lines of words."""

import math
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.graph.structures import Rewiring, Status
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.input_poses import input_pose_warnings
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.report.command import command_line
from napari_graphwire.review.captions import (
    audit_text,
    centring_text,
    class_text,
    cuts_text,
    diameter_text,
    map_lines,
    model_shell,
    motion_lines,
    resolution_text,
    rewiring_text,
    subset_text,
    symmetry_text,
)
from napari_graphwire.review.mask_classes import mask_lines, mask_summary
from napari_graphwire.review.pick_marks import tilt_text
from napari_graphwire.review.run_history import changes_text, history_rows, map_correlation
from napari_graphwire.review.screening import forecast_rows, screening_text

_PACKAGES = ("napari-graphwire", "numpy", "scipy", "numba", "torch", "torch-geometric", "aspire")
_DECISIONS = "keep", "cut", "excluded"


def verdict(run: Run) -> tuple[bool, str]:
    """Whether the run is reliable, and why."""
    if run.orientation is None:
        return False, "The run has not reached its poses."
    return bool(run.orientation.reliable), run.orientation.reason


def run_warnings(run: Run) -> list[str]:
    """The run's, with those on its input's poses and on decisions that have no edge to act on."""
    edges, named = run.edges, sorted(run.decisions.keep | run.decisions.cut)
    warnings = [*input_pose_warnings(run), *run.warnings]
    if edges is None or not named:
        return warnings
    known = np.isin([a * edges.graph.node_count + b for a, b in named], edges.graph.keys)
    return warnings + [
        f"{np.sum(~known):,} of the edges decided by hand, such as {a}:{b}, are not in the graph."
        for a, b in np.array(named)[~known][:1]
    ]


def summarize(run: Run, folder: Path) -> dict[str, Any]:
    """The content of summary.json. Whatever is unknown or not yet computed is None."""
    prepared, orientation = run.prepared, run.orientation
    doubtful = orientation.evidence.input_in_doubt if orientation else math.nan
    sorts = orientation is not None and bool(orientation.classes)
    return {
        **_on_one_map(run),
        "findings": [vars(found) | {"figure": _number(found.figure)} for found in findings(run)],
        "finished": not missing_steps(run),
        "warnings": run_warnings(run),
        "input": [str(source) for source in run.particles.sources],
        "count": run.particles.count,
        "subset": None if run.subset is None else len(run.subset),
        "box": run.particles.box,
        "map_box": run.map_box,
        "pixel_size": _number(run.pixel_size),
        "tilt_deg": run.picking and run.picking.tilt_deg,
        "screening": screening_text(run) or None,
        "contrast": prepared and prepared.contrast,
        "snr": prepared and _number(prepared.snr),
        "second_pass": bool(centring_text(run)),
        "edges": _edge_counts(run.edges),
        "image_edges": _edge_counts(run.image_edges),
        "rewiring_gain": run.gain and _number(run.gain.rewired),
        "classes_2d": run.classes_2d and len(run.classes_2d.quality),
        "mixture": bool(run.focus and run.focus.classes) or (orientation and orientation.mixture),
        "mask": mask_summary(run),
        "input_in_doubt": None if math.isnan(doubtful) else int(doubtful),
        **_on_model(run.of_class(run.model_class or 1)),
        "motions": run.motion and run.motion.count,
        "motion": _on_motion(run),
        "model_class": run.model_class,
        "classes": list(map(_on_one_map, run.each_class())) if sorts else None,
        "decisions": {name: len(getattr(run.decisions, name)) for name in _DECISIONS},
        "history": _history(run),
        "settings": run.settings.model_dump(mode="json"),
        "command": command_line(run, folder),
        "seconds": {step: round(float(seconds), 2) for step, seconds in run.seconds.items()},
        "versions": {"python": platform.python_version()} | {n: version(n) for n in _PACKAGES},
    }


def _on_one_map(run: Run) -> dict[str, Any]:
    """The keys that each class has too."""
    reliable, reason = verdict(run)
    orientation, width, shell = run.orientation, run.field_of_view, run.resolution_shell
    evidence = dict(orientation.evidence) if orientation else {}
    support = orientation.symmetry_support if orientation else {}
    extended = run.extension.maps[0] if run.extension and shell else None
    result = run.reconstruction
    worst, best = run.directional_range or (None, None)
    return {
        "reliable": reliable,
        "reason": reason,
        "evidence": {name: _number(value) for name, value in evidence.items()},
        "posed": orientation and len(select_particles(run)),
        "trusted": orientation and len(select_particles(run, 0.5)),
        "diameter_angstrom": _number(run.diameter if width else None),
        "symmetry": run.symmetry,
        "symmetry_found": orientation and orientation.symmetry_found,
        "symmetry_support": {name: _number(value) for name, value in support.items()},
        "resolution_shell": _number(shell),
        "resolution_angstrom": _number(width / shell if width and shell else None),
        "resolution_at_limit": run.resolution_at_limit,
        "resolution_rounds_shell": list(map(_number, extended.rounds)) if extended else None,
        "resolution_worst_angstrom": _number(width / worst if width and worst else None),
        "resolution_best_angstrom": _number(width / best if width and best else None),
        "anisotropy": _number(best / worst if best and worst else None),
        "b_factor": result and result.b_factor,
        "cfar": _number(result.cfar if result and shell else None),
        "forecast": forecast_rows(run),
        "scf": _number(result.scf if result else None),
        "reference_mirrored": result.reference_mirrored
        if result and run.settings.reference
        else None,
        **_on_model(run),
    }


def _on_motion(run: Run) -> dict[str, Any] | None:
    if (motion := run.motion) is None:
        return None
    return {
        "reason": motion.reason,
        "class": run.settings.motion_class,
        "closed": motion.landscape and motion.landscape.closed,
        "edges": _edge_counts(motion.landscape.edges if motion.landscape else None),
        **{name: _number(value) for name, value in motion.evidence.items()},
    }


def _on_model(run: Run) -> dict[str, Any]:
    model, shell = run.model, model_shell(run)
    width = model.width_angstrom if model else None
    return {
        "model_fits": model and (model.fits or (False if verdict(run)[0] else None)),
        "hand_known": bool(model and model.hand_known),
        "hand_flipped": run.hand_flipped,
        "model_fsc": model and list(map(_number, model.fsc)),
        "model_resolution_angstrom": _number(width / shell if width and shell else None),
        "model_pixel_size": _number(width and width / run.particles.box),
    }


def headlines(run: Run) -> list[tuple[str, str]]:
    """(label, text) lines for people."""
    particles = run.particles
    scale = f"{run.pixel_size:.3g} Å per pixel" if run.pixel_size else "pixel size unknown"
    lines = [("Particles", f"{particles.count:,} of {particles.box} px, {scale}")]
    if run.picking and (text := tilt_text(run.picking)):
        lines.append(("Stage", f"{text}, so each particle has its own defocus"))
    if run.subset is not None:
        lines.append(("Subset", subset_text(run)))
    if run.prepared:
        lines.append(("Images", f"protein {run.prepared.contrast}, SNR {run.prepared.snr:.2g}"))
        lines.append(("Diameter", diameter_text(run)))
    if text := centring_text(run):
        lines.append(("Centred", text))
    if counts := _edge_counts(run.image_edges):
        lines.append(("Edges", cuts_text(np.array(list(counts.values())))))
    if text := rewiring_text(run):
        lines.append(("Rewiring", text))
    if run.classes_2d:
        lines.append(("2D classes", f"{len(run.classes_2d.quality)}, the best first"))
    if run.orientation:
        posed, trusted = (len(select_particles(run, level)) for level in (0, 0.5))
        lines.append(("Poses", f"{posed:,}, of which {trusted:,} have a trust of 0.5 or more"))
    if text := audit_text(run):
        lines.append(("Input poses", text))
    if run.focus:
        lines.append(("Mask", " ".join(mask_lines(run))))
    if run.motion:
        lines.append(("Motion", " ".join(motion_lines(run))))
    if run.class_count > 1:
        lines += [("Model", f"fits class {run.model_class} best")] * bool(run.model_class)
        return lines + [(f"Class {k}", class_text(c)) for k, c in enumerate(run.each_class(), 1)]
    if run.orientation:
        lines.append(("Symmetry", symmetry_text(run)))
    if run.orientation and run.settings.whole_classes != 1:
        lines.append(("Classes", "1 found"))
    if run.reconstruction:
        lines += [("Resolution", resolution_text(run)), *map_lines(run)]
    return lines


def history_lines(run: Run) -> list[tuple[str, str]]:
    """(label, text) on each run of a history that has more than one."""
    if len(runs := run.runs) < 2:
        return []
    lines = []
    for past, row in zip(runs, history_rows(run), strict=True):
        number, changed, trusted, judged, resolution = row
        text = f"{changed}: {trusted} particles trusted, {judged}, resolution {resolution}"
        if past is not runs[-1]:
            text += f", map correlation {map_correlation(past, runs[-1]):.2f}"
        lines.append((f"Run {number}", text))
    return lines


def _history(run: Run) -> list[dict[str, Any]]:
    runs = run.runs
    return [
        {
            "run": past.number,
            "changed": changes_text(runs[:index], past),
            "trusted": past.kept,
            "reliable": past.reliable,
            "resolution_angstrom": _number(past.resolution if run.pixel_size else None),
            "map_correlation": _number(map_correlation(past, runs[-1])),
        }
        for index, past in enumerate(runs)
    ]


def _edge_counts(edges: Rewiring | None) -> dict[str, int] | None:
    if edges is None:
        return None
    return {status.name.lower(): int(np.sum(edges.status == status)) for status in Status}


def _number(value: float | None) -> float | None:
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None

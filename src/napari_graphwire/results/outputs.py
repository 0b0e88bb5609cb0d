"""The files of a result folder that people and other programs read."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_graphwire.io.atomic import write_whole
from napari_graphwire.io.edge_list import as_cell
from napari_graphwire.io.export import came_from_cs
from napari_graphwire.io.mrc import write_stack, write_volume
from napari_graphwire.io.star import format_block
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.map_results import Reconstruction
from napari_graphwire.pipeline.masking import as_shown
from napari_graphwire.pipeline.micrograph_table import MICROGRAPH_TABLE, micrograph_table
from napari_graphwire.pipeline.reasons import edge_reasons
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles, trusted_shares
from napari_graphwire.pipeline.states import in_map_hand
from napari_graphwire.report.run_report import run_report
from napari_graphwire.report.summary import summarize
from napari_graphwire.results.edge_table import write_edges
from napari_graphwire.results.folder import (
    CLASS_FOLDERS,
    DIFFERENCES,
    FOCUS_MAPS,
    FOCUS_MASK,
    FRAME_FILES,
    HALF_MAPS,
)
from napari_graphwire.results.map_export import export_map
from napari_graphwire.results.particle_export import write_our_poses
from napari_graphwire.results.view_distribution import view_distribution
from napari_graphwire.sorting.classes_2d import Classes2D

_POSES = "orientation", "extension", "reconstruction"  # A model in the map can flip their hand.


class Output(NamedTuple):
    """How to write a file, and the keys of the saved run whose change makes it stale; else all."""

    write: Callable[[Path], object]
    depends_on: tuple[str, ...] = ()


def outputs_of(run: Run, folder: Path, failures: list[str]) -> dict[str, Output]:
    """The files that the run's finished steps give, by name.

    Writing the report adds to `failures`, which the summary then gives as warnings.
    """
    found = {}
    edges, denoised = run.edges, run.denoised
    pixel_size = run.prepared.pixel_size if run.prepared else None
    if edges is not None:
        found["edges.csv"] = Output(
            lambda path: write_edges(path, edges, edge_reasons(run)),
            ("rewiring", "orientation", "decisions"),
        )
    if (own_edges := run.image_edges) is not None:
        found["image_edges.csv"] = Output(
            lambda path: write_edges(path, own_edges, edge_reasons(replace(run, orientation=None))),
            ("rewiring", "decisions"),
        )
    for stem, key in (("classes", "classes_2d"), ("pose_classes", "pose_classes")):
        if (classes := getattr(run, key)) is not None:
            write: Any = partial(write_stack, images=classes.averages, pixel_size=pixel_size)
            found[f"{stem}.mrcs"] = Output(write, ("prepared", key))
            write = partial(_write_classes, run=run, classes=classes, stack=folder / f"{stem}.mrcs")
            found[f"{stem}.star"] = Output(write, ("prepared", key, "orientation"))
    if denoised is not None:
        found["denoised.mrcs"] = Output(
            lambda path: write_stack(path, denoised, pixel_size),
            ("prepared", "denoised", *(() if run.subset is None else ("orientation",))),
        )
    found |= _particles_and_map(run, None)
    for number in range(1, run.class_count + 1) if run.class_count > 1 else ():
        own = _particles_and_map(run, number)
        found |= {f"{CLASS_FOLDERS[number - 1]}/{name}": output for name, output in own.items()}
    if run.motion and (landscape := run.motion.landscape):
        maps = dict(zip(FRAME_FILES, landscape.frames, strict=True))
        for name, volume in (maps | {"motion/variation.mrc": landscape.variation}).items():
            write = partial(write_volume, volume=in_map_hand(run, volume), voxel_size=pixel_size)
            found[name] = Output(write, ("prepared", "motion", "settings", "reconstruction"))
    found |= _under_mask(run)
    if picking := run.picking:
        found[MICROGRAPH_TABLE] = Output(lambda path: _write_table(path, picking), ("picking",))
    found["report.html"] = Output(lambda path: _write_text(path, run_report(run, folder, failures)))

    def write_summary(path: Path) -> None:
        summary = summarize(replace(run, notices=(*run.notices, *failures)), folder)
        _write_text(path, json.dumps(summary, indent=2) + "\n")

    found["summary.json"] = Output(write_summary)
    return found


def _particles_and_map(run: Run, number: int | None) -> dict[str, Output]:
    """Those of one class; or all particles, and the first map."""
    found = {}
    if run.orientation is not None:
        found["particles.star"] = Output(
            lambda path: write_our_poses(run, path, select_particles(run, class_number=number)),
            (
                "particles",
                "settings",
                "decisions",
                "classes_2d",
                "motion",
                "focus",
                "picking",
                *_POSES,
            ),
        )
        if came_from_cs(run.particles):
            found["particles.cs"] = found["particles.star"]
    part = run.of_class(number or 1)
    if result := part.reconstruction:
        depends_on, width = ("prepared", "reconstruction"), run.field_of_view
        maps = {"volume.mrc": result.volume, "sharpened.mrc": result.sharpened}
        maps |= {
            "mask.mrc": result.mask,
            **dict(zip(HALF_MAPS, result.half_maps or (), strict=False)),
        }
        if result.local_shells is not None and part.resolution_shell:
            maps["local_resolution.mrc"] = (width or run.particles.box) / result.local_shells
        for name, volume in maps.items():
            if volume is not None:
                voxel_size = width and width / len(volume)
                write = partial(write_volume, volume=volume, voxel_size=voxel_size)
                found[name] = Output(write, depends_on)
        if (model := result.model) and model.fits:
            found["fitted_model.cif"] = Output(
                lambda path: write_whole(path, model.mmcif), depends_on
            )
        found["fsc.csv"] = Output(lambda path: _write_fsc(path, result, width), depends_on)
        found["views.bild"] = Output(
            lambda path: _write_text(path, view_distribution(part)), ("orientation", *depends_on)
        )
    return found


def _under_mask(run: Run) -> dict[str, Output]:
    if run.focus is None or run.region is None:
        return {}
    depends_on = "region", "focus", "settings", "reconstruction"
    found = {FOCUS_MASK: Output(lambda path: export_map(run, path, "region", True), depends_on)}
    if classes := run.focus.classes:
        maps = dict(zip(FOCUS_MAPS, classes.mean + classes.changes, strict=False))
        maps |= dict(zip(DIFFERENCES, classes.changes[1:] - classes.changes[0], strict=False))
        voxel_size = run.prepared.pixel_size if run.prepared else None
        for name, volume in maps.items():
            write = partial(write_volume, volume=as_shown(run, volume), voxel_size=voxel_size)
            found[name] = Output(write, depends_on)
    return found


def _write_text(path: Path, text: str) -> None:
    write_whole(path, text.encode(errors="replace"))


def _write_table(path: Path, picking: Picking) -> None:
    table = micrograph_table(picking).astype({"picks": "Int64"})
    table = table.assign(name=table["name"].map(as_cell), flag=table["flag"].map(as_cell))
    _write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _write_classes(path: Path, run: Run, classes: Classes2D, stack: Path) -> None:
    """The table that `relion_display` opens, under both of RELION's labels for an image."""
    numbers = np.arange(len(classes.quality)) + 1
    names = [f"{number:06d}@{stack.as_posix()}" for number in numbers]
    columns = {
        "rlnImageName": names,
        "rlnReferenceImage": names,
        "rlnClassNumber": numbers,
        "rlnClassDistribution": (classes.sizes / len(classes.number)).round(6),
        "graphwireClassSize": classes.sizes,
        "graphwireClassQuality": classes.quality.astype(float).round(3),
    }
    if (shares := trusted_shares(run, classes)) is not None:
        columns["graphwireClassTrusted"] = shares.round(3)
    if (width_angstrom := run.field_of_view) and classes.resolution_shell is not None:
        shells = np.maximum(classes.resolution_shell.astype(float), 1)
        columns["rlnEstimatedResolution"] = (width_angstrom / shells).round(2)
    _write_text(path, "".join(format_block("classes", pd.DataFrame(columns))))


def _write_fsc(path: Path, result: Reconstruction, width_angstrom: float | None) -> None:
    shells = np.arange(len(result.fsc))
    table = pd.DataFrame(
        {
            "shell": shells,
            "resolution_angstrom": (width_angstrom or np.nan) / np.where(shells, shells, np.nan),
            "half_maps": result.fsc,
            "reference": np.nan if result.reference_fsc is None else result.reference_fsc,
        }
    )
    if result.model is not None:
        table["model"] = result.model.fsc
    _write_text(path, table[1:].to_csv(index=False, float_format="%.4f", lineterminator="\n"))

"""What `graphwire info` tells."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.io.micrographs import (
    is_micrographs,
    read_micrograph,
)
from napari_graphwire.io.reading import check_images, read_input
from napari_graphwire.io.stack import micrograph_text
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.twins import coarse_pattern, earlier_twins
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.report.summary import summarize
from napari_graphwire.results.loading import is_project, load_run


def facts_of(
    sources: list[Path],
    datadir: Path | None,
    pixel_size: float | None,
    coordinates: Sequence[Path],
    progress: Progress,
    **optics: float,
) -> dict[str, Any]:
    """Facts on particles, after reading every image; for a saved run, its summary as well."""
    if is_micrographs(sources):
        how: dict[str, Any] = optics | {"pixel_size": pixel_size, "coordinates": coordinates}
        return _micrograph_facts(open_micrographs(sources, datadir, **how), progress)
    if optics or coordinates:
        raise GraphwireError(
            "The voltage, Cs, amplitude contrast and coordinates go with micrographs, and this "
            "input is not. Drop them."
        )
    if len(sources) == 1 and is_project(sources[0]):
        run = load_run(sources[0])
        particles, more = run.particles, summarize(run, sources[0])
    else:
        particles = read_input(sources, datadir, Settings(pixel_size=pixel_size).pixel_size)
        more = {"warnings": [*particles.warnings, *check_images(particles, progress)]}
        more |= {"pixel_size": pixel_size} if pixel_size else {}
    return {
        "count": particles.count,
        "box": particles.box,
        "pixel_size": particles.pixel_size,
        "has_ctf": particles.ctf is not None,
        "has_poses": particles.poses is not None,
        "has_origins": particles.origins is not None,
    } | more


def _micrograph_facts(picking: Picking, progress: Progress) -> dict[str, Any]:
    """`box` is the width of the first that can be read."""
    micrographs, shapes, patterns = picking.micrographs, [], {}
    warnings = [*micrographs.warnings, *picking.coordinate_warnings]
    for index, path in enumerate(micrographs.paths):
        progress("Checking the micrographs", index / micrographs.count)
        try:
            shapes.append((image := read_micrograph(path)).shape)
            patterns[micrographs.names[index]] = coarse_pattern(image)
        except GraphwireError as error:
            warnings.append(f"Micrograph {index} would be set aside. {error}")
    if not shapes:
        raise GraphwireError(f"None of the micrographs can be used. {warnings[-1]}")
    twins = earlier_twins(patterns)
    warnings += [
        f"{len(twins):,} of the micrographs repeat an exposure, and would be set aside. "
        f"{Path(name).name} shows the same as {Path(first).name}."
        for name, first in list(twins.items())[:1]
    ]
    return {
        "count": micrographs.count,
        "box": shapes[0][1],
        "pixel_size": micrographs.pixel_size,
        "has_ctf": micrographs.ctf is not None,
        "has_poses": False,
        "has_origins": False,
        "warnings": warnings,
        "micrographs": {
            "usable": len(shapes) - len(twins),
            "height": shapes[0][0],
            "width": shapes[0][1],
            "voltage": float(micrographs.voltage_kv[0]),
            "cs": float(micrographs.spherical_aberration_mm[0]),
            "amplitude_contrast": float(micrographs.amplitude_contrast[0]),
        },
    }


def picking_text(run: Run) -> str:
    """How its particles were picked; empty unless they were extracted from micrographs."""
    if (picking := run.picking) is None:
        return ""
    how = {"blobs": "picked as blobs", "map": "picked with the map", "coordinates": "as given"}
    return (
        f"{run.particles.count:,} particles of {picking.diameter:g} Å, {how[picking.picker]}, from "
        f"{len(picking.used):,} of {picking.count:,} micrographs"
    )


def fact_lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
    if own := facts.get("micrographs"):
        optics = "{voltage:g} kV, Cs {cs:g} mm, amplitude contrast {amplitude_contrast:g}"
        return [
            ("Micrographs", f"{facts['count']:,}"),
            ("Size", f"{own['width']} x {own['height']} px"),
            ("Pixel size", f"{facts['pixel_size']:g} Å"),
            ("Optics", optics.format(**own)),
            ("CTF", "in the input" if facts["has_ctf"] else "none; a run fits it"),
        ]
    known = {"CTF": "has_ctf", "Poses": "has_poses", "Shifts": "has_origins"}
    is_micrograph = micrograph_text((facts["count"], facts["box"], facts["box"]))
    lines = [
        ("Micrographs" if is_micrograph else "Particles", f"{facts['count']:,}"),
        ("Box", f"{facts['box']} px"),
        ("Pixel size", f"{facts['pixel_size']:g} Å" if facts["pixel_size"] else "unknown"),
        *((label, "in the input" if facts[key] else "none") for label, key in known.items()),
    ]
    if "reliable" in facts:
        lines += [
            ("Steps done", ", ".join(facts["seconds"]) or "none"),
            ("Reliable", f"{'Yes' if facts['reliable'] else 'NO'}. {facts['reason']}"),
            *(("Finding", f"{found['text']} {found['remedy']}") for found in facts["findings"]),
            ("Command", facts["command"]),
        ]
    return lines

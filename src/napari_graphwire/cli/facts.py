"""What `graphwire info` tells."""

from pathlib import Path
from typing import Any

from napari_graphwire.core.progress import Progress
from napari_graphwire.io.reading import check_images, read_input
from napari_graphwire.io.stack import micrograph_text
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.report.summary import summarize
from napari_graphwire.results.loading import is_project, load_run


def facts_of(
    sources: list[Path], datadir: Path | None, pixel_size: float | None, progress: Progress
) -> dict[str, Any]:
    """Facts on particles, after reading every image; for a saved run, its summary as well."""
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


def fact_lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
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

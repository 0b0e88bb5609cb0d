"""Open micrographs for someone who can be asked what their files do not say."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from platformdirs import user_cache_path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.micrographs import OpticsError
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.picking_file import picking_of
from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.picking_folder import load_picking
from napari_graphwire.review.pick_history import PickHistory

OPTICS = "pixel_size", "voltage", "cs", "amplitude_contrast"


@dataclass(frozen=True, eq=False)
class Request:
    """Micrographs to open.

    Attributes:
        optics: Those that the user gave, by their keywords.
        wanted: Those that the last try found missing or impossible.
        before: The same micrographs under other optics, whose choices and decisions are kept.
    """

    sources: tuple[Path, ...]
    datadir: Path | None = None
    optics: dict[str, Any] = field(default_factory=dict)
    is_white: bool = False
    wanted: tuple[str, ...] = ()
    before: Picking | None = None

    @classmethod
    def of(cls, picking: Picking) -> Self:
        optics = dict(picking.flags)
        datadir = Path(str(optics.pop("datadir"))) if "datadir" in optics else None
        return cls(picking.micrographs.sources, datadir, optics, picking.is_white, before=picking)


def opened(request: Request) -> Picking | Request:
    """The picking, or else the request with the optics that it lacks."""
    from napari_graphwire.workflows.picking import open_micrographs

    try:
        picking = open_micrographs(
            request.sources, request.datadir, is_white=request.is_white, **request.optics
        )
    except OpticsError as error:
        # A bad value that the user gave is reported, not asked for again.
        if not (wanted := tuple(name for name in error.keywords if name not in request.optics)):
            raise
        return replace(request, wanted=wanted)
    if (before := request.before) is None:
        return picking
    if picking.stamps != before.stamps:
        raise GraphwireError("The micrographs have changed since they were opened. Open them anew.")
    if before.picker == "coordinates":
        picking = picking.with_coordinates(dict(enumerate(before.found)), before.coordinates)
    return replace(picking.with_diameter(before.given_diameter), decisions=before.decisions)


def saved_picks(run: Run, folder: Path) -> PickHistory | None:
    """Those of a result folder's run, if it came from micrographs, and any decided since."""
    if (picking := picking_of(run.particles)) is None:
        return None
    picks, latest = PickHistory(picking), load_picking(folder)
    picks.begin_run(picking, run.particles)
    picks.finish()
    if latest and latest.stamps == picking.stamps and latest.decisions != picking.decisions:
        picks.record(latest)
        picks.saved = latest
    return picks


def beside_micrographs(run: Run, picking: Picking) -> Run:
    """For proposing where to save it: its own stacks are temporary, and so is the sample."""
    sources = (path for path in picking.micrographs.sources if path.parent != sample_folder())
    return Run(replace(run.particles, sources=tuple(sources)))


def sample_folder() -> Path:
    """The sample is kept, so that a run that was saved from it can show its micrographs."""
    cache = os.environ.get("GRAPHWIRE_CACHE") or user_cache_path("napari-graphwire", False)
    return Path(cache).absolute() / "sample-micrographs"

"""Open micrographs for someone who can be asked what their files do not say."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.micrographs import OpticsError
from napari_graphwire.micrographs.growth import in_order_of
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.micrographs.picking import Contrast, Picking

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
    contrast: Contrast = "auto"
    wanted: tuple[str, ...] = ()
    before: Picking | None = None

    @classmethod
    def of(cls, picking: Picking) -> Self:
        optics = dict(picking.flags)
        datadir = Path(str(optics.pop("datadir"))) if "datadir" in optics else None
        return cls(picking.micrographs.sources, datadir, optics, picking.contrast, before=picking)


def opened(request: Request) -> Picking | Request:
    """The picking, or else the request with the optics that it lacks."""
    before = request.before
    how: dict[str, Any] = {"contrast": request.contrast, **request.optics}
    try:
        picking = open_micrographs(request.sources, request.datadir, like=before, **how)
    except OpticsError as error:
        # A bad value that the user gave is reported, not asked for again.
        if not (wanted := tuple(name for name in error.keywords if name not in request.optics)):
            raise
        return replace(request, wanted=wanted)
    if before is None:
        return picking
    if not before.index_of.keys() <= picking.index_of.keys():
        raise GraphwireError("The micrographs have changed since they were opened. Open them anew.")
    picking = in_order_of(picking, before).with_diameter(before.given_diameter)
    picking = picking.with_reading(before.reading)
    if before.coordinates is not None:
        own = "found", "pick_scores", "coordinates", "coordinate_warnings"
        picking = replace(picking, **{name: getattr(before, name) for name in own})
    return picking.with_decisions(before.decisions)

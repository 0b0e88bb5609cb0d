"""Files that arrive during a watch join its picking. One that cannot gets a warning."""

from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.micrograph_files import micrograph_header, refuse_movie
from napari_graphwire.micrographs.growth import extended
from napari_graphwire.micrographs.opening import open_more, stamp_of
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.survey import Survey


def readable(paths: list[Path]) -> tuple[list[Path], list[str]]:
    """Those that have the header of one image, and a warning for each of the others."""
    good, warnings = [], []
    for path in paths:
        try:
            refuse_movie(path, micrograph_header(path)[0][0])
            good.append(path)
        except GraphwireError as error:
            warnings.append(f"Left out {path.name}. {error}")
    return good, warnings


def open_arrivals(picking: Picking, paths: list[Path]) -> tuple[list[Picking], list[str]]:
    """Each as a picking of its own for `with_arrival`, and the warnings."""
    known, (paths, warnings), opened = picking.micrographs.paths, readable(paths), []
    # Beside a micrograph, a thumbnail or a power spectrum is known for what it is.
    usual = next(
        (known[i] for i in picking.used if known[i] not in paths and known[i].exists()), None
    )
    for path in paths:
        try:
            both = open_more(picking, [path, usual] if usual else [path])
        except GraphwireError as error:
            warnings.append(f"Left out {path.name}. {error}")
            continue
        if both.micrographs.paths[0] != path:
            warnings.append(f"Left out {path.name}, which is a preview or a further sum.")
            continue
        given = replace(both.micrographs.part([0]), sources=(), warnings=())
        opened.append(Picking(given, both.stamps[:1]))
        index = picking.index_of.get(both.stamps[0])
        if index is None and path in known:
            warnings.append(f"{path.name} has changed. The new file takes the old one's place.")
        elif index is not None and known[index] != path and known[index].exists():
            warnings.append(f"Left out {path.name}, which is a copy of {known[index].name}.")
    return opened, warnings


def with_arrival(picking: Picking, one: Picking) -> Picking:
    """A micrograph that it has already may have been renamed, or be readable again."""
    (path,), (stamp,) = one.micrographs.paths, one.stamps
    if (index := picking.index_of.get(stamp)) is None:
        return extended(picking, one)
    paths = list(picking.micrographs.paths)
    if not paths[index].exists():
        paths[index] = path
        picking = replace(picking, micrographs=picking.micrographs.at(paths))
    if paths[index] == path and (survey := picking.survey(index)) and survey.problem:
        return replace(picking, surveys={k: v for k, v in picking.surveys.items() if k != stamp})
    return picking


def set_aside_warnings(picking: Picking) -> list[str]:
    return [f"Set aside: {text}" for text in map(picking.problem, range(picking.count)) if text]


def without_lost(picking: Picking) -> Picking:
    """Itself, or else with those set aside whose file has gone or changed."""
    lost = {
        stamp: (picking.surveys.get(stamp) or Survey())._replace(
            problem=f"{path.name} was removed or replaced before it was needed again."
        )
        for index, (stamp, path) in enumerate(
            zip(picking.stamps, picking.micrographs.paths, strict=True)
        )
        if not picking.problem(index) and stamp_of(path) != stamp
    }
    return replace(picking, surveys=dict(picking.surveys) | lost) if lost else picking

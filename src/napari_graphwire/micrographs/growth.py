"""One picking after another: what was found on a micrograph goes on with that micrograph."""

from dataclasses import replace

import numpy as np

from napari_graphwire.micrographs.picking import NO_PICKS, Picking


def shares_micrographs(first: Picking, second: Picking) -> bool:
    return not first.index_of.keys().isdisjoint(second.stamps)


def in_order_of(picking: Picking, before: Picking) -> Picking:
    """The micrographs of `before` come first, so that their numbers stay as the set grows."""
    rank = [before.index_of.get(stamp, before.count) for stamp in picking.stamps]
    order = np.argsort(rank, kind="stable")
    if np.array_equal(order, np.arange(picking.count)):
        return picking
    stamps = tuple(picking.stamps[index] for index in order)
    return replace(picking, micrographs=picking.micrographs.part(order), stamps=stamps)


def with_decisions_of(picking: Picking, before: Picking) -> Picking:
    """Under its own. A broken file that was excluded stays so once it has been mended."""
    now = dict(zip(picking.micrographs.paths, picking.stamps, strict=True))
    mended = {
        stamp: now[path]
        for stamp, path in zip(before.stamps, before.micrographs.paths, strict=True)
        if path in now and stamp in before.surveys and before.surveys[stamp].problem
    }
    excluded = frozenset(mended.get(stamp, stamp) for stamp in before.decisions.excluded)
    return picking.with_decisions(replace(before.decisions, excluded=excluded) | picking.decisions)


def with_work_of(picking: Picking, other: Picking) -> Picking:
    """With those of the fits and the picks of `other` that hold for it, and that it lacks."""
    shared = _alike(picking, other)
    surveys = {stamp: other.surveys[stamp] for stamp in shared if stamp in other.surveys}
    if not surveys.keys() <= picking.surveys.keys():
        picking = replace(picking, surveys=surveys | dict(picking.surveys))
    if _choices(picking, other) or picking.blob not in (None, other.blob) or not shared:
        return picking
    better = other.by_map - picking.by_map
    found = {
        stamp: other.found[stamp]
        for stamp in shared
        if stamp in other.found and (stamp in better or stamp not in picking.found)
    }
    if picking.coordinates is not None or not found:
        return picking if picking.blob == other.blob else replace(picking, blob=other.blob)
    by_map = picking.by_map | (better & found.keys())
    bands = filter(None, [picking.template_resolution, other.template_resolution])
    is_same = picking.stamps == other.stamps and (
        not by_map or (picking.decisions == other.decisions and not picking.by_map)
    )
    return replace(
        picking,
        blob=other.blob,
        found=dict(picking.found) | found,
        by_map=by_map,
        template_resolution=min(bands) if by_map else None,
        map_diameter=(picking.map_diameter or other.map_diameter) if by_map else None,
        made_with=other.made_with if is_same else None,
    )


def extended(picking: Picking, more: Picking) -> Picking:
    """With those micrographs of `more` that it lacks. They replace a broken file at their path."""
    new = [index for index, stamp in enumerate(more.stamps) if stamp not in picking.index_of]
    if not new:
        return picking
    paths = {more.micrographs.paths[index] for index in new}
    old = [index for index, path in enumerate(picking.micrographs.paths) if path not in paths]
    grown = replace(
        picking,
        micrographs=picking.micrographs.part(old).joined(more.micrographs.part(new)),
        stamps=(*(picking.stamps[i] for i in old), *(more.stamps[i] for i in new)),
        made_with=None,
    )
    return with_decisions_of(grown, picking)


def differences(before: Picking, now: Picking) -> list[str]:
    """In words, all that makes `now` more than `before` with further micrographs."""
    broken = {stamp for stamp, survey in before.surveys.items() if survey.problem}
    usable = before.index_of.keys() - broken
    found = ["micrographs that this input lacks"] * bool(usable - now.index_of.keys())
    found += _choices(before, now)
    return found + ["other decisions on micrographs or picks"] * _has_other_decisions(before, now)


def _has_other_decisions(before: Picking, now: Picking) -> bool:
    """On the micrographs that both have."""
    old, new = before.decisions, now.decisions
    changed = (old.added ^ new.added) | (old.deleted ^ new.deleted)
    stamps = (old.excluded ^ new.excluded) | {place[0] for place in changed}
    return any(stamp in before.index_of and stamp in now.index_of for stamp in stamps)


def _choices(first: Picking, second: Picking) -> list[str]:
    """In words, the choices that give the two other picks on the same micrographs."""
    shared = first.index_of.keys() & second.index_of.keys()
    changed = {
        "other optics": len(_alike(first, second)) < len(shared),
        "another contrast": first.is_white != second.is_white,
        "another diameter": first.given_diameter != second.given_diameter,
        "other coordinates": _own_picks(first, shared) != _own_picks(second, shared),
    }
    return [text for text, differs in changed.items() if differs]


def _own_picks(picking: Picking, stamps: set[str]) -> dict[str, bytes] | None:
    if picking.coordinates is None:
        return None
    return {stamp: picking.found.get(stamp, NO_PICKS).tobytes() for stamp in stamps}


def _alike(first: Picking, second: Picking) -> list[str]:
    """The stamps that both have, under the same optics."""
    return [
        stamp
        for stamp, index in first.index_of.items()
        if stamp in second.index_of
        and first.micrographs.optics(index) == second.micrographs.optics(second.index_of[stamp])
    ]

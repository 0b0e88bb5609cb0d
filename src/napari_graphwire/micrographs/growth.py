"""One picking after another: what was found on a micrograph goes on with that micrograph."""

from dataclasses import replace

import numpy as np

from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.survey import Survey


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
    picking = _with_picks_of(picking, other)
    trusted = dict(picking.trusted) | {
        stamp: share
        for stamp, share in other.trusted.items()
        if picking.reading == other.reading
        and np.array_equal(picking.found.get(stamp, ()), other.found.get(stamp, ()))
    }
    return picking if trusted == picking.trusted else replace(picking, trusted=trusted)


def _with_picks_of(picking: Picking, other: Picking) -> Picking:
    shared = _alike(picking, other)
    surveys = {
        stamp: survey
        for stamp in shared
        if (survey := other.surveys.get(stamp)) and _says_more(survey, picking.surveys.get(stamp))
    }
    picking = replace(picking, surveys=dict(picking.surveys) | surveys) if surveys else picking
    if _choices(picking, other) or not shared:
        return picking
    if other.later_diameter and not (picking.later_diameter or picking.by_map):
        picking = picking.resized(other.later_diameter)
    if picking.blob not in (None, other.blob) or (
        picking.later_diameter and not other.later_diameter
    ):
        return picking
    by_map = {s: other.by_map[s] for s in shared if s in other.by_map and s not in picking.by_map}
    new = (stamp for stamp in shared if stamp in by_map or stamp not in picking.found)
    found = {stamp: other.found[stamp] for stamp in new if stamp in other.found}
    if not (found or by_map) and picking.blob == other.blob:
        return picking
    by_map |= picking.by_map
    bands = filter(None, [picking.template_resolution, other.template_resolution])
    is_same = picking.stamps == other.stamps and (
        not by_map or (picking.decisions == other.decisions and not picking.by_map)
    )
    return replace(
        picking,
        blob=other.blob,
        better_reading=picking.better_reading or other.better_reading,
        sizes=picking.sizes or other.sizes,
        found=dict(picking.found) | found,
        by_map=by_map,
        template_resolution=min(bands, default=None) if by_map else None,
        map_diameter=(picking.map_diameter or other.map_diameter) if by_map else None,
        made_with=other.made_with if is_same else None,
    )


def _says_more(survey: Survey, known: Survey | None) -> bool:
    """A weak spectrum gets its defocus once a clear one has joined it."""
    return known is None or (known.defocus is None and survey.defocus is not None)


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
    is_shared = any(stamp in before.index_of and stamp in now.index_of for stamp in stamps)
    return is_shared or old.in_force != new.in_force


def _choices(first: Picking, second: Picking) -> list[str]:
    """In words, the choices that give the two other picks on the same micrographs."""
    shared = first.index_of.keys() & second.index_of.keys()
    changed = {
        "other optics": len(_alike(first, second)) < len(shared),
        "another contrast": {first.is_white, second.is_white} == {True, False},
        "another choice on refining the CTF": first.flags.get("refine_ctf")
        != second.flags.get("refine_ctf"),
        "another diameter": first.given_diameter != second.given_diameter,
        "other coordinates": _own_picks(first, shared) != _own_picks(second, shared),
    }
    return [text for text, differs in changed.items() if differs]


def _own_picks(picking: Picking, stamps: set[str]) -> dict[str, tuple] | None:
    if picking.coordinates is None:
        return None
    picks = {stamp: picking.scored_enough(picking.index_of[stamp]) for stamp in stamps}
    return {stamp: (each.tobytes(), picking.reading[:2]) for stamp, each in picks.items()}


def _alike(first: Picking, second: Picking) -> list[str]:
    """The stamps that both have, under the same optics."""
    return [
        stamp
        for stamp, index in first.index_of.items()
        if stamp in second.index_of
        and first.micrographs.optics(index) == second.micrographs.optics(second.index_of[stamp])
    ]

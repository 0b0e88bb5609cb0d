"""Decisions on micrographs and picks that no result folder has yet, in the user's state folder."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import platformdirs

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.picking import PickDecisions, Picking
from napari_graphwire.results.store import digest, write_whole


def keep_picks_for_recovery(picking: Picking, saved: Picking) -> None:
    if picking.decisions == saved.decisions:
        with suppress(OSError):
            _file(saved).unlink()
    else:
        write_whole(_file(saved), _decisions(picking))


def recovered_picks(saved: Picking) -> Picking:
    """With the decisions that were made after `saved`, if there are any and they fit."""
    with suppress(OSError, ValueError, TypeError, GraphwireError):
        excluded, added, deleted = json.loads(_file(saved).read_bytes())
        plain = replace(saved, decisions=PickDecisions())
        return plain.decide(exclude=excluded, add=added, delete=deleted)
    return saved


def _decisions(picking: Picking) -> bytes:
    made = picking.decisions
    return json.dumps([sorted(made.excluded), sorted(made.added), sorted(made.deleted)]).encode()


def _file(saved: Picking) -> Path:
    name = digest(repr(saved.stamps).encode(), _decisions(saved))
    return platformdirs.user_state_path("napari-graphwire") / "unsaved" / f"picks-{name}.json"

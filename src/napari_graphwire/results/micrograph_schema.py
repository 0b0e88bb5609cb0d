"""The part of `schema` that describes micrographs and their picks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.cutoffs import Cutoff, cutoffs_of
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.micrographs.own_picks import Reading
from napari_graphwire.micrographs.picking import NO_PICKS, Picking
from napari_graphwire.micrographs.places import Extraction
from napari_graphwire.micrographs.sizes import SizeProposal
from napari_graphwire.micrographs.survey import OnMap, Survey
from napari_graphwire.results.codecs import (
    ARRAY,
    FLAG,
    NUMBER,
    PATH,
    TABLE,
    TEXT,
    WHOLE,
    Codec,
    by_name,
    fixed,
    many,
    optional,
    plain,
    record,
)
from napari_graphwire.results.store import Store


def _joined(empty: np.ndarray) -> Codec:
    """Rows for each micrograph, in one array that serves them all."""

    def save(found: Mapping[str, np.ndarray], store: Store) -> dict[str, Any]:
        counts = {stamp: len(rows) for stamp, rows in found.items()}
        return {
            "counts": counts,
            "picks": store.add_array(np.concatenate([empty, *found.values()])),
        }

    def load(data: dict[str, Any], store: Store) -> dict[str, np.ndarray]:
        if not (counts := dict(data["counts"])):
            return {}
        parts = np.split(store.read(data["picks"]), np.cumsum([*counts.values()], dtype=int))
        return dict(zip(counts, parts[:-1], strict=True))

    return Codec(save, load)


def _cutoff(column: str, above: bool, value: float) -> Cutoff:
    return cutoffs_of({column: None if np.isinf(value) else value}, above)[0]


CTF = record(
    Ctf,
    defocus_u_angstrom=ARRAY,
    defocus_v_angstrom=ARRAY,
    defocus_angle_deg=ARRAY,
    voltage_kv=ARRAY,
    spherical_aberration_mm=ARRAY,
    amplitude_contrast=ARRAY,
    phase_shift_deg=ARRAY,
    phase_flipped=FLAG,
)
PLACE = fixed(TEXT, WHOLE, WHOLE)
PLACES, _STAMPS = many(PLACE, frozenset, sorted), many(TEXT, frozenset, sorted)
_CUTOFFS = many(record(_cutoff, column=TEXT, above=FLAG, value=NUMBER), frozenset, sorted)
PICK_DECISIONS = record(
    PickDecisions, excluded=_STAMPS, added=PLACES, deleted=PLACES, cutoffs=_CUTOFFS
)
_MICROGRAPHS = record(
    Micrographs,
    paths=many(PATH),
    names=many(TEXT),
    pixel_size=NUMBER,
    voltage_kv=ARRAY,
    spherical_aberration_mm=ARRAY,
    amplitude_contrast=ARRAY,
    ctf=optional(CTF),
    sources=many(PATH),
    warnings=many(TEXT),
    columns=TABLE,
    groups=TABLE,
)
_TILT = fixed(NUMBER, NUMBER)
_SURVEY = record(
    Survey,
    problem=TEXT,
    height=WHOLE,
    width=WHOLE,
    defocus=optional(many(NUMBER)),
    resolution_angstrom=optional(NUMBER),
    score=optional(NUMBER),
    tilt=_TILT,
    ice_ring_angstrom=optional(NUMBER),
    mottle=NUMBER,
    pattern=TEXT,
    exposure=TEXT,
    ice=optional(NUMBER),
    spots=optional(NUMBER),
    drift=optional(NUMBER),
    time=optional(NUMBER),
)
_BLOB = record(Blob, size=NUMBER, hollow=NUMBER, is_clear=FLAG, score=NUMBER, is_white=FLAG)
_READING = record(Reading, scale=NUMBER, flip=TEXT, least_score=optional(NUMBER))
PICKING = record(
    Picking,
    micrographs=_MICROGRAPHS,
    stamps=many(TEXT),
    flags=plain(dict),
    coordinates=optional(many(PATH)),
    contrast=TEXT,
    given_diameter=optional(NUMBER),
    decisions=PICK_DECISIONS,
    surveys=by_name(_SURVEY),
    blob=optional(_BLOB),
    found=_joined(NO_PICKS),
    by_map=by_name(record(OnMap, trusted=WHOLE, defocus=NUMBER, tilt=_TILT)),
    template_resolution=optional(NUMBER),
    map_diameter=optional(NUMBER),
    made_with=optional(many(TEXT)),
    sizes=many(record(SizeProposal, blob=_BLOB, merit=NUMBER, averages=ARRAY)),
    later_diameter=optional(NUMBER),
    pick_scores=_joined(np.zeros(0, np.float32)),
    reading=_READING,
    better_reading=optional(_READING),
    coordinate_warnings=many(TEXT),
    trusted=by_name(NUMBER),
)
EXTRACTION = record(
    Extraction,
    key=TEXT,
    stamps=many(TEXT),
    decisions=PICK_DECISIONS,
    places=ARRAY,
    box=WHOLE,
    same_particle_px=NUMBER,
    template_resolution=optional(NUMBER),
)

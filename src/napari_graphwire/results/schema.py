"""The saved form of a run, in the present format.

Each keyword of a `record` is a key in project.json, and stays as it is when a field is renamed in
the code. Adding, dropping or changing a key makes a new format, which needs a migration.
"""

from dataclasses import replace
from typing import Any

from napari_graphwire.core.duplicates import first_copies
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.particles import Particles
from napari_graphwire.focus.result import Focus, MaskClasses
from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.io.missing import MissingImages
from napari_graphwire.maps.forecast import Forecast
from napari_graphwire.motion.landscape import Landscape, Motion
from napari_graphwire.pipeline.decisions import ByPlace, Decisions
from napari_graphwire.pipeline.history import Earlier, PastPicks, PastRun
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.map_results import (
    ExtendedMap,
    Extension,
    FittedModel,
    Reconstruction,
)
from napari_graphwire.pipeline.particle_results import Orientation, Prepared, Realigned
from napari_graphwire.pipeline.run import RESULT_FIELDS, Run
from napari_graphwire.pipeline.settings import Settings, setting_files, step_of
from napari_graphwire.pipeline.start import Start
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
from napari_graphwire.results.input_link import for_storage
from napari_graphwire.results.micrograph_schema import (
    CTF,
    EXTRACTION,
    PICK_DECISIONS,
    PICKING,
    PLACE,
    PLACES,
)
from napari_graphwire.results.store import Store
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.classes_3d import Class3D
from napari_graphwire.sorting.neighbourhoods import Gain


def _saved_settings(settings: Settings) -> dict[str, Any]:
    """Under their public names. The device and the scheduler must not follow a run elsewhere."""
    paths = {name: path.as_posix() for name, path in setting_files(settings).items()}
    return {name: value for name, value in settings if step_of(name)} | paths


def _prepared(images: Any, saved_copies: Any, **rest: Any) -> Prepared:
    first_copy = first_copies(images) if saved_copies is None else saved_copies
    return Prepared(images, first_copy=first_copy, **rest)


_FIGURES = by_name(NUMBER)
_EVIDENCE = Codec(_FIGURES.save, lambda data, store: Evidence.of(_FIGURES.load(data, store)))
_HELD = Codec(lambda images, store: store.add_array(held(images)), ARRAY.load)
_CS_FIELD = plain(lambda f: [f[0], list(f[1])], lambda f: (str(f[0]), tuple(map(int, f[1]))))
_PARTICLES = record(
    Particles,
    images=record(MissingImages, shape=many(WHOLE), fingerprint=TEXT),
    pixel_size=optional(NUMBER),
    ctf=optional(CTF),
    poses=optional(ARRAY),
    origins=optional(ARRAY),
    table=TABLE,
    optics=TABLE,
    sources=many(PATH),
    warnings=many(TEXT),
    datadir=optional(PATH),
    star_blocks=TEXT,
    cs_fields=by_name(_CS_FIELD),
)
_PAIRS = many(fixed(WHOLE, WHOLE), frozenset, sorted)
_PLACE_PAIRS = many(fixed(PLACE, PLACE), frozenset, sorted)
DECISIONS = record(
    Decisions,
    keep=_PAIRS,
    cut=_PAIRS,
    excluded=many(WHOLE, frozenset, sorted),
    waiting=record(ByPlace, keep=_PLACE_PAIRS, cut=_PLACE_PAIRS, excluded=PLACES),
)
_PREPARED = record(
    _prepared,
    images=_HELD,
    first_copy=("saved_copies", optional(ARRAY)),
    subset=optional(ARRAY),
    pixel_size=optional(NUMBER),
    contrast=TEXT,
    radius=("radius_px", NUMBER),
    noise_power=ARRAY,
    snr=NUMBER,
    origins=ARRAY,
    coefficients=ARRAY,
    frequencies=ARRAY,
    signal_power=ARRAY,
    warnings=many(TEXT),
    rings=_EVIDENCE,
    left_out=optional(ARRAY),
)
_GRAPH = record(
    Graph, node_count=WHOLE, source=ARRAY, target=ARRAY, mirrored=ARRAY, angle=ARRAY, affinity=ARRAY
)
_REWIRING = record(Rewiring, graph=_GRAPH, score=ARRAY, status=ARRAY, round=ARRAY)
_CLASS_3D = record(
    Class3D,
    reliable=FLAG,
    reason=TEXT,
    evidence=_EVIDENCE,
    radius=("radius_px", NUMBER),
    shared_shell=WHOLE,
    symmetry=TEXT,
    symmetry_found=optional(TEXT),
    symmetry_support=by_name(NUMBER),
    has_map=FLAG,
)
_ORIENTATION = record(
    Orientation,
    poses=ARRAY,
    origins=ARRAY,
    trust=ARRAY,
    weight=ARRAY,
    half=ARRAY,
    edges=_REWIRING,
    reliable=FLAG,
    reason=TEXT,
    evidence=_EVIDENCE,
    radius=("radius_px", NUMBER),
    shared_shell=WHOLE,
    volume=optional(ARRAY),
    symmetry=TEXT,
    symmetry_found=optional(TEXT),
    symmetry_support=by_name(NUMBER),
    mixture=optional(FLAG),
    class_number=optional(ARRAY),
    classes=many(_CLASS_3D),
    input_support=optional(ARRAY),
)
_EXTENDED_MAP = record(ExtendedMap, half_maps=ARRAY, fsc=ARRAY, rounds=many(NUMBER), finished=FLAG)
_EXTENSION = record(
    Extension,
    poses=ARRAY,
    shifts=ARRAY,
    contrast=ARRAY,
    noise_power=ARRAY,
    maps=many(optional(_EXTENDED_MAP)),
)
_FITTED_MODEL = record(
    FittedModel,
    fits=FLAG,
    hand_known=FLAG,
    flipped_map=FLAG,
    score=NUMBER,
    fsc=ARRAY,
    width_angstrom=optional(NUMBER),
    backbone=optional(ARRAY),
    packed_mmcif=optional(ARRAY),
    warnings=many(TEXT),
)
_MAP = dict(
    volume=ARRAY,
    fsc=ARRAY,
    resolution_shell=NUMBER,
    reference_fsc=optional(ARRAY),
    half_maps=optional(many(ARRAY)),
    mask=optional(ARRAY),
    directional_shells=optional(ARRAY),
    b_factor=optional(NUMBER),
    sharpened=optional(ARRAY),
    local_shells=optional(ARRAY),
    cfar=optional(NUMBER),
    scf=optional(NUMBER),
    reference_mirrored=FLAG,
    model=optional(_FITTED_MODEL),
    forecast=optional(
        record(Forecast, counts=ARRAY, shells=ARRAY, slopes=many(NUMBER), limit=NUMBER)
    ),
)
_RECONSTRUCTION = record(
    Reconstruction, **_MAP, others=many(optional(record(Reconstruction, **_MAP)))
)
_CLASSES_2D = record(
    Classes2D,
    number=ARRAY,
    angle=ARRAY,
    mirrored=ARRAY,
    averages=ARRAY,
    quality=ARRAY,
    resolution_shell=optional(ARRAY),
)
_LANDSCAPE = record(
    Landscape,
    coordinates=ARRAY,
    uncertainty=ARRAY,
    path=ARRAY,
    poses=ARRAY,
    shifts=ARRAY,
    contrast=ARRAY,
    closed=FLAG,
    stops=ARRAY,
    frames=ARRAY,
    mean=ARRAY,
    variation=ARRAY,
    shell=WHOLE,
    edges=_REWIRING,
)
_MOTION = record(
    Motion,
    count=optional(WHOLE),
    reason=TEXT,
    evidence=by_name(NUMBER),
    landscape=optional(_LANDSCAPE),
)
_MASK_CLASSES = record(
    MaskClasses,
    shares=ARRAY,
    errors=ARRAY,
    probability=ARRAY,
    copies=ARRAY,
    mean=ARRAY,
    changes=ARRAY,
    occupancy=ARRAY,
)
_FOCUS = record(Focus, reason=TEXT, evidence=by_name(NUMBER), classes=optional(_MASK_CLASSES))
_SETTINGS = plain(_saved_settings, lambda values: Settings(**values))
_EARLIER = record(
    Earlier,
    settings=_SETTINGS,
    decisions=DECISIONS,
    poses=optional(ARRAY),
    origins=optional(ARRAY),
    trust=optional(ARRAY),
    class_number=optional(ARRAY),
    symmetries=many(TEXT),
    box=WHOLE,
    mixture=optional(FLAG),
    symmetry_support=by_name(NUMBER),
    before=many(fixed(_SETTINGS, DECISIONS)),
)
_PAST_RUN = record(
    PastRun,
    number=WHOLE,
    settings=_SETTINGS,
    decisions=DECISIONS,
    kept=WHOLE,
    reliable=FLAG,
    resolution=optional(NUMBER),
    volume=ARRAY,
    picks=optional(record(PastPicks, key=TEXT, micrographs=WHOLE, decisions=PICK_DECISIONS)),
)
_START = record(
    Start,
    settings=_SETTINGS,
    poses=ARRAY,
    origins=ARRAY,
    trust=ARRAY,
    half=ARRAY,
    class_number=ARRAY,
    refined=ARRAY,
    refined_count=WHOLE,
    noise_power=ARRAY,
    classes=many(_CLASS_3D),
)
DECIDED = record(
    dict, decisions=DECISIONS, picking=optional(PICKING), extraction=optional(EXTRACTION)
)
RUN_RECORD = record(
    Run,
    particles=_PARTICLES,
    settings=_SETTINGS,
    decisions=DECISIONS,
    prepared=optional(_PREPARED),
    graph=optional(_GRAPH),
    scores=optional(ARRAY),
    rewiring=optional(_REWIRING),
    orientation=optional(_ORIENTATION),
    denoised=optional(_HELD),
    reconstruction=optional(_RECONSTRUCTION),
    seconds=by_name(NUMBER),
    classes_2d=optional(_CLASSES_2D),
    extension=optional(_EXTENSION),
    realigned=optional(record(Realigned, moves=ARRAY, fit=ARRAY, graph=_GRAPH, scores=ARRAY)),
    gain=optional(record(Gain, rewired=NUMBER, by_threshold=ARRAY, first_error=optional(NUMBER))),
    earlier=optional(_EARLIER),
    history=many(_PAST_RUN),
    motion=optional(_MOTION),
    picking=optional(PICKING),
    extraction=optional(EXTRACTION),
    start=optional(_START),
    posed_under=optional(DECISIONS),
    pose_classes=optional(_CLASSES_2D),
    failures=by_name(many(TEXT)),
    region=optional(ARRAY),
    focus=optional(_FOCUS),
)
_RESULT_KEYS = (
    "prepared graph scores rewiring orientation denoised focus motion extension reconstruction"
)
STEP_KEYS = dict(zip(RESULT_FIELDS, _RESULT_KEYS.split(), strict=True))


def saved_form(run: Run, store: Store) -> dict[str, Any]:
    """The manifest's "run". Its arrays are added to `store`; the original images are not."""
    state: dict = RUN_RECORD.save(replace(run, particles=for_storage(run.particles)), store)
    return state

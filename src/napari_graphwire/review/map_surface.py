"""One class's map as a `MapLook` asks for it: its surface, colours and model, and its slices."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from napari_graphwire.compute.worker import Caller, in_process
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import StateMapper, landscape_of, moving_class
from napari_graphwire.review.captions import shell_text
from napari_graphwire.review.colors import COLORS, Legend, ramp, rgba
from napari_graphwire.review.landscape import mobility
from napari_graphwire.review.look import AUTOMATIC, Coloring, MapLook
from napari_graphwire.review.surface import SMOOTH_BOX, sampled, surface_level

BACKBONE_COLOR = "#ffc233"
SEE_THROUGH = 0.45  # the opacity of a surface with a model in it
QUICK_BOX = 64
_BACKBONE_ANGSTROM = 1.3
_COARSE_TO_FINE = (COLORS["removed"], "#f2efe4", COLORS["kept"])
_LEAST_RANGE = 0.2  # of the local resolution's colours, so that noise in an even map looks even
_STILL_TO_MOVING = ("#86b0d5", "#f2efe4", COLORS["removed"])
_MUCH_MOTION = 0.7  # of the most that any voxel moves
_CONTOUR_COLOR = "#86c5ff"
_LACKING = {
    "resolution": "This run states no local resolution to colour by.",
    "motion": "This run has found no motion to colour by. Run it with --motion.",
    "model": "No atomic model fits this run's map. Give one with --model.",
}


@dataclass(frozen=True, eq=False)
class Surface:
    """An isosurface about the centre of its box. Lengths are (x, y, z) fractions of the box.

    Attributes:
        corners, triangles: (n, 3), and (m, 3) rows of those.
        daylight: (n,) from 0 in a deep cleft to 1 in the open.
        tints: (n, 4) colours; None for a plain surface.
        backbone: (links, 2, 3) of a model that shows through it.
    """

    corners: np.ndarray
    triangles: np.ndarray
    daylight: np.ndarray
    tints: np.ndarray | None = None
    legend: Legend = field(default_factory=list)
    backbone: np.ndarray | None = None
    backbone_width: float = 0.0

    @classmethod
    def of(cls, mesh: tuple[np.ndarray, ...], box: int) -> "Surface":
        """From what `isosurface` gives for a map of `box` voxels."""
        corners = ((mesh[0][:, ::-1] - box // 2) / box).astype(np.float32)
        return cls(corners, mesh[1].astype(np.int32), mesh[2].astype(np.float32))


NO_SURFACE = Surface(np.zeros((3, 3), np.float32), np.array([[0, 1, 2]]), np.zeros(3, np.float32))


def colorings(run: Run) -> list[Coloring]:
    """Those that one class has the results for."""
    result = run.reconstruction
    has: dict[Coloring, object] = {
        "plain": True,
        "resolution": result and result.local_shells is not None and run.resolution_shell,
        "motion": run.motion and run.motion.landscape,
        "model": run.model and run.model.fits,
    }
    return [name for name, is_there in has.items() if is_there]


def refuse_look(run: Run, look: MapLook) -> None:
    """Unless some class can be drawn like that."""
    maps = [part for part in run.each_class() if part.reconstruction]
    if look.coloring in _LACKING and not any(look.coloring in colorings(part) for part in maps):
        raise GraphwireError(_LACKING[look.coloring])
    if look.sharpened and not any(settled(part, look).sharpened for part in maps):
        raise GraphwireError(
            "This run has no sharpened map. Give a B-factor (--b-factor), or refine further "
            "(--map-box full)."
        )


def settled(run: Run, look: MapLook) -> MapLook:
    """With the map and the colouring decided, as far as this class has them."""
    assert run.reconstruction is not None
    coloring = "model" if look.coloring == "auto" else look.coloring
    is_usual = run.extension is not None or run.settings.b_factor is not None
    wanted = is_usual if look.sharpened is None else look.sharpened
    return look.but(
        sharpened=wanted and run.reconstruction.sharpened is not None,
        coloring=coloring if coloring in colorings(run) else "plain",
    )


def shown_volume(run: Run, look: MapLook = AUTOMATIC) -> np.ndarray:
    result = run.reconstruction
    assert result is not None
    is_sharpened = settled(run, look).sharpened
    return result.sharpened if is_sharpened and result.sharpened is not None else result.volume


def map_surface(
    run: Run,
    look: MapLook = AUTOMATIC,
    state: np.ndarray | None = None,
    least_box: int = SMOOTH_BOX,
    quick: bool = False,
    call: Caller = in_process,
) -> Surface:
    """Of the map, or of the map of one `state` of its motion. A `quick` one is roughly lit.

    All states share one level, which is as far above their automatic one as the map's is.
    """
    look, volume = settled(run, look), shown_volume(run, look)
    level, clip = look.level, None
    if state is not None:
        strength = 1 if level is None else level / surface_level(volume)
        level, volume = strength * surface_level(landscape_of(run).mean), state
    if look.clip is not None:
        normal = np.divide(look.clip[:3], np.linalg.norm(look.clip[:3]))
        clip = np.append(normal, look.clip[3] / box_width(run))
    how = volume, level, least_box, quick, look.dust, clip
    surface = Surface.of(call("review.surface:isosurface", *how), len(volume))
    if look.coloring == "resolution":
        return _by_resolution(run, surface)
    if look.coloring == "motion":
        return _by_motion(run, surface)
    return _with_model(run, surface, clip) if look.coloring == "model" else surface


def rehearse(mapper: StateMapper) -> None:
    """Make one state's surface, which loads all that this takes."""
    state = mapper.unflipped(landscape_of(mapper.run).stops[0])
    map_surface(moving_class(mapper.run), AUTOMATIC, state, QUICK_BOX, quick=True)


def box_width(run: Run) -> float:
    """In the unit of a `MapLook`."""
    return run.field_of_view or run.particles.box


def on_corners(values: np.ndarray, surface: Surface) -> np.ndarray:
    """A cube of `values`, of any size, at the corners of a surface."""
    places = surface.corners[:, ::-1] * len(values) + len(values) // 2
    return ndimage.map_coordinates(values, places.T, order=1, mode="nearest")


def _by_motion(run: Run, surface: Surface) -> Surface:
    moves = mobility(run)
    shares = on_corners(moves, surface) / (_MUCH_MOTION * moves.max())
    legend = [(_STILL_TO_MOVING[0], "■ still"), (_STILL_TO_MOVING[-1], "■ moves most")]
    return replace(surface, tints=ramp(shares, _STILL_TO_MOVING), legend=legend)


def _by_resolution(run: Run, surface: Surface) -> Surface:
    assert run.reconstruction is not None and run.reconstruction.local_shells is not None
    local = on_corners(run.reconstruction.local_shells, surface)
    low, high = np.percentile(local, [2, 98])
    low = min(low, (1 - _LEAST_RANGE) * high)
    shells = np.linspace(low, high, len(_COARSE_TO_FINE))
    key = [(c, f"■ {shell_text(run, s)}") for c, s in zip(_COARSE_TO_FINE, shells, strict=True)]
    title = "Local resolution" + ", limited by Nyquist" * run.resolution_at_limit
    tints = ramp((local - low) / (high - low), _COARSE_TO_FINE)
    return replace(surface, tints=tints, legend=[("", title), *key[::-1]])


def _with_model(run: Run, surface: Surface, clip: np.ndarray | None) -> Surface:
    model = run.model
    assert model and model.backbone is not None and model.width_angstrom
    links = model.backbone
    return replace(
        surface,
        backbone=links if clip is None else links[(links @ clip[:3]).max(axis=1) <= clip[3]],
        backbone_width=_BACKBONE_ANGSTROM / model.width_angstrom,
        legend=[(BACKBONE_COLOR, "■ the model's backbone")],
    )


def slice_pictures(volume: np.ndarray, level: float, offset: int, size: int) -> np.ndarray:
    """(3, size, size, 3) uint8 across z, y and x, `offset` voxels from the centre.

    They have the contour drawn in, and their later axis points up, as in the figures.
    """
    values, at = sampled(volume), np.clip(len(volume) // 2 + offset, 0, len(volume) - 1)
    cuts = np.array([volume[at], volume[:, at], volume[:, :, at]], np.float32)[:, ::-1]
    cuts = np.array([ndimage.zoom(cut, size / len(volume), order=2) for cut in cuts])
    grey = np.clip((cuts - values.min()) / (np.ptp(values) or 1), 0, 1)
    pictures = np.repeat(grey[..., None], 3, axis=-1)
    outline = (cuts > level) & (ndimage.minimum_filter(cuts, (1, 3, 3)) <= level)
    pictures[outline] = rgba((_CONTOUR_COLOR,))[0, :3]
    return (255 * pictures).astype(np.uint8)

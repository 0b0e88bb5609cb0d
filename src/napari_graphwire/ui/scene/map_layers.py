"""Layer data for the map: its volume, its surface in each style, a model, and a landscape."""

from typing import Literal

import numpy as np
from scipy import ndimage

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.motion.landscape import Landscape
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import landscape_of
from napari_graphwire.review.captions import shell_text
from napari_graphwire.review.colors import COLORS, Legend, ramp
from napari_graphwire.review.landscape import mobility
from napari_graphwire.review.surface import isosurface, surface_level
from napari_graphwire.ui.datasets import TOY_SCALE
from napari_graphwire.ui.scene.stacks import Frame, LayerData, volume_layer

SurfaceStyle = Literal["plain", "local resolution", "motion", "with the model"]
_SURFACE_COLORS = ("#0b121c", "#3f668d", "#86b0d5", "#d3e6f7")
_COARSE_TO_FINE = (COLORS["removed"], "#f2efe4", COLORS["kept"])
_LEAST_RANGE = 0.2  # of the local resolution's colours, so that noise in an even map looks even
_STILL_TO_MOVING = ("#86b0d5", "#f2efe4", COLORS["removed"])
_MUCH_MOTION = 0.7  # of the most that any voxel moves
_STATE_BOX = 80
_BACKBONE = "#ffc233"
_SEE_THROUGH = 0.45  # the opacity of a surface with a model in it
_BACKBONE_ANGSTROM = 1.3


def surface_styles(run: Run | None) -> list[SurfaceStyle]:
    """Those that one class has the results for."""
    styles: list[SurfaceStyle] = ["plain"]
    if run and (result := run.reconstruction):
        if result.local_shells is not None and run.resolution_shell:
            styles.append("local resolution")
        if run.motion and run.motion.landscape:
            styles.append("motion")
        if result.model and result.model.fits:
            styles.append("with the model")
    return styles


def map_layer(run: Run) -> LayerData:
    """The sharpened map after an extension or with a given B-factor; else the filtered one."""
    result = run.reconstruction
    assert result is not None
    wanted = run.extension is not None or run.settings.b_factor is not None
    volume = result.sharpened if wanted and result.sharpened is not None else result.volume
    voxel_size = run.pixel_size and run.pixel_size * run.particles.box / len(volume)
    return volume_layer(volume, "Map", voxel_size, Frame.of(run))


def surface_layer(
    run: Run, strength: float, style: SurfaceStyle, state: np.ndarray | None = None
) -> tuple[LayerData, Legend]:
    """The isosurface at a multiple of its automatic level, with the key to its colours.

    It is that of the map of one `state`, if that is given.
    """
    volume = map_layer(run)[0] if state is None else state
    if state is None:
        mesh = in_worker("review.surface:isosurface", volume, strength)
    else:
        level = surface_level(landscape_of(run).mean)
        mesh = isosurface(state, strength, _STATE_BOX, level, quick=True)
    data, options, kind = mesh_layer(mesh, len(volume), Frame.of(run))
    key: Legend = []
    if style == "local resolution":
        options["vertex_colors"], key = _by_resolution(run, mesh, len(volume))
    elif style == "motion":
        options["vertex_colors"], key = _by_motion(run, mesh, len(volume))
    elif style == "with the model":
        options |= {"opacity": _SEE_THROUGH, "blending": "translucent"}
        key = [(_BACKBONE, "—— the model's backbone")]
    return (data, options, kind), key


def _on_corners(values: np.ndarray, mesh: tuple, box: int) -> np.ndarray:
    """A cube of `values`, of any size, at the corners of the mesh of a map of `box` voxels."""
    places = (mesh[0] - box // 2) * len(values) / box + len(values) // 2
    return ndimage.map_coordinates(values, places.T, order=1, mode="nearest")


def _lit(shares: np.ndarray, stops: tuple[str, ...], mesh: tuple) -> np.ndarray:
    colors = ramp(shares, stops)
    colors[:, :3] *= 0.2 + 0.8 * mesh[2][:, None]
    return colors


def _by_motion(run: Run, mesh: tuple, box: int) -> tuple[np.ndarray, Legend]:
    moves = mobility(run)
    shares = _on_corners(moves, mesh, box) / (_MUCH_MOTION * moves.max())
    key = [(_STILL_TO_MOVING[-1], "■ moves most"), (_STILL_TO_MOVING[0], "■ still")]
    return _lit(shares, _STILL_TO_MOVING, mesh), key


def _by_resolution(run: Run, mesh: tuple, box: int) -> tuple[np.ndarray, Legend]:
    assert run.reconstruction is not None and run.reconstruction.local_shells is not None
    local = _on_corners(run.reconstruction.local_shells, mesh, box)
    low, high = np.percentile(local, [2, 98])
    low = min(low, (1 - _LEAST_RANGE) * high)
    colors = _lit((local - low) / (high - low), _COARSE_TO_FINE, mesh)
    shells = np.linspace(low, high, len(_COARSE_TO_FINE))
    key = [(c, f"■ {shell_text(run, s)}") for c, s in zip(_COARSE_TO_FINE, shells, strict=True)]
    title = "Local resolution" + ", limited by Nyquist" * run.resolution_at_limit
    return colors, [(COLORS["neutral"], title), *key[::-1]]


def mesh_layer(mesh: tuple, box: int, frame: Frame) -> LayerData:
    """Of a map of `box` voxels. Ray-casting one takes seconds a frame without a GPU."""
    options = {
        "name": "Isosurface",
        "scale": (frame.width / box,) * 3,
        "translate": tuple(frame.corner(box)),
        "colormap": {"name": "daylight", "colors": list(_SURFACE_COLORS)},
        "contrast_limits": (0, 1),
        "vertex_colors": None,
        # napari's own light comes from behind once the camera is right-handed.
        "shading": "none",
        "blending": "opaque",
        "opacity": 1.0,
    }
    return mesh, options, "surface"


def backbone_layer(run: Run) -> LayerData:
    """Of a model that fits."""
    model, frame = run.model, Frame.of(run)
    assert model and model.backbone is not None and model.width_angstrom
    ends = frame.width * model.backbone[..., ::-1]
    options = {
        "name": "Model backbone",
        "ndim": 3,
        "translate": tuple(frame.centre),
        "edge_color": _BACKBONE,
        "edge_width": _BACKBONE_ANGSTROM * frame.width / model.width_angstrom,
        "vector_style": "line",
        "opacity": 1.0,
    }
    return np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1), options, "vectors"


def landscape_layer(landscape: Landscape) -> LayerData:
    """A point for each particle, with motion 1 to the right. Only the graph's are shown."""
    x, y = np.nan_to_num(landscape.coordinates[:, :2]).T
    options = {
        "name": "Landscape",
        "size": 0.8,
        "shown": landscape.edges.graph.degree() > 0,
        "face_color": COLORS["neutral"],
        "border_width": 0,
        "canvas_size_limits": (2, 7),
    }
    return TOY_SCALE * np.column_stack([-y, x]) / np.abs(x).max(), options, "points"

"""Layer data for the map: its volume, its surface in each style, and a model's backbone."""

from typing import Literal

import numpy as np
from scipy import ndimage

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.captions import shell_text
from napari_graphwire.review.colors import COLORS, Legend, ramp
from napari_graphwire.ui.scene.stacks import Frame, LayerData, volume_layer

SurfaceStyle = Literal["plain", "local resolution", "with the model"]
_SURFACE_COLORS = ("#0b121c", "#3f668d", "#86b0d5", "#d3e6f7")
_COARSE_TO_FINE = (COLORS["removed"], "#f2efe4", COLORS["kept"])
_LEAST_RANGE = 0.2  # of the local resolution's colours, so that noise in an even map looks even
_BACKBONE = "#ffc233"
_SEE_THROUGH = 0.45  # the opacity of a surface with a model in it
_BACKBONE_ANGSTROM = 1.3


def surface_styles(run: Run | None) -> list[SurfaceStyle]:
    """Those that one class has the results for."""
    styles: list[SurfaceStyle] = ["plain"]
    if run and (result := run.reconstruction):
        if result.local_shells is not None and run.resolution_shell:
            styles.append("local resolution")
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


def surface_layer(run: Run, strength: float, style: SurfaceStyle) -> tuple[LayerData, Legend]:
    """The isosurface at a multiple of its automatic level, with the key to its colours."""
    volume = map_layer(run)[0]
    mesh = in_worker("review.surface:isosurface", volume, strength)
    data, options, kind = mesh_layer(mesh, len(volume), Frame.of(run))
    key: Legend = []
    if style == "local resolution":
        options["vertex_colors"], key = _by_resolution(run, mesh)
    elif style == "with the model":
        options |= {"opacity": _SEE_THROUGH, "blending": "translucent"}
        key = [(_BACKBONE, "—— the model's backbone")]
    return (data, options, kind), key


def _by_resolution(run: Run, mesh: tuple) -> tuple[np.ndarray, Legend]:
    assert run.reconstruction is not None
    corners, _, brightness = mesh
    local = ndimage.map_coordinates(
        run.reconstruction.local_shells, corners.T, order=1, mode="nearest"
    )
    low, high = np.percentile(local, [2, 98])
    low = min(low, (1 - _LEAST_RANGE) * high)
    colors = ramp((local - low) / (high - low), _COARSE_TO_FINE)
    colors[:, :3] *= 0.2 + 0.8 * brightness[:, None]
    shells = np.linspace(low, high, len(_COARSE_TO_FINE))
    key = [(c, f"■ {shell_text(run, s)}") for c, s in zip(_COARSE_TO_FINE, shells, strict=True)]
    return colors, [(COLORS["neutral"], "Local resolution"), *key[::-1]]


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

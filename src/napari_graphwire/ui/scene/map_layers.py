"""Layer data for the map: its volume, its surface, a model, and a landscape."""

import numpy as np

from napari_graphwire.motion.landscape import Landscape
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.colors import COLORS
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.review.map_surface import BACKBONE_COLOR, SEE_THROUGH, Surface, shown_volume
from napari_graphwire.ui.datasets import TOY_SCALE
from napari_graphwire.ui.scene.stacks import Frame, LayerData, volume_layer

_SURFACE_COLORS = ("#0b121c", "#3f668d", "#86b0d5", "#d3e6f7")


def map_layer(run: Run, look: MapLook = AUTOMATIC) -> LayerData:
    volume = shown_volume(run, look)
    voxel_size = run.pixel_size and run.pixel_size * run.particles.box / len(volume)
    return volume_layer(volume, "Map", voxel_size, Frame.of(run))


def surface_layer(surface: Surface, frame: Frame) -> LayerData:
    """Ray-casting the volume would take seconds a frame without a GPU."""
    colors, is_solid = surface.tints, surface.backbone is None
    if colors is not None:
        colors = colors * (0.2 + 0.8 * surface.daylight[:, None]) ** np.array([1, 1, 1, 0], "f")
    options = {
        "name": "Isosurface",
        "translate": tuple(frame.centre),
        "colormap": {"name": "daylight", "colors": list(_SURFACE_COLORS)},
        "contrast_limits": (0, 1),
        "vertex_colors": colors,
        # napari's own light comes from behind once the camera is right-handed.
        "shading": "none",
        "blending": "opaque" if is_solid else "translucent",
        "opacity": 1.0 if is_solid else SEE_THROUGH,
    }
    corners = frame.width * surface.corners[:, ::-1]
    return (corners, surface.triangles, surface.daylight), options, "surface"


def backbone_layer(surface: Surface, frame: Frame) -> LayerData:
    assert surface.backbone is not None
    ends = frame.width * surface.backbone[..., ::-1]
    options = {
        "name": "Model backbone",
        "ndim": 3,
        "translate": tuple(frame.centre),
        "edge_color": BACKBONE_COLOR,
        "edge_width": surface.backbone_width * frame.width,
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

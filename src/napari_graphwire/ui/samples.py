"""File > Open Sample: generated particles, and the paper's toy graphs."""

from functools import partial
from typing import Any

from napari_graphwire.progress import Progress, silent
from napari_graphwire.ui.readers import wake_workbench


def particle_layer(progress: Progress = silent) -> Any:
    from napari_graphwire.pipeline.state import Run
    from napari_graphwire.simulate.sample import sample_particles
    from napari_graphwire.ui.scene.stacks import input_layer

    return input_layer(Run(sample_particles(progress)), "Sample particles")


def particles() -> list[Any]:
    wake_workbench("Pipeline")
    return [particle_layer()]


def _toy(key: str) -> list[Any]:
    from napari_graphwire.simulate.manifolds import paper_toy
    from napari_graphwire.ui.datasets import TOY, TOY_SCALE

    wake_workbench()
    toy = paper_toy(key)
    options = {
        "name": toy.title,
        "size": 2.4,
        "face_color": "#8f96a1",
        "border_width": 0,
        "canvas_size_limits": (3, 9),
        "metadata": {TOY: toy},
    }
    return [(TOY_SCALE * toy.points[:, ::-1], options, "points")]


circle_low = partial(_toy, "circle-low")
circle_medium = partial(_toy, "circle-medium")
circle_high = partial(_toy, "circle-high")
triangle_grid = partial(_toy, "triangle-grid")
square_grid = partial(_toy, "square-grid")
moebius = partial(_toy, "moebius")

"""File > Open Sample: generated particles and micrographs, and the paper's toy graphs."""

from functools import partial
from typing import Any

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.ui.readers import wake_workbench


def particle_layer(
    progress: Progress = silent, maker: str = "sample_particles", name: str = "Sample particles"
) -> Any:
    from napari_graphwire.pipeline.run import Run
    from napari_graphwire.ui.scene.stacks import input_layer

    sample = in_worker(f"simulate.sample:{maker}", Callback(progress))
    return input_layer(Run(sample), name)


def particles() -> list[Any]:
    wake_workbench()
    return [particle_layer()]


def micrographs() -> list[Any]:
    from napari_graphwire.micrographs.opening import open_micrographs
    from napari_graphwire.pipeline.run import NO_PARTICLES, Run
    from napari_graphwire.results.naming import sample_folder
    from napari_graphwire.ui.views.micrographs import micrographs_layer

    wake_workbench()
    table = in_worker("simulate.micrographs:sample_micrographs", sample_folder())
    run = Run(NO_PARTICLES, picking=open_micrographs(table))
    return [micrographs_layer(run, "Sample micrographs")]


def mixture() -> list[Any]:
    wake_workbench()
    return [particle_layer(silent, "sample_mixture", "Sample mixture")]


def partner() -> list[Any]:
    wake_workbench()
    return [particle_layer(silent, "sample_partner", "Sample with a partner")]


def moving() -> list[Any]:
    wake_workbench()
    return [particle_layer(silent, "sample_motion", "Sample that moves")]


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

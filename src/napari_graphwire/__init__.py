"""From noisy cryo-EM particles to a first map, by rewiring their neighbour graph.

The names here are the public API. Each is imported on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_graphwire.errors import Cancelled as Cancelled
    from napari_graphwire.errors import GraphwireError as GraphwireError
    from napari_graphwire.io.particles import read_particles as read_particles
    from napari_graphwire.particles import Ctf as Ctf
    from napari_graphwire.particles import Particles as Particles
    from napari_graphwire.pipeline.any_graph import Rewired as Rewired
    from napari_graphwire.pipeline.any_graph import rewire_graph as rewire_graph
    from napari_graphwire.pipeline.any_graph import rewire_neighbors as rewire_neighbors
    from napari_graphwire.pipeline.job import run_job as run_job
    from napari_graphwire.pipeline.project import load_run as load_run
    from napari_graphwire.pipeline.project import save_run as save_run
    from napari_graphwire.pipeline.selection import export_particles as export_particles
    from napari_graphwire.pipeline.selection import select_particles as select_particles
    from napari_graphwire.pipeline.settings import Settings as Settings
    from napari_graphwire.pipeline.settings import TrainingSettings as TrainingSettings
    from napari_graphwire.pipeline.state import Decisions as Decisions
    from napari_graphwire.pipeline.state import Run as Run
    from napari_graphwire.pipeline.steps import run_step as run_step
    from napari_graphwire.pipeline.training import train_scorer as train_scorer
    from napari_graphwire.simulate.projections import simulate_particles as simulate_particles
    from napari_graphwire.simulate.sample import sample_particles as sample_particles
    from napari_graphwire.simulate.settings import SimulationSettings as SimulationSettings

__version__ = "0.1.0"

_HOMES = {
    "Cancelled": "errors",
    "Ctf": "particles",
    "Decisions": "pipeline.state",
    "GraphwireError": "errors",
    "Particles": "particles",
    "Rewired": "pipeline.any_graph",
    "Run": "pipeline.state",
    "Settings": "pipeline.settings",
    "SimulationSettings": "simulate.settings",
    "TrainingSettings": "pipeline.settings",
    "export_particles": "pipeline.selection",
    "load_run": "pipeline.project",
    "read_particles": "io.particles",
    "rewire_graph": "pipeline.any_graph",
    "rewire_neighbors": "pipeline.any_graph",
    "run_job": "pipeline.job",
    "run_step": "pipeline.steps",
    "sample_particles": "simulate.sample",
    "save_run": "pipeline.project",
    "select_particles": "pipeline.selection",
    "simulate_particles": "simulate.projections",
    "train_scorer": "pipeline.training",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

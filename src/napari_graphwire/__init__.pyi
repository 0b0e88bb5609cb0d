from .core.errors import Cancelled as Cancelled
from .core.errors import GraphwireError as GraphwireError
from .core.particles import Ctf as Ctf
from .core.particles import Particles as Particles
from .io.reading import read_particles as read_particles
from .pipeline.decisions import Decisions as Decisions
from .pipeline.run import Run as Run
from .pipeline.selection import select_particles as select_particles
from .pipeline.sequence import run_step as run_step
from .pipeline.settings import Settings as Settings
from .pipeline.settings import TrainingSettings as TrainingSettings
from .results.figure_export import export_figures as export_figures
from .results.loading import load_run as load_run
from .results.map_export import export_map as export_map
from .results.movie_export import export_movie as export_movie
from .results.particle_export import export_particles as export_particles
from .results.saving import save_run as save_run
from .simulate.imaging import simulate_particles as simulate_particles
from .simulate.options import SimulationSettings as SimulationSettings
from .simulate.sample import sample_particles as sample_particles
from .workflows.any_graph import Rewired as Rewired
from .workflows.any_graph import rewire_graph as rewire_graph
from .workflows.any_graph import rewire_neighbors as rewire_neighbors
from .workflows.job import run_job as run_job
from .workflows.training import train_scorer as train_scorer
from .workflows.tuning import tune_scorer as tune_scorer

__version__: str

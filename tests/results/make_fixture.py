"""Write the tiny project that pins the current format. A released format's is never made again."""

import shutil
import tempfile
from pathlib import Path

import napari_graphwire as gw
from napari_graphwire.results.migrations import FORMAT_VERSION
from napari_graphwire.simulate.sample import sample_volume

settings = gw.SimulationSettings(count=24, box=16, snr=2, ctf=True)
particles = gw.simulate_particles(sample_volume(), settings)
fixture = Path(__file__).with_name(f"format-{FORMAT_VERSION}")
scratch = Path(tempfile.gettempdir(), "graphwire-fixture")  # its name is saved in the project
gw.run_job(particles, scratch, neighbors=6, threshold=0.1, exclude=[3], cut=[(0, 1)])
shutil.rmtree(fixture, ignore_errors=True)
shutil.copytree(scratch, fixture, ignore=shutil.ignore_patterns("lock", "*.html"))
shutil.rmtree(scratch)

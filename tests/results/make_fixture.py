"""Write the tiny projects that pin the current format. A released format's are never made again."""

import shutil
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

import napari_graphwire as gw
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.focus.result import Focus, MaskClasses
from napari_graphwire.maps.forecast import Forecast
from napari_graphwire.micrographs.cutoffs import cutoffs_of
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.motion.landscape import COORDINATES, FRAMES, Landscape, Motion
from napari_graphwire.pipeline.decisions import ByPlace
from napari_graphwire.pipeline.map_results import FittedModel
from napari_graphwire.pipeline.run import NO_PARTICLES
from napari_graphwire.results.migrations import FORMAT_VERSION
from napari_graphwire.simulate.sample import sample_volume


def keep(fixture):
    shutil.rmtree(fixture, ignore_errors=True)
    shutil.copytree(scratch, fixture, ignore=shutil.ignore_patterns("lock", "*.html"))
    shutil.rmtree(scratch)


settings = gw.SimulationSettings(count=24, box=16, snr=2, ctf=True)
particles = gw.simulate_particles(sample_volume(), settings)
fixture = Path(__file__).with_name(f"format-{FORMAT_VERSION}")
scratch = Path(tempfile.gettempdir(), "graphwire-fixture")  # its name is saved in the project
run = gw.run_job(particles, neighbors=6, threshold=0.1, exclude=[3], cut=[(0, 1)], motion=True)

# So few particles give no landscape, audit, model fit, forecast or classes under a mask.
# Made-up ones pin their keys too.
found, result, path = run.orientation, run.reconstruction, np.linspace(0, 1, 24, dtype=np.float32)
places = np.cos(np.outer(np.pi * path, np.arange(1, COORDINATES + 1))).astype(np.float32)
landscape = Landscape(
    *(places, 0 * places + 0.1, path, found.poses, found.origins / 16, 0 * path + 1),
    closed=False,
    stops=places[::2],
    frames=np.array([result.volume] * FRAMES),
    mean=result.volume,
    variation=np.abs(result.volume),
    shell=4,
    edges=run.rewiring,
)
evidence = {"variability": 3.0, "half_set_agreement": 0.9, "rewiring_gain": 1.0}
packed = np.frombuffer(zlib.compress(b"data_model\n"), np.uint8)
model = FittedModel(True, False, False, 0.5, result.fsc, 320.0, np.zeros((1, 2, 3)), packed)
forecast = Forecast(np.array([12.0, 24]), np.array([5.0, 6]), (8.0, 12.0, 20.0), 7)
shares, maps = np.array([0.6, 0.4]), np.array([result.volume, -result.volume])
probability = np.column_stack([path, 1 - path] * 2).reshape(24, 2, 2)
copies, counts = symmetry_group("C2"), np.full((2, 3), 1 / 3)
classes = MaskClasses(shares, shares / 10, probability, copies, result.volume, maps, counts)
run = replace(
    run,
    region=np.float32(result.volume > 0),
    focus=Focus("Held-out particles bear out 2 classes.", {"variability": 2.0}, classes),
    orientation=replace(found, input_support=path),
    motion=Motion(1, "The particles show one motion.", evidence, landscape),
    reconstruction=replace(result, model=model, forecast=forecast),
)
gw.save_run(run, scratch)
keep(fixture)

# The micrographs of the first such fixture, with a decision of every kind, and one that is newer.
shutil.copytree(fixture.with_name("format-6-micrographs") / "data", scratch / "data")
picking = open_micrographs(scratch / "data/micrographs.star").decide(
    exclude=[2], add=[(0, 20, 150)], cutoffs=cutoffs_of({"defocus": 9.0, "ice": None}, above=True)
)
run = gw.run_job(gw.Run(NO_PARTICLES, picking=picking), working_box=16, neighbors=6)
run = gw.run_job(run, exclude=[3], cut=[(0, 1)])
run = replace(run, earlier=replace(run.earlier, before=run.earlier.chain))
away = ByPlace(excluded=frozenset({(picking.stamps[2], 50, 60)}))
newer = run.picking.decide(delete=[(1, *run.picking.picks(1)[0])])
gw.save_run(run.with_newer(replace(run.decisions, waiting=away), newer), scratch / "result")
keep(fixture.with_name(f"{fixture.name}-micrographs"))

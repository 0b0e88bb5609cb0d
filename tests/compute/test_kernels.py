import os
import subprocess
import sys

import numba
import numpy as np

from napari_graphwire.compute.kernels import mentioning_compilation

RUN = """
import sys
import numpy as np
import napari_graphwire as gw
from napari_graphwire.simulate.sample import sample_volume

settings = gw.SimulationSettings(count=900, box=32, snr=0.5, ctf=True)
particles = gw.simulate_particles(sample_volume(), settings, 6.0)
result = gw.run_job(particles, neighbors=12, subset=600, working_box=24, map_box="full")
volume, status = result.reconstruction.volume, result.edges.status
np.savez(sys.argv[1], poses=result.poses, volume=volume, status=status)
"""


def test_progress_mentions_compiling_only_where_it_happens():
    double, said = numba.njit(lambda value: 2 * value), []
    for _ in range(2):
        with mentioning_compilation(lambda text, _: said.append(text)) as progress:
            progress(f"Got {double(2)}", 0)
    assert said == ["Got 4 (compiling, on first use only)", "Got 4"]


def test_the_run_that_compiles_the_kernels_and_the_next_agree_to_the_bit(tmp_path):
    cache = tmp_path / "kernels"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    for name in ("first.npz", "next.npz"):
        subprocess.run([sys.executable, "-c", RUN, tmp_path / name], env=environment, check=True)
        assert list(cache.rglob("*.nbc"))
    with np.load(tmp_path / "first.npz") as first, np.load(tmp_path / "next.npz") as later:
        for name in ("poses", "volume", "status"):
            np.testing.assert_array_equal(later[name], first[name])

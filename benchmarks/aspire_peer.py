"""ASPIRE's own route from a STAR file to a map, for steps.py: `aspire_peer.py STAR AVERAGES`.

It has our working box and number of neighbours, and reports under our steps' names.
"""

import sys
import time
from contextlib import contextmanager

from aspire import abinitio, classification, denoising, reconstruction, source


@contextmanager
def step(name):
    start = time.perf_counter()
    yield
    print(f"\nFinished {name} in {time.perf_counter() - start:.1f} s", flush=True)


star, wanted = sys.argv[1], int(sys.argv[2])
with step("prepare"):
    images = source.RelionSource(star)
    has_ctf = images.has_metadata("_rlnDefocusU")
    if images.L > 64:
        images = images.downsample(64)
    if has_ctf:
        images = images.phase_flip().cache().normalize_background().whiten()
    images = images.cache()
with step("graph"):
    averages = denoising.DefaultClassAvgSource(
        images,
        n_nbor=50,
        classifier=classification.RIRClass2D(images, n_nbor=50, nn_implementation="sklearn"),
        class_selector=classification.NeighborVarianceClassSelector(),
    )
    print(averages.class_indices.shape)
with step("denoise"):
    best = averages[:wanted].cache()
with step("orient"):
    posed = source.OrientedSource(best, abinitio.CLSyncVoting(best))
    print(posed.rotations.shape)
with step("reconstruct"):
    reconstruction.MeanEstimator(posed).estimate()

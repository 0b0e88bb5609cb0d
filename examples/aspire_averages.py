"""Rewire the neighbour lists of ASPIRE's classifier, and give them to ASPIRE's averager.

Importing ASPIRE makes a `logs` folder in the working folder.

    python examples/aspire_averages.py [AVERAGES.mrcs]
"""

import sys

import numpy as np
from aspire.basis import FFBBasis2D
from aspire.classification import BFRAverager2D, RIRClass2D
from aspire.noise import WhiteNoiseAdder
from aspire.source import Simulation
from aspire.volume import Volume
from scipy.ndimage import gaussian_filter

import napari_graphwire as gw

BOX, COUNT, NEIGHBORS, SNR, AVERAGES = 24, 1500, 16, 2.0, 16


def molecule():
    """Forty blurred atoms."""
    atoms = np.zeros((BOX,) * 3, np.float32)
    atoms[*np.random.default_rng(0).integers(6, BOX - 6, (3, 40))] = 1
    return Volume(gaussian_filter(atoms, 1.2))


def share_wrong(classes, reflections, views):
    """The share of neighbours whose true viewing direction is over 30 degrees away."""
    cosine = np.einsum("ni,nki->nk", views, views[classes]) * np.where(reflections, -1, 1)
    return np.mean(cosine[classes != classes[:, :1]] < np.cos(np.radians(30)))


def main(output="averages.mrcs"):
    source = Simulation(
        n=COUNT,
        vols=molecule(),
        offsets=0,
        amplitudes=1,
        noise_adder=WhiteNoiseAdder.from_snr(SNR),
    ).cache()
    classifier = RIRClass2D(
        source, fspca_components=100, bispectrum_components=75, n_nbor=NEIGHBORS, seed=0
    )
    classes, reflections, _ = classifier.classify()

    new_classes, new_reflections = gw.rewire_neighbors(classes, reflections)

    averager = BFRAverager2D(FFBBasis2D(BOX, dtype=source.dtype), source)
    averages = averager.average(new_classes[:AVERAGES], new_reflections[:AVERAGES])
    averages.save(output, overwrite=True)

    views = source.rotations[:, :, 2]
    before = share_wrong(classes, reflections, views)
    after = share_wrong(new_classes, new_reflections, views)
    print(f"Wrong neighbours: {before:.1%} before rewiring, {after:.1%} after.")
    print(f"Wrote {AVERAGES} class averages to {output}.")


if __name__ == "__main__":
    main(*sys.argv[1:2])

"""The only code that imports ASPIRE: a script that `calls` runs in a scratch folder.

It reads images.npy and writes result.npz in ASPIRE's conventions. Each line of progress.txt is
the share done and a message.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

_TURNS = 360


def report(message: str, done: float) -> None:
    with Path("progress.txt").open("a", encoding="utf-8") as file:
        file.write(f"{done:.4f} {message}\n")


def bispectrum(source: Any, neighbors: int, seed: int) -> dict[str, np.ndarray]:
    """Each image's neighbours, and the turns that bring them onto it after any reflection."""
    from aspire.basis import Coef, FFBBasis2D, FSPCABasis
    from aspire.classification import RIRClass2D

    _guard_empty_components()
    report("ASPIRE: steerable PCA", 0.1)
    basis = FFBBasis2D(source.L, dtype=source.dtype)
    components = min(400, basis.count // 2)
    classifier = RIRClass2D(
        source,
        FSPCABasis(source, basis, components=components),
        bispectrum_components=min(3 * components // 4, source.n // 2),
        n_nbor=neighbors + 1,
        nn_implementation="sklearn",
        seed=seed,
    )
    report("ASPIRE: bispectrum neighbours", 0.4)
    classes, reflections, distances = classifier.classify()

    # ASPIRE's averagers expand every neighbour again for each class; these coefficients serve all.
    report("ASPIRE: in-plane angles", 0.9)
    pca = classifier.pca_basis
    coefficients = Coef(pca, pca.spca_coef).to_complex().asnumpy()
    turns = np.linspace(0, 2 * np.pi, _TURNS, endpoint=False)
    phases = np.exp(1j * np.outer(pca.complex_angular_indices, turns)).astype(np.complex64)
    angles = np.empty(classes.shape, np.float32)
    for row, own in enumerate(coefficients):
        others = coefficients[classes[row]]
        others = np.where(reflections[row, :, None], others.conj(), others)
        angles[row] = turns[((own * others.conj()) @ phases).real.argmax(axis=1)]
    return dict(classes=classes, reflections=reflections, distances=distances, angles=angles)


def _guard_empty_components() -> None:
    """ASPIRE means a component without variance to count as 1, and reads uninitialised memory."""
    from aspire.classification import rir_class2d

    unguarded = rir_class2d.bispec_2drot_large

    def guarded(eigval: np.ndarray, alpha: float, **others: Any) -> Any:
        usable = np.power(eigval, alpha) > 0
        return unguarded(eigval=np.where(usable, eigval, 1), alpha=alpha, **others)

    rir_class2d.bispec_2drot_large = guarded


def common_lines(source: Any) -> dict[str, np.ndarray]:
    """Rotations by voting on common lines, and the least-squares map."""
    from aspire.abinitio import CLSyncVoting
    from aspire.reconstruction import MeanEstimator
    from aspire.utils import Rotation

    report("ASPIRE: common lines", 0.1)
    voting = CLSyncVoting(source, max_shift=0)
    voting.build_clmatrix()
    report("ASPIRE: voting on common lines", 0.25)
    rotations = voting.rotations
    report("ASPIRE: least-squares map", 0.75)
    posed = type(source)(source.images[:], angles=Rotation(rotations).angles, pixel_size=1.0)
    # With few views, the preconditioner and late iterations blow up the gaps between their slices.
    estimator = MeanEstimator(posed, preconditioner=None, maxiter=30, checkpoint_iterations=None)
    return dict(rotations=rotations, volume=estimator.estimate().asnumpy()[0])


def _exit_with_parent() -> None:
    parent = psutil.Process().parent()
    while parent is not None and parent.is_running():
        time.sleep(1)
    os._exit(1)


def main(task: str, seed: int, options: dict[str, Any]) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    from aspire.source import ArrayImageSource

    np.random.seed(seed)  # noqa: NPY002 (ASPIRE draws from numpy's global generator)
    source = ArrayImageSource(np.load("images.npy"), pixel_size=1.0)
    result: dict[str, Any] = (
        bispectrum(source, seed=seed, **options) if task == "bispectrum" else common_lines(source)
    )
    np.savez("result.npz", **result)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

"""2D tomography at unknown angles: the circle case of rewiring.

Projections at nearby angles look alike, so their neighbour graph is a circle, and the graph
Laplacian's eigenvectors put them in order. Noise adds shortcuts that fold the circle; rewiring
cuts them. The image is found up to a rotation and a reflection.

    python examples/tomography.py [PICTURE.png]
"""

import sys

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from skimage.draw import ellipse
from skimage.io import imsave
from skimage.transform import iradon, radon

import napari_graphwire as gw

SIZE, COUNT, NEIGHBORS, SNR = 128, 1000, 20, 2.0


def phantom():
    """Twenty small ellipses scattered over a disc."""
    rng = np.random.default_rng(1)
    image = np.zeros((SIZE, SIZE))
    for _ in range(20):
        azimuth, radius = rng.uniform(0, 2 * np.pi), 52 * rng.uniform(0.1, 1) ** 0.5
        y, x = SIZE / 2 + radius * np.sin(azimuth), SIZE / 2 + radius * np.cos(azimuth)
        image[ellipse(y, x, *rng.uniform(2, 6, 2), rotation=rng.uniform(-3, 3))] = 1
    return image


def neighbor_graph(projections):
    """The symmetric adjacency matrix of each projection's best-correlated others."""
    unit = projections - projections.mean(axis=0)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    nearest = np.argsort(-unit @ unit.T, axis=1)[:, 1 : NEIGHBORS + 1].ravel()
    own = np.repeat(np.arange(COUNT), NEIGHBORS)
    directed = sparse.csr_array((np.ones(len(own)), (own, nearest)), (COUNT, COUNT))
    return directed.maximum(directed.T)


def order_on_circle(adjacency):
    """The nodes of the largest connected part, in the order of their place on the circle."""
    _, part = connected_components(adjacency)
    nodes = np.flatnonzero(part == np.bincount(part).argmax())
    _, vectors = np.linalg.eigh(laplacian(adjacency[nodes][:, nodes], normed=True).toarray())
    return nodes[np.argsort(np.arctan2(vectors[:, 1], vectors[:, 2]))]


def median_error_deg(found, true):
    """After the best common rotation and reflection."""
    offsets = np.exp(1j * np.radians([found - true, found + true]))
    errors = np.abs(np.angle(offsets * offsets.mean(axis=1, keepdims=True).conj(), deg=True))
    return np.median(errors, axis=1).min()


def main(picture="tomography.png", seed=0):
    rng = np.random.default_rng(seed)
    image, angles = phantom(), rng.uniform(0, 360, COUNT)
    clean = radon(image, angles).T
    projections = clean + rng.normal(0, clean.std() / SNR**0.5, clean.shape)

    before = neighbor_graph(projections)
    after = gw.rewire_graph(before, "circle").graph

    images, errors = [image], {}
    for name, adjacency in (("before", before), ("after", after)):
        order = order_on_circle(adjacency)
        found = np.linspace(0, 360, len(order), endpoint=False)
        images.append(iradon(projections[order].T, found, filter_name="hann"))
        errors[name] = median_error_deg(found, angles[order])
        print(f"{name} rewiring: {len(order)} angles, median error {errors[name]:.1f} degrees")
    imsave(picture, np.uint8(255 * np.clip(np.hstack(images), 0, 1)))
    print(f"Wrote {picture}: the truth, and the images before and after rewiring.")
    return errors


if __name__ == "__main__":
    main(*sys.argv[1:2])

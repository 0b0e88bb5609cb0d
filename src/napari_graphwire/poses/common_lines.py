"""The paper's route to a map: ASPIRE poses the denoised images with the most remaining edges."""

from dataclasses import replace

import numpy as np

from napari_graphwire.aspire_bridge.calls import common_lines
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.fourier import shift_phases, to_images, to_spectra
from napari_graphwire.poses.averages import Neighbours, denoise, graph_averages
from napari_graphwire.poses.evidence import gather_evidence
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.model import Model, posed
from napari_graphwire.poses.problem import Problem


def common_line_poses(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    trusted: int,
    box: int,
    seed: int,
    progress: Progress = silent,
) -> tuple[Model, Evidence, np.ndarray]:
    """Poses of the `trusted` images, the evidence on them, and ASPIRE's least-squares map.

    The other particles have a trust of 0, and a pose that means nothing.
    """
    degree = graph.degree() * problem.usable
    rows = np.sort(np.argsort(-degree, kind="stable")[: min(trusted, np.count_nonzero(degree))])
    observed, shell = problem.observed, problem.observed.shell
    neighbours = Neighbours(graph, np.tile(weight, (2, 1)), np.ones(len(degree)))
    how = problem.radius_fraction, box, np.arange(len(degree)), span(progress, 0, 0.1)
    images = denoise(observed, shifts, neighbours, *how)
    spectra = to_spectra(images[rows], shell) * shift_phases(shifts[rows], shell)
    chosen, volume = common_lines(to_images(spectra, shell, box), seed, span(progress, 0.1, 0.95))
    poses = np.tile(np.eye(3), (len(problem), 1, 1))
    poses[rows] = chosen
    trust = np.zeros(len(problem))
    trust[rows] = degree[rows] / degree.max()
    model = replace(posed(problem, placed(poses, shifts), trust), shared_shell=shell)

    # So few raw images make no map to check against; their averages do.
    progress("Checking the result", 0.95)
    low = observed.part(shell=problem.start_shell)
    averaged = replace(
        problem, observed=graph_averages(low, shifts, graph, weight, problem.radius_fraction)
    )
    centred = placed(poses, np.zeros_like(shifts))
    maps = averaged.half_maps(centred, degree * (trust > 0), low.shell)
    return model, gather_evidence(model, maps), volume

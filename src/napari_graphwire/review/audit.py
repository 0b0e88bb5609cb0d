"""A particle at the pose that it came with, beside the same particle at the pose that we found."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.images.fourier import reboxed
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.input_poses import input_poses
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import commonest_class
from napari_graphwire.poses.audit import agreeing_edges
from napari_graphwire.poses.pose_graph import NEAR_DEG, TRUSTED
from napari_graphwire.review.pictures import blurred, centred_images

COMPARED = "Particle", "Given pose", "Our pose"


class Comparison(NamedTuple):
    """The (3, box, box) images that `COMPARED` names, and what they show in words."""

    particle: int
    images: np.ndarray
    text: str


def input_support(run: Run | None) -> np.ndarray | None:
    return run.orientation.input_support if run and run.orientation else None


def least_supported(run: Run) -> np.ndarray:
    """The rows that came with a pose, by rising support.

    Of those in doubt, the particles come before the junk, which has no better view to show. Where
    the support is the same to two decimals, the surest of our poses comes first.
    """
    support = input_support(run)
    assert support is not None and run.orientation is not None
    rows = np.flatnonzero(np.isfinite(support))
    support, trust = support[rows], run.orientation.trust[rows]
    is_sound = support >= TRUSTED
    return rows[np.lexsort((-trust, support.round(2), ~is_sound & (trust < TRUSTED), is_sound))]


def place_text(run: Run, particle: int) -> str:
    """The particle's number, and its place among those in doubt if it is one of them."""
    support = input_support(run)
    assert support is not None
    if not support[particle] < TRUSTED:
        return f"Particle {particle}"
    place = 1 + np.flatnonzero(least_supported(run) == particle)[0]
    return f"Particle {particle}: {place:,} of {np.sum(support < TRUSTED):,} in doubt"


def compare_poses(run: Run, particle: int) -> Comparison:
    """For a finished run from the input's poses."""
    support, given = input_support(run), input_poses(run)
    assert run.prepared and run.orientation and support is not None and given is not None
    rows, group = np.array([particle]), symmetry_group(run.symmetry)
    both = np.array(
        [run.in_chosen_hand(poses)[particle] for poses in (given, run.orientation.poses)]
    )
    images = np.zeros((3, run.prepared.box, run.prepared.box), np.float32)
    images[0] = blurred(run, centred_images(run, rows, False))[0]
    if result := run.of_class(commonest_class(run, rows)).reconstruction:
        images[1:] = project_map(reboxed(result.volume, run.prepared.box), both)
    trust = run.orientation.trust[particle]
    if np.isnan(support[particle]):
        return Comparison(
            particle, images, f"It came with no pose. Ours has a trust of {trust:.2f}."
        )
    apart = pose_errors_deg(both[:1], both[1:], group)[0]
    text = f"The given pose has a support of {support[particle]:.2f}. "
    text += f"Ours is {apart:.0f}° from it, with a trust of {trust:.2f}."
    if support[particle] < TRUSTED and trust < TRUSTED:
        text += " No pose fits well, so this is probably junk."
    elif support[particle] < TRUSTED and apart < NEAR_DEG:
        text += " The half map that has not seen it is unsure."
    return Comparison(particle, images, f"{text}\n{_neighbours_text(run, given, particle)}")


def _neighbours_text(run: Run, given: np.ndarray, particle: int) -> str:
    assert run.image_edges is not None
    graph = run.image_edges.final
    graph = graph.select((graph.source == particle) | (graph.target == particle))
    graph = graph.select(np.isfinite(given[graph.source + graph.target - particle, 0, 0]))
    if not graph.edge_count:
        return "It has no neighbour with a given pose in the images' graph."
    agreeing = agreeing_edges(graph, given, symmetry_group(run.symmetry)).sum()
    return f"{agreeing} of its {graph.edge_count} neighbours' given poses agree with its own."

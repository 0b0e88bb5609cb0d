"""The graph that the poses imply."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.geometry import arccos_deg, in_plane, nearest_in_plane
from napari_graphwire.core.symmetry import into_asymmetric_unit
from napari_graphwire.graph.structures import Graph, Rewiring, Status, graph_from_pairs

NEAR_DEG, TURN_DEG = 15.0, 25.0  # a good edge's widest angle between views, and error in the plane
TRUSTED = 0.5
_SPARSE_MARGIN = 1.25  # on the angle within which evenly spread views have their neighbours
_BETTER_QUANTILE = 0.7  # particles above this quantile of trust may always confirm their edges


def near_deg(node_count: int, neighbors: int) -> float:
    """The widest angle of a good edge: `NEAR_DEG`, or more where true neighbours lie further."""
    return max(NEAR_DEG, _SPARSE_MARGIN * float(arccos_deg(np.array(1 - neighbors / node_count))))


def edge_geometry(
    graph: Graph, poses: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(edges,) degrees between the views, and the in-plane angle that the poses give.

    Both are for the symmetry mate that best agrees with the edge. NaN where a pose is NaN.
    """
    apart, angle = np.empty((2, graph.edge_count), np.float32)
    rotations = group.astype(poses.dtype)

    def fill(rows: slice) -> None:
        first, second, mirrored = (
            poses[graph.source[rows]],
            poses[graph.target[rows]],
            graph.mirrored[rows],
        )
        if len(group) > 1:
            claimed = in_plane(graph.angle[rows], mirrored).astype(poses.dtype) @ second
            relative = np.nan_to_num(claimed.transpose(0, 2, 1) @ first).reshape(-1, 9)
            second = second @ rotations[np.argmax(relative @ rotations.reshape(-1, 9).T, axis=1)]
        cosine = np.sum(first[:, 2] * second[:, 2], axis=1)
        apart[rows] = arccos_deg(np.where(mirrored, -cosine, cosine))
        angle[rows] = nearest_in_plane(first, second, mirrored)

    list(map_threads(fill, zip(blocks(graph.edge_count, 20_000))))
    return apart, angle


def borne_out(graph: Graph, apart: np.ndarray, angle: np.ndarray, limit_deg: float) -> np.ndarray:
    """(edges,) whether the poses confirm an edge: its views are near, and its angle is right.
    `apart` and `angle` are from `edge_geometry`.
    """
    turn_limit = np.radians(max(TURN_DEG, limit_deg))
    return (apart < limit_deg) & (np.cos(angle - graph.angle) > np.cos(turn_limit))


def pose_neighbors(
    poses: np.ndarray, members: np.ndarray, group: np.ndarray, neighbors: int, limit_deg: float
) -> Graph:
    """Join each of the `members` rows to its nearest views among them, within a limit."""
    own = into_asymmetric_unit(poses[members], group)
    mates = np.einsum("ni,sij->snj", own[:, 2], group).reshape(-1, 3)
    mates = np.concatenate([mates, -mates])
    reach = 2 * np.sin(np.radians(limit_deg) / 2)
    low, high = own[:, 2].min(axis=0) - reach, own[:, 2].max(axis=0) + reach
    nearby = np.flatnonzero(((mates > low) & (mates < high)).all(axis=1))
    tree, axes = KDTree(mates[nearby], balanced_tree=False), own[:, :2]

    def pairs(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        distance, found = tree.query(own[rows, 2], neighbors + 1, distance_upper_bound=reach)
        at, slot = np.nonzero(np.isfinite(distance))
        mirrored, mate, second = np.unravel_index(
            nearby[found[at, slot]], (2, len(group), len(own))
        )
        partner = axes[second] @ group[mate] if len(group) > 1 else axes[second]
        angle = nearest_in_plane(axes[rows[at]], partner, mirrored == 1).astype(np.float32)
        ends = (members[end].astype(np.int32) for end in (rows[at], second))
        return *ends, mirrored == 1, angle, -distance[at, slot].astype(np.float32)

    # Particles of like tilt go together, so that their parts of the tree stay in the cache.
    order = np.argsort(own[:, 2, 2], kind="stable")
    parts = map_threads(pairs, ((order[rows],) for rows in blocks(len(own), 2048)))
    graph = graph_from_pairs(len(poses), *map(np.concatenate, zip(*parts, strict=True)))
    return replace(graph, affinity=np.full(graph.edge_count, np.nan, np.float32))


class ViewIndex:
    """Finds the nearest of some (count, 3, 3) poses, up to symmetry and mirroring."""

    def __init__(self, poses: np.ndarray, group: np.ndarray) -> None:
        self.poses, self.group = poses, group
        mates = np.einsum("ni,sij->snj", poses[:, 2], group).reshape(-1, 3)
        self.tree = KDTree(np.concatenate([mates, -mates]))

    def mates(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(n,) the nearest rows, whether they are mirrored, and the (n, 3, 3) rotations of them."""
        return self._unravelled(self.tree.query(poses[:, 2])[1])

    def alignments(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(n,) the nearest rows, and the angles and flips that lay them onto `poses`."""
        row, mirrored, mates = self.mates(poses)
        return row, nearest_in_plane(poses, self.poses[row] @ mates, mirrored), mirrored

    def edges(
        self, poses: np.ndarray, rows: np.ndarray, own: np.ndarray, neighbors: int, limit_deg: float
    ) -> Graph:
        """From some `rows` of (count, 3, 3) poses to their nearest views, which are the `own`."""
        reach = 2 * np.sin(np.radians(limit_deg) / 2)
        distance, found = self.tree.query(poses[rows, 2], neighbors + 1, distance_upper_bound=reach)
        at, slot = np.nonzero(np.isfinite(distance))
        row, mirrored, mates = self._unravelled(found[at, slot])
        angle = nearest_in_plane(poses[rows[at], :2], self.poses[row, :2] @ mates, mirrored)
        return graph_from_pairs(
            len(poses), rows[at], own[row], mirrored, angle, -distance[at, slot]
        )

    def _unravelled(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mirrored, mate, row = np.unravel_index(found, (2, len(self.group), len(self.poses)))
        return row, mirrored == 1, self.group.astype(self.poses.dtype)[mate]


def brightness(trust: np.ndarray) -> np.ndarray:
    """(count,) how much of its denoised image a box shows: all of it, once it is trusted."""
    return np.minimum(trust / trust_needed(trust), 1) if trust.any() else trust


def trust_needed(trust: np.ndarray) -> float:
    """For one of a class's particles to confirm its edges."""
    better = np.quantile(trust[trust > 0], _BETTER_QUANTILE) if trust.any() else TRUSTED
    return float(min(TRUSTED, better))


def updated_from_poses(
    rewiring: Rewiring,
    poses: np.ndarray,
    classes: Iterable[tuple[np.ndarray, np.ndarray]],
    neighbors: int,
) -> Rewiring:
    """One more round, in which the poses of trusted particles confirm, cut and add edges.

    Each class is its (count,) trust, which is 0 outside it, and its group. No edge joins two.
    An added edge that the poses refute is forgotten. Where few particles reach `TRUSTED`, the
    better ones may still confirm their edges, but a new edge needs both poses to be right
    more likely than not.
    """
    graph = rewiring.graph
    good, angles, proposed = np.zeros(graph.edge_count, bool), graph.angle.copy(), []
    for trust, group in classes:
        if not trust.any():
            continue
        trusted = trust >= trust_needed(trust)
        limit = near_deg(int(trusted.sum()), neighbors)
        rows = np.flatnonzero(trusted[graph.source] & trusted[graph.target])
        inside = graph.select(rows)
        apart, angle = edge_geometry(inside, poses, group)
        confirmed = borne_out(inside, apart, angle, limit)
        good[rows[confirmed]], angles[rows[confirmed]] = True, angle[confirmed]
        if len(fitting := np.flatnonzero(trust >= TRUSTED)) >= 2:
            found = pose_neighbors(poses, fitting, group, neighbors, limit)
            proposed.append(found.select(trust[found.source] * trust[found.target] >= TRUSTED))
    was_added = rewiring.status == Status.ADDED
    status = np.where(was_added, Status.ADDED, np.where(good, Status.KEPT, Status.REMOVED))
    this_round = rewiring.round.max(initial=0) + 1
    rounds = np.where(status == rewiring.status, rewiring.round, this_round) * (
        status != Status.KEPT
    )
    rows = good | ~was_added
    graph = replace(graph, angle=angles).select(rows)
    judged = Rewiring(
        graph, rewiring.score[rows], status[rows].astype(np.int8), rounds[rows].astype(np.int32)
    )
    for found in proposed:
        judged = judged.with_added(found, this_round)
    return judged


def pairs_as_edges(pairs: np.ndarray, poses: np.ndarray, group: np.ndarray) -> Graph:
    """Edges between (n, 2) particles, aligned as well as their poses allow."""
    first, second = poses[pairs[:, 0]], poses[pairs[:, 1]]
    mates = second[:, None] @ group
    cosine = np.einsum("ni,nsi->ns", first[:, 2], mates[:, :, 2])
    best = np.arange(len(pairs)), np.abs(cosine).argmax(axis=1)
    mirrored = cosine[best] < 0
    angle = nearest_in_plane(first, mates[best], mirrored)
    return graph_from_pairs(len(poses), pairs[:, 0], pairs[:, 1], mirrored, angle, np.nan)

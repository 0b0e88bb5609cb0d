"""Sums over the short walks between an edge's ends, with the turns that they add up to.

Round a true triangle or square the in-plane angles cancel, so the walks between the ends of a good
edge agree with its angle and its mirror flag. Walks that use the edge itself are left out.
"""

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.lanes import (
    WIDTH,
    add_scaled,
    load_4,
    multiply,
    repeat,
    store,
    subtract,
)
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.transport import ANGLE_STEPS, Arcs, turn_table

WALK_FREQUENCIES = (1, 3)


@movable("edges")
def walk_sums(arcs: Arcs, weight: np.ndarray) -> np.ndarray:
    """(edges, 2, 6) sums over walks of two and of three steps, each the product of its weights.

    Columns: the walks that agree with the edge's mirror flag; the real and imaginary parts of
    their sum with exp(i k (angle - the edge's angle)), for both `WALK_FREQUENCIES`; the walks
    that disagree with the flag. `weight` has shape (edges,); edges of weight 0 carry no walk.
    """
    arc_weight = weight[arcs.edge].astype(np.float32)
    live = arc_weight > 0
    starts = np.concatenate([[0], np.cumsum(live)])[arcs.starts]
    code = (2 * arcs.origin + arcs.mirrored).astype(np.uint32)
    turns = turn_table(WALK_FREQUENCIES).transpose(0, 2, 1).reshape(ANGLE_STEPS, 4)
    turns = turns[:, [0, 1, 2, 3, 1, 0, 3, 2]]  # each cosine and sine, and then both swapped
    walkable = (starts, code[live], arcs.step[live], arc_weight[live])
    asked = (arcs.starts, code, arcs.step, arc_weight, arcs.edge)
    sums = np.zeros((len(weight), 2, 6), np.float32)
    jobs = (
        (arcs.tour[rows], np.zeros((-(-2 * len(arcs.tour) // WIDTH) * WIDTH, 5), np.float32))
        for rows in blocks(len(arcs.tour), 1000)
    )
    list(map_threads(_walk_sums, jobs, (walkable, asked, np.ascontiguousarray(turns), sums)))
    return sums


@kernel
def _walk_sums(
    nodes: np.ndarray,
    reached: np.ndarray,
    walkable: tuple,
    asked: tuple,
    turns: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`reached` takes the two-step walks from a node, by their end and whether they mirror."""
    starts, code, step, weight = walkable
    asked_starts, asked_code, asked_step, asked_weight, edge = asked
    wrap, one = np.int32(ANGLE_STEPS - 1), np.uint32(1)
    for i in nodes:
        for arc in range(starts[i], starts[i + 1]):
            middle, flip = code[arc] >> one, code[arc] & one
            sign, turned, carried = np.int32(1 - 2 * np.int32(flip)), step[arc], weight[arc]
            for onward in range(np.uint64(starts[middle]), np.uint64(starts[middle + one])):
                end = code[onward] ^ flip
                t = np.uint32((turned + sign * step[onward]) & wrap)
                w = carried * weight[onward]
                reached[end, 0] += w
                turn = 5 * np.int64(end) + 1
                store(reached, turn, add_scaled(load_4(reached, turn), load_4(turns, 8 * t), w))
        for c in range(5):  # there and back
            reached[2 * i, c] = reached[2 * i + 1, c] = 0

        for arc in range(asked_starts[i], asked_starts[i + 1]):
            end = asked_code[arc]
            j, flip = end >> one, end & one
            if j < i:
                continue
            out, t = sums[edge[arc]], np.uint32(asked_step[arc])
            out[0, 0], out[0, 5] = reached[end, 0], reached[end ^ one, 0]
            for c in range(0, 4, 2):
                x, y = reached[end, 1 + c], reached[end, 2 + c]
                out[0, 1 + c] = x * turns[t, c] + y * turns[t, c + 1]
                out[0, 2 + c] = y * turns[t, c] - x * turns[t, c + 1]
            sign, turned = np.int32(1 - 2 * np.int32(flip)), asked_step[arc]
            agree = other = square = np.float32(0)
            straight = crossed = subtract(load_4(turns, 0), load_4(turns, 0))
            for back in range(np.uint64(starts[j]), np.uint64(starts[j + one])):
                via, w = code[back] ^ flip, weight[back]
                t = np.uint32((turned + sign * step[back]) & wrap)
                agree += w * reached[via, 0]
                other += w * reached[via ^ one, 0]
                there = load_4(reached, 5 * np.int64(via) + 1)
                straight = add_scaled(straight, multiply(there, load_4(turns, 8 * t)), w)
                crossed = add_scaled(crossed, multiply(there, load_4(turns, 8 * t + 4)), w)
                square += w * w
            store(out, 7, straight)
            x1, x2 = out[1, 1] + out[1, 2], out[1, 3] + out[1, 4]
            store(out, 7, crossed)
            y1, y2 = out[1, 2] - out[1, 1], out[1, 4] - out[1, 3]
            own = asked_weight[arc]
            over_edge = own * (square - own * own)  # i, j, a neighbour of j, and j again
            out[1, 0], out[1, 1], out[1, 3] = agree - over_edge, x1 - over_edge, x2 - over_edge
            out[1, 2], out[1, 4], out[1, 5] = y1, y2, other

        if len(reached) < 60_000:
            for at in range(0, reached.size, WIDTH):
                store(reached, at, repeat(0))
        else:
            for arc in range(starts[i], starts[i + 1]):
                middle, flip = code[arc] >> one, code[arc] & one
                for onward in range(starts[middle], starts[middle + one]):
                    for c in range(5):
                        reached[code[onward] ^ flip, c] = 0

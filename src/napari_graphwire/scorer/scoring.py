"""Score edges with a trained Walk Pooling network. On the CPU that needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.scorer.features import EDGE_FEATURES, NODE_FEATURES, SignalGraph
from napari_graphwire.scorer.inputs import (
    ARC_INPUTS,
    CLIPPED_AT,
    FORMAT_1_INPUTS,
    FORMAT_2_INPUTS,
    INPUTS,
    LayerInput,
    proposal_input,
    weighted_means,
)
from napari_graphwire.scorer.weight_files import damaged, load_weights

KIND = "default"
Weights = Mapping[str, np.ndarray]
"""One layer's, under the names that `walk_pooling.Layer` gives them."""
_SHIPPED = Path(__file__).with_name("default.safetensors")
_ARCS_AT_ONCE, _EDGES_AT_ONCE = 16_384, 2048


@dataclass(frozen=True, eq=False)
class Scorer:
    layers: list[Weights]
    proposals: Weights

    def score(self, data: SignalGraph, progress: Progress = silent) -> np.ndarray:
        """(edges,) probabilities for a nearest-neighbour graph."""
        weight = np.ones(data.graph.edge_count, np.float32)
        for index, layer in enumerate(self.layers):
            progress("Scoring edges", index / len(self.layers))
            weight = weigh(layer, LayerInput(data, weight))
        return weight

    def score_proposed(self, data: SignalGraph, known: np.ndarray) -> np.ndarray:
        """Probabilities for the edges after the first `len(known)`, which have those weights."""
        return weigh(self.proposals, proposal_input(data, known), len(known))


@movable("network")
def weigh(layer: Weights, features: LayerInput, start: int = 0) -> np.ndarray:
    """(edges - start,) probabilities from one layer."""
    heard = _heard(layer, features)

    def block(rows: slice) -> np.ndarray:
        rows = slice(start + rows.start, start + rows.stop)
        first, second = (heard[end[rows]] for end in features.ends)
        values = _standardised(layer, features.rows(rows))
        values = np.hstack([values, np.minimum(first, second), np.maximum(first, second)])
        for name in ("perceptron.0", "perceptron.2"):
            values = _silu(_linear(layer, name, values))
        return _sigmoid(_linear(layer, "perceptron.4", values)[:, 0])

    parts = map_threads(block, zip(blocks(len(features.edges) - start, _EDGES_AT_ONCE)))
    return np.concatenate([np.zeros(0, np.float32), *parts])


def _heard(layer: Weights, features: LayerInput) -> np.ndarray:
    """(nodes, messages): each node's weighted mean of the messages that reach it.

    A message starts as a sum of its edge's part and its node's, so each part is made only once.
    """
    arcs, count = features.arcs, len(features.nodes)
    if (writer := layer.get("passing.writer.weight")) is None:
        return np.zeros((count, 0), np.float32)

    def of_edges(rows: slice) -> np.ndarray:
        return _standardised(layer, features.edges[rows]) @ writer[:, :EDGE_FEATURES].T

    by_edge = np.concatenate(list(map_threads(of_edges, zip(blocks(len(features.edges), 8192)))))
    own = _standardised(layer, features.nodes[:, :NODE_FEATURES], EDGE_FEATURES)
    by_node = own @ writer[:, EDGE_FEATURES:].T + layer["passing.writer.bias"]
    weight = np.ascontiguousarray(features.edges[:, 0])

    def hear(nodes: slice) -> np.ndarray:
        starts = arcs.starts[nodes.start : nodes.stop + 1]
        edge, origin = (column[starts[0] : starts[-1]] for column in (arcs.edge, arcs.origin))
        written = by_edge.take(edge, axis=0) + by_node.take(origin, axis=0)
        attention = weight[edge] * _sigmoid(written[:, -1])
        entries = attention, np.arange(len(edge)), starts - starts[0]
        return weighted_means(entries, _silu(written))[:, :-1]

    size = max(1, _ARCS_AT_ONCE * count // (len(arcs.edge) + 1))
    return np.concatenate(list(map_threads(hear, zip(blocks(count, size)))))


def _standardised(layer: Weights, values: np.ndarray, first_column: int = 0) -> np.ndarray:
    mean, spread = (layer[name][first_column:][: values.shape[1]] for name in ("mean", "spread"))
    values = values[:, : len(mean)] - mean
    values *= 1 / spread
    return np.clip(values, -CLIPPED_AT, CLIPPED_AT, out=values)


def _linear(layer: Weights, name: str, values: np.ndarray) -> np.ndarray:
    result = values @ layer[f"{name}.weight"].T
    result += layer[f"{name}.bias"]
    return result


def _sigmoid(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-values))


def _silu(values: np.ndarray) -> np.ndarray:
    """In place: x / (1 + exp(-x)), which is h + h tanh(h) for half of x."""
    values *= 0.5
    values += values * np.tanh(values)
    return values


def load_scorer(path: Path | None = None) -> Scorer:
    """The scorer in a file, or the shipped one."""
    path = path or _SHIPPED
    _, config, arrays = load_weights(path, KIND)
    match {"messages": 0} | config:  # format 1 knew no learned messages
        case {"depth": int(depth), "width": int(width), "messages": int(messages)} if (
            0 < depth <= 16 and 0 < width <= 1024 and 0 <= messages <= 1024
        ):
            names = [*(f"layers.{index}" for index in range(depth)), "proposals"]
            inputs = config.get("inputs", FORMAT_2_INPUTS if messages else FORMAT_1_INPUTS)
            if inputs not in (FORMAT_1_INPUTS, FORMAT_2_INPUTS, INPUTS):
                raise damaged(path, "its number of inputs is unknown")
            shapes = _shapes(inputs, width, messages)
            wanted = {f"{name}.{key}": shape for name in names for key, shape in shapes.items()}
            if wanted != {key: array.shape for key, array in arrays.items()}:
                raise damaged(path, "its weights do not match its settings")
            *layers, proposals = (
                {key: arrays[f"{name}.{key}"] for key in shapes} for name in names
            )
            return Scorer(list(layers), proposals)
    raise damaged(path, "its depth or width is missing or out of range")


def _shapes(inputs: int, width: int, messages: int) -> dict[str, tuple[int, ...]]:
    linear = {"passing.writer": (messages + 1, ARC_INPUTS)} if messages else {}
    linear["perceptron.0"] = width, inputs + 2 * messages
    linear |= {"perceptron.2": (width, width), "perceptron.4": (1, width)}
    shapes: dict[str, tuple[int, ...]] = {"mean": (inputs,), "spread": (inputs,)}
    for name, shape in linear.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    return shapes

"""Scorer files: safetensors, with the scorer's kind and settings in the header."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic import atomic_path

FORMAT_VERSION = 3
_HEADER_KEY = "napari-graphwire"
_REMEDY = "Use the shipped scorer, or make a new file with `graphwire train`."


def refuse_output(path: Path) -> None:
    """Before the training, and not after it."""
    if path.suffix != ".safetensors" or not path.parent.is_dir():
        raise GraphwireError(
            f"Cannot save a scorer as {path}. Name a .safetensors file in a folder that exists."
        )


def save_weights(path: Path, kind: str, config: dict[str, Any], tensors: Mapping[str, Any]) -> None:
    """Write a scorer for the method `kind`. `config` must be plain JSON data."""
    header = json.dumps({"format": FORMAT_VERSION, "kind": kind, "config": config}, sort_keys=True)
    dense = {name: tensor.detach().cpu().contiguous().numpy() for name, tensor in tensors.items()}
    with atomic_path(Path(path)) as partial:
        partial.write_bytes(safetensors.numpy.save(dense, {_HEADER_KEY: header}))


def load_weights(
    path: Path, expected_kind: str | None = None
) -> tuple[str, dict[str, Any], dict[str, np.ndarray]]:
    """The kind, settings and weights of a scorer file. Another kind than expected is an error."""
    if not Path(path).is_file():
        raise GraphwireError(f"There is no scorer file at {path}. {_REMEDY}")
    try:
        with safetensors.safe_open(path, "np") as file:
            header = (file.metadata() or {}).get(_HEADER_KEY)
            if header is None:
                raise GraphwireError(f"{path} holds another program's weights. {_REMEDY}")
            kind, config = _parse_header(path, header)
            tensors = {name: file.get_tensor(name).astype(np.float32) for name in list(file.keys())}
    except (OSError, TypeError, safetensors.SafetensorError) as error:
        raise damaged(path, f"it cannot be read as safetensors ({error})") from None
    if expected_kind not in (None, kind):
        raise GraphwireError(
            f"{path} is a scorer for the {kind!r} method, and the method is {expected_kind!r}. "
            "Change the method, or choose another scorer."
        )
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise damaged(path, "some weights are not finite")
    return kind, config, tensors


def damaged(path: Path, cause: str) -> GraphwireError:
    return GraphwireError(f"The scorer file {path} is damaged: {cause}. {_REMEDY}")


def _parse_header(path: Path, text: str) -> tuple[str, dict[str, Any]]:
    try:
        header = json.loads(text)
    except ValueError:
        header = None
    match header:
        case {"format": int(version)} if version > FORMAT_VERSION:
            raise GraphwireError(
                f"{path} was written by a newer napari-graphwire. Upgrade to use this scorer."
            )
        case {"format": int(), "kind": str(kind), "config": dict(config)}:
            return kind, config
    raise damaged(path, "its settings cannot be read")

import json

import pytest
import safetensors.torch
import torch

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.scorer.weight_files import load_weights, save_weights

TENSORS = {"weight": torch.arange(6.0).reshape(2, 3).T}


@pytest.fixture
def path(tmp_path):
    save_weights(tmp_path / "scorer.safetensors", "paper", {"hops": 2}, TENSORS)
    return tmp_path / "scorer.safetensors"


def with_header(text):
    return lambda path: safetensors.torch.save_file({}, path, {"napari-graphwire": text})


def test_round_trip(path):
    kind, config, tensors = load_weights(path)
    assert (kind, config) == ("paper", {"hops": 2})
    assert torch.equal(torch.from_numpy(tensors["weight"]), TENSORS["weight"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "no scorer file"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4]), "damaged"),
        (lambda path: torch.save(TENSORS, path), "cannot be read as safetensors"),
        (lambda path: safetensors.torch.save_file({"a": torch.ones(1)}, path), "another program"),
        (with_header("[1"), "settings cannot be read"),
        (with_header(json.dumps({"format": 99})), "newer napari-graphwire"),
        (lambda path: save_weights(path, "default", {}, TENSORS), "for the 'default' method"),
        (lambda path: save_weights(path, "paper", {}, {"a": torch.ones(1) / 0}), "not finite"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(path, spoil, message):
    spoil(path)
    with pytest.raises(GraphwireError, match=message) as error:
        load_weights(path, "paper")
    assert path.name in str(error.value)

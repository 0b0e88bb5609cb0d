import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.results.saved_picks import SUFFIX, read_picking

SAVED = Path(__file__).with_name("saved") / f"format-1{SUFFIX}"


def contents(path):
    with np.load(path) as arrays:
        return json.loads(arrays["header"].tobytes()), arrays["picks"]


def test_they_open_beside_their_moved_micrographs(tmp_path):
    (tmp_path / "result/picking").mkdir(parents=True)
    (tmp_path / "a.mrc").touch()
    path = shutil.copy(SAVED, tmp_path / "result/picking")
    picking = read_picking(Path(path))
    assert picking.micrographs.paths[0] == tmp_path / "a.mrc"
    assert [picking.state(index) for index in range(3)] == ["used", "excluded", "set aside"]
    first, second, _ = picking.stamps
    assert picking.decisions == PickDecisions({second}, {(first, 300, 200)}, {(first, 50, 60)})
    assert picking.picks(0).tolist() == [[150, 90], [300, 200]]
    assert picking.ctf.defocus_v_angstrom[:2].tolist() == [14000, 19000]
    assert (picking.blob, picking.diameter) == (Blob(120, 0.7, True, 9), 138)
    assert (picking.picker, picking.template_resolution, picking.map_diameter) == ("map", 25, 140)


@pytest.mark.parametrize("is_white", [False, True])
@pytest.mark.parametrize(
    "change",
    [{}, {"picker": "coordinates", "coordinates": [], "blob": None, "given_diameter": 138}],
)
def test_their_contrast_and_the_users_own_picks_stay_whole(tmp_path, change, is_white):
    header, picks = contents(SAVED)
    text = json.dumps(header | change | {"is_white": is_white}).encode()
    np.savez(tmp_path / "a.npz", header=np.frombuffer(text, np.uint8), picks=picks)
    picking = read_picking(tmp_path / "a.npz")
    assert picking.is_picked and picking.diameter == 138
    assert picking.is_white == picking.blob.is_white == is_white


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"format": 2}, int, "newer"),
        ({"counts": [1, 1, 0]}, int, "damaged"),
        ({"stamps": []}, int, "damaged"),
        ({"ctf": 1}, int, "damaged"),
        ({}, object, "damaged"),  # It is pickled, and unpickling could run code.
    ],
)
def test_newer_damaged_and_pickled_files_are_refused(tmp_path, change, kind, words):
    header, picks = contents(SAVED)
    text = np.frombuffer(json.dumps(header | change).encode(), np.uint8)
    np.savez(tmp_path / "a.npz", header=text, picks=picks.astype(kind))
    with pytest.raises(GraphwireError, match=words):
        read_picking(tmp_path / "a.npz")

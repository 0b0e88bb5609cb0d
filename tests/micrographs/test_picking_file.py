import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.picking import PickDecisions
from napari_graphwire.micrographs.picking_file import FORMAT, SUFFIX, read_picking, write_picking

SAVED = Path(__file__).with_name("saved")


def contents(path):
    with np.load(path) as arrays:
        return json.loads(arrays["header"].tobytes()), arrays["picks"]


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_format_opens_beside_its_moved_micrographs(version, tmp_path):
    (tmp_path / "result/picking").mkdir(parents=True)
    (tmp_path / "a.mrc").touch()
    path = shutil.copy(SAVED / f"format-{version}{SUFFIX}", tmp_path / "result/picking")
    picking = read_picking(Path(path))
    assert picking.micrographs.paths[0] == tmp_path / "a.mrc"
    assert [picking.state(index) for index in range(3)] == ["used", "excluded", "set aside"]
    assert picking.decisions == PickDecisions({1}, {(0, 300, 200)}, {(0, 50, 60)})
    assert picking.picks(0).tolist() == [[150, 90], [300, 200]]
    assert picking.ctf.defocus_v_angstrom[:2].tolist() == [14000, 19000]
    assert (picking.blob, picking.diameter) == (Blob(120, 0.7, True, 9), 138)
    assert (picking.picker, picking.template_resolution, picking.map_diameter) == ("map", 25, 140)


def test_what_is_written_now_is_the_latest_format(tmp_path):
    saved, again = SAVED / f"format-{FORMAT}{SUFFIX}", tmp_path / f"again{SUFFIX}"
    write_picking(again, read_picking(saved))
    (before, picks), (after, same) = contents(saved), contents(again)
    paths = dict.fromkeys(["folder", "paths", "sources"])
    assert before | paths == after | paths and np.array_equal(picks, same)


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"format": FORMAT + 1}, int, "newer"),
        ({"counts": [1, 1, 0]}, int, "damaged"),
        ({"stamps": []}, int, "damaged"),
        ({"ctf": 1}, int, "damaged"),
        ({}, object, "damaged"),  # It is pickled, and unpickling could run code.
    ],
)
def test_newer_damaged_and_pickled_files_are_refused(tmp_path, change, kind, words):
    header, picks = contents(SAVED / f"format-{FORMAT}{SUFFIX}")
    text = np.frombuffer(json.dumps(header | change).encode(), np.uint8)
    np.savez(tmp_path / "a.npz", header=text, picks=picks.astype(kind))
    with pytest.raises(GraphwireError, match=words):
        read_picking(tmp_path / "a.npz")

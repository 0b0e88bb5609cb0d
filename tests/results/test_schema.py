import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from napari_graphwire.results.codecs import NUMBER, record
from napari_graphwire.results.folder import MANIFEST, read_manifest
from napari_graphwire.results.loading import run_in
from napari_graphwire.results.migrations import FORMAT_VERSION
from napari_graphwire.results.schema import saved_form
from napari_graphwire.results.store import Store


@pytest.mark.parametrize("ending", ["", "-micrographs/result"])
def test_the_present_format_is_written_exactly_as_its_fixture_has_it(tmp_path, ending):
    folder = Path(__file__).parent / f"format-{FORMAT_VERSION}{ending}"
    manifest = read_manifest(folder, MANIFEST)
    written = saved_form(run_in(folder, manifest), Store(tmp_path))
    assert json.dumps(written) == json.dumps(manifest["run"])


def test_a_renamed_field_keeps_its_saved_key(tmp_path):
    @dataclass
    class Renamed:
        width_px: float

    codec, store = record(Renamed, width=("width_px", NUMBER)), Store(tmp_path)
    assert codec.load({"width": 3.5}, store) == Renamed(3.5)
    assert codec.save(Renamed(np.inf), store) == {"width": "inf"}

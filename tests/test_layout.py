from collections import Counter
from pathlib import Path

import napari_graphwire as gw
from napari_graphwire.pipeline.settings import STEPS


def test_no_two_source_files_share_a_name():
    names = Counter(path.name for path in Path(gw.__file__).parent.rglob("[a-z]*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_step_has_its_file():
    steps = Path(gw.__file__).parent / "pipeline" / "steps"
    assert all((steps / f"{step}.py").is_file() for step in STEPS)

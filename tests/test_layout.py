from pathlib import Path

import napari_graphwire as gw
from napari_graphwire.pipeline.settings import STEPS


def test_each_step_has_its_file():
    steps = Path(gw.__file__).parent / "pipeline" / "steps"
    assert all((steps / f"{step}.py").is_file() for step in STEPS)

import re
import runpy
import subprocess
import sys
from pathlib import Path

import mrcfile
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_rewiring_recovers_the_angles_of_a_tomogram(tmp_path):
    errors = runpy.run_path(str(EXAMPLES / "tomography.py"))["main"](tmp_path / "out.png")
    assert errors["before"] > 20
    assert errors["after"] < 5
    assert (tmp_path / "out.png").is_file()


@pytest.mark.slow
def test_aspire_averages_rewired_lists(tmp_path):
    command = [sys.executable, EXAMPLES / "aspire_averages.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    before, after = map(float, re.search(rb"([\d.]+)% before.* ([\d.]+)% after", printed).groups())
    assert after < 0.7 * before
    assert mrcfile.read(tmp_path / "averages.mrcs").shape == (16, 24, 24)

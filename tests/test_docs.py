"""The manual's examples.

Python blocks run unless `<!-- not run: why -->` precedes them. Every `graphwire` line in a shell
block must parse, and runs too if `<!-- run -->` precedes the block.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from napari_graphwire.cli import main
from napari_graphwire.cli.parser import build_parser
from napari_graphwire.pipeline.settings import Settings

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*?) -->\n+)?```(\w*)\n((?s:.*?))^```", re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    assert main(["simulate", "-o", str(folder), "--count=500", "--box=24", "--snr=0.5"]) == 0
    (folder / "truth" / "volume.mrc").rename(folder / "map.mrc")
    return folder


@each_page
def test_examples(page, data, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(data, tmp_path / "work"))
    names = {"__name__": "__main__"}
    for mark, language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            code = compile(text, page.name, "exec")
            if not mark.startswith("not run"):
                exec(code, names)
        elif language in ("sh", "bash"):
            for line in re.findall(r"^graphwire (.*)", text.replace("\\\n", ""), re.MULTILINE):
                words = shlex.split(line, comments=True)
                if mark == "run":
                    assert main(words) == 0, line
                elif "--help" not in words:
                    assert build_parser().parse_args(words).command == words[0]


@each_page
def test_links_resolve(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_setting_is_in_the_reference():
    text = (ROOT / "docs" / "cli-and-api.md").read_text("utf-8").replace("--no-", "--")
    assert [
        name for name in Settings.model_fields if f"--{name.replace('_', '-')}" not in text
    ] == []

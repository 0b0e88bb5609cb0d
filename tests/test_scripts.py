import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
HUB, REPOSITORY = ROOT / "scripts" / "hub_readme.py", "https://example.org/lab/plugin"


def test_links_become_absolute_but_code_and_other_sites_stay():
    absolute = runpy.run_path(str(HUB))["with_absolute_links"]
    same = "[x](https://example.org) [y](mailto:a@example.org) `a[0](b)`\n```\nc[1](d)\n```\n"
    assert absolute(same + "![`a`](docs/a.gif) [b](./b.md#c) [d](#e)", REPOSITORY, "v1") == (
        f"{same}![`a`]({REPOSITORY}/raw/v1/docs/a.gif) [b]({REPOSITORY}/blob/v1/b.md#c) "
        f"[d]({REPOSITORY}/blob/v1/README.md#e)"
    )


def test_the_release_gets_a_readme_without_relative_links_and_the_projects_addresses(tmp_path):
    for name in ("README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, HUB, REPOSITORY, "v1"], cwd=tmp_path, check=True)
    links = re.findall(r"\]\(([^)#]+)", (tmp_path / "README.md").read_text("utf-8"))
    own = [link.partition("/v1/")[2] for link in links if link.startswith(REPOSITORY)]
    assert len(own) > 10 and all((ROOT / path).exists() for path in own)
    assert all(link.startswith("https://") for link in links)
    project = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]
    assert project["urls"]["Source Code"] == REPOSITORY
    workflow = (ROOT / ".github/workflows/publish.yml").read_text()
    assert workflow.index(HUB.name) < workflow.index("python -m build")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has CUDA in its default build")
@pytest.mark.parametrize("has_gpu", [False, True])
def test_setup_asks_for_the_cpu_build_of_torch_unless_there_is_a_gpu(tmp_path, has_gpu):
    """Stand-ins record what would be installed. The usual index has no CPU build."""
    stand_ins = {
        "python": f'echo "$*" >>{tmp_path}/calls; [[ $* != *"pip show"* && $* != *deps\\ torch* ]]',
        "nvidia-smi": f"exit {int(not has_gpu)}",
        "uname": "echo Linux x86_64",
        "dpkg-query": "echo install ok installed",
        "activate": "true",
    }
    (tmp_path / "bin").mkdir()
    for name, text in stand_ins.items():
        (tmp_path / "bin" / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    env = os.environ | {"GRAPHWIRE_VENV": str(tmp_path)}
    env["PATH"] = f"{tmp_path}/bin:{env['PATH']}"
    subprocess.run(["bash", "-e", ROOT / "scripts/setup.sh", "qt"], env=env, check=True)
    *earlier, package = (c for c in (tmp_path / "calls").read_text().splitlines() if "install" in c)
    assert package.endswith("[qt]")
    assert ["whl/cpu torch==" in call for call in earlier] == ([] if has_gpu else [False, True])

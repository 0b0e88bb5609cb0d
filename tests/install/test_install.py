"""The package as a stranger gets it: built, installed outside the checkout, and used."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest
from packaging.requirements import Requirement

pytestmark = [
    pytest.mark.install,
    pytest.mark.skipif(sys.platform != "linux", reason="these checks need Xvfb"),
]

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "src" / "napari_graphwire"
# Numbered apart from the display of the other tests, which may be starting at the same moment.
XVFB = ["xvfb-run", "-a", "-n", "150", "-s", "-screen 0 1600x1000x24"]
CACHES = {".cache", ".config", ".local"}


def call(*words, cwd, **variables):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "PYTHONPATH", "QT_API", "PYTEST_QT_API", "XDG_")
    env = {k: v for k, v in os.environ.items() if not k.startswith(hidden)} | variables
    done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}\n{done.stdout[-8000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def pip_install(environment, *words):
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python", "install"]
    call(*pip, "-q", "--no-compile", "-c", ROOT / "constraints.txt", *words, cwd=environment)


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """The sdist, and the wheel built from it."""
    folder = tmp_path_factory.mktemp("dist")
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "graphwire-sample")
    source = shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=leftovers)
    call(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def environment(dist, tmp_path_factory):
    """The wheel and its base dependencies. The tests below add to it, in their order."""
    folder = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder)
    pip_install(folder, dist[1])
    yield folder
    shutil.rmtree(folder)


def check_main_job(environment, folder):
    """Run the sample from a read-only folder, and look for stray files."""
    work, home, temporary = (folder / name for name in ("work", "home", "tmp"))
    for path in (work, home, temporary):
        path.mkdir()
    work.chmod(0o555)
    # Root ignores permissions unless it gives up that right.
    limited = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    graphwire = [*limited * (os.geteuid() == 0), environment / "bin/graphwire"]
    said = call(*graphwire, "view", "--sample", cwd=work, HOME=str(home), TMPDIR=str(temporary))
    assert not list(work.iterdir())
    assert {path.name for path in home.iterdir()} <= CACHES
    # Importing torch-geometric makes PyTorch's own, empty cache folder.
    (result,) = (path for path in temporary.iterdir() if not path.name.startswith("torchinductor_"))
    assert str(result) in said
    assert json.loads((result / "summary.json").read_text())["reliable"]
    assert (result / "volume.mrc").is_file()


def test_wheel_and_sdist_hold_the_manifest_the_weights_and_every_module(dist):
    weights = list(PACKAGE.rglob("*.safetensors"))
    assert weights
    files = [PACKAGE / "napari.yaml", PACKAGE / "py.typed", *weights, *PACKAGE.rglob("*.py")]
    files.append(PACKAGE / "__init__.pyi")
    wanted = {path.relative_to(PACKAGE.parent).as_posix() for path in files}
    with tarfile.open(dist[0]) as sdist, zipfile.ZipFile(dist[1]) as wheel:
        assert wanted <= {name.partition("/src/")[2] for name in sdist.getnames()}
        assert wanted == {name for name in wheel.namelist() if ".dist-info/" not in name}


def test_metadata_is_what_the_napari_hub_reads(dist):
    with zipfile.ZipFile(dist[1]) as wheel:
        info = {name.partition(".dist-info/")[2]: wheel.read(name) for name in wheel.namelist()}
    metadata = message_from_bytes(info["METADATA"])
    assert "Framework :: napari" in metadata.get_all("Classifier")
    assert metadata["License-Expression"] == "GPL-3.0-only"
    assert metadata["Description-Content-Type"] == "text/markdown"
    assert b"GNU GENERAL PUBLIC LICENSE" in info["licenses/LICENSE"]
    assert b"[napari.manifest]" in info["entry_points.txt"]
    assert f"version: {metadata['Version']}\n" in (ROOT / "CITATION.cff").read_text()
    base = [r for r in map(Requirement, metadata.get_all("Requires-Dist")) if not r.marker]
    assert not [r for r in base if r.extras or r.name.lower().startswith(("pyqt5", "pyqt6", "pys"))]


def test_the_wheel_runs_the_main_job_without_qt(environment, tmp_path):
    check_main_job(environment, tmp_path)


def test_the_wheel_is_a_valid_plugin_and_passes_the_ui_tests_on_pyside6(environment, tmp_path):
    pip_install(environment, "napari[pyside6]", "pytest", "pytest-qt", "hypothesis", "starfile")
    python = environment / "bin/python"
    where = "import qtpy, napari_graphwire as g; print(qtpy.API_NAME, g.__file__)"
    assert call(python, "-c", where, cwd=tmp_path).startswith(f"PySide6 {environment}")
    (manifest,) = environment.glob("lib/*/site-packages/napari_graphwire/napari.yaml")
    npe2 = environment / "bin/npe2"
    assert "valid!" in call(*XVFB, npe2, "validate", "--imports", manifest, cwd=tmp_path)
    tests = ["-m", "pytest", "-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'ui'}"]
    # Between them these open every panel. The other files add minutes of computing.
    files = [ROOT / "tests/ui" / name for name in ("test_contributions.py", "test_gestures.py")]
    tests += ["-k", "(contributions and not toy and not real_files) or clicking or keys or tooltip"]
    assert " passed" in call(*XVFB, python, *tests, *files, cwd=tmp_path)


def test_a_git_url_runs_the_main_job(environment, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    pip_install(environment, "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    (origin,) = environment.glob("lib/*/site-packages/napari_graphwire-*/direct_url.json")
    assert json.loads(origin.read_text())["vcs_info"]["vcs"] == "git"
    check_main_job(environment, tmp_path)

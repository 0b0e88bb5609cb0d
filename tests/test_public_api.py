"""Names, arguments and flags are frozen: they may be added to, and never changed or removed."""

import inspect
import re
import subprocess
import sys

import pytest

import napari_graphwire as gw
from napari_graphwire.cli import main

CLASSES = (
    "Cancelled Ctf Decisions GraphwireError MapLook Particles Rewired Run Settings "
    "SimulationSettings TrainingSettings"
)
FUNCTIONS = {
    "compare_runs": "folders path overwrite=",
    "export_figures": "run folder format= overwrite= progress= look=",
    "export_map": "run path kind= overwrite= axes= state=",
    "export_movie": "run path through= overwrite= progress= look=",
    "export_picture": "run path look= state= overwrite= progress=",
    "export_particles": "run path rows= overwrite= poses= subunit_class=",
    "load_run": "path",
    "read_particles": "source datadir=",
    "rewire_graph": "graph prior * threshold= seed= progress=",
    "rewire_neighbors": "classes reflections * prior= threshold= seed= progress=",
    "run_job": "source output= * datadir= voltage= cs= amplitude_contrast= coordinates= "
    "exclude_micrographs= exclude_above= exclude_below= refine_ctf= keep= cut= exclude= keep_2d= "
    "exclude_2d= after= back_to= watch= idle= overwrite= progress= on_step= on_news= settings",
    "run_step": "run step progress=",
    "sample_particles": "progress=",
    "save_run": "run folder overwrite= progress=",
    "select_particles": "run min_trust= direction= radius_deg= classes_2d= class_number= "
    "min_support= within=",
    "simulate_particles": "volume settings voxel_size= progress= shares=",
    "train_scorer": "settings output on_loss= progress=",
    "varying_places": "run",
    "tune_scorer": "run output epochs= seed= on_loss= progress=",
}
LOOK = "level sharpened no-sharpened dust no-dust coloring clip view centre width"
FLAGS = {
    "run": """output overwrite datadir keep cut exclude contrast method neighbors scorer threshold
        symmetry refine no-refine flip-hand no-flip-hand pixel-size phase-flipped no-phase-flipped
        diameter working-box subset first-graph frequencies seed trusted reference device
        scheduler keep-2d exclude-2d classes map-box b-factor unflipped no-unflipped defocus-scale
        phase-shift-radians no-phase-shift-radians threads after back-to poses model
        voltage cs amplitude-contrast coordinates exclude-micrographs motion no-motion
        motion-class refine-ctf coordinate-scale flip-coordinates min-pick-score exclude-above
        exclude-below watch idle forecast no-forecast target-resolution mask mask-ball
        mask-chains""",
    "places": "",
    "compare": "output overwrite",
    "view": "sample",
    "info": "datadir json pixel-size voltage cs amplitude-contrast coordinates",
    "export": "output overwrite min-trust direction radius classes-2d class map axes poses "
    f"min-support state within through {LOOK}",
    "figures": f"output overwrite format {LOOK}",
    "simulate": """output overwrite count snr box ctf no-ctf colored-noise no-colored-noise shift
        contrast-spread preferred junk phase-shift-deg hot-pixels seed structured-junk
        no-structured-junk crowding ice-noise shares swing side-views""",
    "train": "output overwrite method map graphs epochs neighbors hops seed run symmetry",
    "rewire": "output overwrite prior threshold seed",
    "reproduce": "output overwrite quick trusted seed",
}


def test_public_names():
    assert sorted(gw.__all__) == sorted([*CLASSES.split(), *FUNCTIONS])
    assert all(inspect.isclass(getattr(gw, name)) for name in CLASSES.split())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments(name):
    parameters = inspect.signature(getattr(gw, name)).parameters.values()
    words = [p.name + "=" * (p.default is not p.empty) for p in parameters]
    kinds = [p.kind for p in parameters]
    if inspect.Parameter.KEYWORD_ONLY in kinds:
        words.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    assert " ".join(words) == FUNCTIONS[name]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    flags = set(re.findall(r"--([a-z0-9-]+)", capsys.readouterr().out))
    assert flags == {"help", *FLAGS[command].split()}


def test_importing_and_asking_for_help_load_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "napari_graphwire", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in FLAGS)
    loaded = set(re.findall(r"\|\s+(\w+)$", done.stderr, re.MULTILINE))
    assert "napari_graphwire" in loaded
    assert not loaded & {"torch", "pandas", "scipy", "numpy", "numba", "qtpy", "napari", "aspire"}

"""Bring the manifest of an earlier format up to the present one, in memory."""

from collections.abc import Callable
from typing import Any

Manifest = dict[str, Any]
MIGRATED = "migrated_from"  # a key that is only ever in memory


def _from_format_1(run: dict[str, Any]) -> None:
    """Format 1 had one pass and one radius. Its half maps shared six cycles across the particle."""
    prepared, orientation = run.get("prepared"), run.get("orientation")
    if prepared:
        prepared |= {"rings": {}, "left_out": None}
    if prepared and orientation:
        box = min(run["particles"]["images"]["shape"][-1], run["settings"]["working_box"])
        last_shell = (box - 1) // 2
        shared = max(2, round(0.6 * min(last_shell, round(5 * box / prepared["radius"]))))
        independent = run["settings"]["method"] == "default" and run["settings"]["refine"]
        orientation["radius"] = prepared["radius"]
        orientation["shared_shell"] = shared if independent else last_shell


def _from_format_2(run: dict[str, Any]) -> None:
    """Format 2 had no subset, 2D classes or half maps, and looked for no symmetry or mixture."""
    run["classes_2d"] = run["extension"] = None
    if run.get("prepared"):
        run["prepared"] |= {"first_copy": None, "subset": None}
    if run.get("orientation"):
        imposed = run["settings"]["symmetry"]
        run["orientation"] |= {"symmetry": imposed, "symmetry_found": None, "symmetry_support": {}}
        run["orientation"] |= {"mixture": None, "class_number": None, "classes": []}
    if run.get("reconstruction"):
        absent = ("half_maps", "mask", "directional_shells", "b_factor", "sharpened")
        run["reconstruction"] |= dict.fromkeys(absent) | {"others": []}


def _from_format_3(run: dict[str, Any]) -> None:
    """Format 3 took the defocus and the phase shift as they came, and kept no earlier run."""
    run["earlier"] = None
    run["settings"] |= {"unflipped": False, "defocus_scale": 1.0, "phase_shift_radians": False}


def _from_format_4(run: dict[str, Any]) -> None:
    """Format 4 realigned no particles, and kept neither a history nor an earlier run's poses."""
    run |= {"realigned": None, "gain": None, "history": []}
    if run.get("classes_2d"):
        run["classes_2d"]["resolution_shell"] = None
    if run.get("earlier"):
        run["earlier"] |= dict.fromkeys(("poses", "origins", "trust", "class_number"))
        run["earlier"] |= {"symmetries": [], "box": 0}


def _from_format_5(run: dict[str, Any]) -> None:
    """Format 5 had no audit of input poses, atomic model, local resolution or motion."""
    run["settings"] |= {"poses": "search", "model": None, "motion": False, "motion_class": 1}
    run["motion"] = None
    if run.get("orientation"):
        run["orientation"]["input_support"] = None
    first = run.get("reconstruction")
    for result in filter(None, [first, *first["others"]] if first else []):
        result |= dict.fromkeys(("local_shells", "cfar", "scf", "model"))
        result["reference_mirrored"] = False


def _from_format_6(run: dict[str, Any]) -> None:
    """Format 6 knew particles by their rows alone. `saved_picks` reads its picks."""
    run |= dict.fromkeys(("picking", "extraction", "start", "posed_under"))
    for each in filter(None, [run, run["earlier"], *run["history"]]):
        each["decisions"]["waiting"] = {"keep": [], "cut": [], "excluded": []}
    for past in run["history"]:
        past["picks"] = None


def _from_format_7(run: dict[str, Any]) -> None:
    """Format 7 kept no table of micrographs, scores of picks, failures or classes by pose.

    Its default symmetry was C1. Where that gave a reliable map, no symmetry gives the same.
    """
    judged = [(run, run["orientation"]), *((past, past) for past in run["history"])]
    for each, result in [*judged, (run["earlier"], None), (run["start"], None)]:
        if each and (own := each["settings"])["symmetry"] == "C1":
            searches = own["method"] == "default" and own["refine"] and own["poses"] == "search"
            own["symmetry"] = "C1" if searches and result and not result["reliable"] else None
    if run["earlier"]:
        run["earlier"] |= {"mixture": None, "symmetry_support": {}}
    run |= {"failures": {}, "pose_classes": None}
    if run["gain"]:
        run["gain"]["first_error"] = None
    first = run.get("reconstruction")
    for result in filter(None, [first, *first["others"]] if first else []):
        if result["model"]:
            result["model"]["warnings"] = []
    if picking := run["picking"]:
        no_table = {"rows": 0, "columns": {}}
        picking["micrographs"] |= {"columns": no_table, "groups": no_table}
        picking["reading"] = {"scale": 1.0, "flip": "none", "least_score": None}
        picking |= {
            "pick_scores": {"counts": {}},
            "better_reading": None,
            "coordinate_warnings": [],
        }
        for survey in picking["surveys"].values():
            survey |= {"pattern": "", "exposure": ""}


def _from_format_8(run: dict[str, Any]) -> None:
    """Format 8 went on from one earlier run, and had no cut-offs, forecast or mask."""
    run |= {"region": None, "focus": None}
    first = run["reconstruction"]
    for result in filter(None, [first, *first["others"]] if first else []):
        result["forecast"] = None
    picked = [run["picking"], run["extraction"], *(past["picks"] for past in run["history"])]
    for each in filter(None, picked):
        each["decisions"]["cutoffs"] = []
    if picking := run["picking"]:
        picking["trusted"] = {}
        for survey in picking["surveys"].values():
            survey |= dict.fromkeys(("ice", "spots", "drift", "time"))
    if run["earlier"]:
        run["earlier"]["before"] = []


_STEPS: dict[int, Callable[[dict[str, Any]], None]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
    6: _from_format_6,
    7: _from_format_7,
    8: _from_format_8,
}
FORMAT_VERSION = len(_STEPS) + 1


def migrated(manifest: Manifest) -> Manifest:
    """Damage raises LookupError, TypeError or ArithmeticError."""
    for version in range(manifest["format"], FORMAT_VERSION):
        _STEPS[version](manifest["run"])
    if manifest["format"] == FORMAT_VERSION:
        return manifest
    return manifest | {"format": FORMAT_VERSION, MIGRATED: manifest["format"]}

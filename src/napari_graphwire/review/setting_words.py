"""Settings in the words that the forms, the history and the report share."""

from pathlib import Path

from napari_graphwire.pipeline.settings import MASKS, SUBSET

_LABELS = {
    "neighbors": "Neighbours",
    "snr": "SNR",
    "ctf": "CTF",
    "colored_noise": "Coloured noise",
    "phase_shift_deg": "Phase shift (°)",
    "pixel_size": "Pixel size (Å)",
    "phase_shift_radians": "Phase in radians",
    "contrast": "Protein is",
    "scorer": "Scorer file",
    "reference": "Reference map",
    "model": "Atomic model",
    "motion": "Look for motion",
    "motion_class": "Moving class",
    "target_resolution": "Target (Å)",
    "b_factor": "B-factor (Å²)",
}
_UNSET = {
    "scorer": "the shipped scorer",
    "symmetry": "unknown",
    "subset": f"{SUBSET:,}",
    "map_box": "the binned box",
    **dict.fromkeys(("reference", "model", "map", "scheduler", "min_pick_score"), "none"),
    **dict.fromkeys(("target_resolution", *MASKS), "none"),
}
_DONE = {  # and undone
    "motion": ("looked for motion", "no longer looked for motion"),
    "forecast": ("made a forecast", "made no forecast"),
    "flip_hand": ("flipped the hand", "flipped the hand back"),
    "refine": ("refined the poses", "left the poses unrefined"),
}


def setting_label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def value_text(name: str, value: object) -> str:
    if value is None:
        return _UNSET.get(name, "automatic")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        value.name
        if isinstance(value, Path)
        else f"{value:g}"
        if isinstance(value, float)
        else str(value)
    )


def change_text(name: str, old: object, new: object) -> str:
    """What a run did otherwise than the one before it."""
    label = "contrast" if name == "contrast" else setting_label(name)
    label = label if name == "b_factor" else label[0].lower() + label[1:]
    if name in _DONE:
        return _DONE[name][not new]
    if name == "map_box" and new is not None:
        return "extended to " + ("full size" if new == "full" else f"a box of {new} px")
    if old is None or new is None or isinstance(new, bool):
        return f"{label} set to {value_text(name, new)}"
    return f"{label} changed from {value_text(name, old)} to {value_text(name, new)}"

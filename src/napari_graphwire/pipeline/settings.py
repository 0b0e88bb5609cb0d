"""The one settings model behind the forms, the command line and the saved run."""

import math
import re
from pathlib import Path
from typing import Any, Final, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from napari_graphwire.core.checked_model import CheckedModel
from napari_graphwire.core.errors import GraphwireError

Step = Literal[
    "ctf", "pick", "extract", "prepare", "graph", "score", "rewire", "orient", "repick", "denoise",
    "focus", "motion", "extend", "reconstruct",
]  # fmt: skip
STEPS: tuple[Step, ...] = get_args(Step)
MICROGRAPH_STEPS: tuple[Step, ...] = ("ctf", "pick", "extract", "repick")
AUTO = "auto"
FULL: Final = "full"
MASKS = "mask", "mask_ball", "mask_chains"
MOST_CLASSES = 20
SUBSET = 20_000


def _setting(
    default: Any, step: Step | None, description: str, *, rare: bool = False, **limits: Any
) -> Any:
    """A field that `step` is the first to read; None where it cannot change a result."""
    extra: dict[str, Any] = {"step": step, "rare": rare}
    return Field(default, description=description, json_schema_extra=extra, **limits)


class Settings(CheckedModel):
    """Everything that a run can be told. The defaults suit most data."""

    pixel_size: float | None = _setting(
        None, "prepare", "Angstroms per input pixel, in place of the file's.", rare=True, gt=0
    )
    contrast: Literal["auto", "white", "dark"] = _setting(
        "auto", "prepare", "Whether protein is white or dark in the input."
    )
    phase_flipped: bool = _setting(
        False,
        "prepare",
        "The images are phase flipped, though the file does not say so.",
        rare=True,
    )
    unflipped: bool = _setting(
        False, "prepare", "The images are not phase flipped, though the file says so.", rare=True
    )
    defocus_scale: float = _setting(
        1.0,
        "prepare",
        "A factor on the file's defocus values, such as 10000 if they are in micrometres.",
        rare=True,
    )
    phase_shift_radians: bool = _setting(
        False, "prepare", "The file's phase shifts are in radians, not in degrees.", rare=True
    )
    diameter: float | None = _setting(
        None,
        "prepare",
        "Particle diameter in angstroms (pixels if the pixel size is unknown); else estimated.",
        rare=True,
        gt=0,
    )
    coordinate_scale: float = _setting(
        1.0,
        "prepare",
        "A factor on your own picks, such as 4 if they were made on micrographs binned by 4.",
        rare=True,
        gt=0,
        le=1000,
    )
    flip_coordinates: Literal["none", "y", "x", "both", "swap"] = _setting(
        "none",
        "prepare",
        "Your own picks count y or x from the other edge, or have the two swapped.",
        rare=True,
    )
    min_pick_score: float | None = _setting(
        None,
        "prepare",
        "Leave out those of your own picks whose rlnAutopickFigureOfMerit is lower.",
        rare=True,
    )
    working_box: int = _setting(
        64, "prepare", "Larger boxes are binned to this many pixels.", rare=True, ge=16, le=128
    )
    subset: int | None = _setting(
        None,
        "prepare",
        f"The graph and the map are found on at most so many particles, else {SUBSET:,}. "
        "The rest are matched against that map.",
        rare=True,
        ge=250,
    )
    method: Literal["default", "paper", "mfvdm"] = _setting(
        "default",
        "graph",
        "default: noise-trained scorer and refinement. paper: the published method. "
        "mfvdm: the paper's baseline, without rewiring.",
    )
    neighbors: int = _setting(50, "graph", "Neighbours of each particle.", ge=3, le=200)
    first_graph: Literal["aligned", "bispectrum"] = _setting(
        "aligned", "graph", "Rotation-aligned distance, or ASPIRE's bispectrum.", rare=True
    )
    frequencies: int = _setting(
        10,
        "graph",
        "Frequencies of the diffusion in the paper and mfvdm methods; 1 is plain VDM.",
        rare=True,
        ge=1,
        le=30,
    )
    seed: int = _setting(
        0, "graph", "The same seed gives the same result.", rare=True, ge=0, lt=2**31
    )
    scorer: Path | None = _setting(
        None, "score", "A scorer file (.safetensors), in place of the shipped one."
    )
    threshold: float = _setting(0.5, "rewire", "Edges that score lower are cut.", ge=0, le=1)
    poses: Literal["search", "input"] = _setting(
        "search",
        "orient",
        "search: find the poses ab initio. input: start from the input's own, keep their frame, "
        "and check each of them.",
    )
    symmetry: str | None = _setting(
        None,
        "orient",
        "Point group: Cn, Dn, T, O, I, or I1 to I4, on RELION's axes; or auto to find it. "
        "Else C1 is tried first, and the group is found if that map is not reliable.",
    )
    classes: int | Literal["auto"] = _setting(
        1, "orient", "How many molecules or states to sort the particles into; or auto to find out."
    )
    refine: bool = _setting(True, "orient", "Match every particle against the map's projections.")
    trusted: int = _setting(
        200,
        "orient",
        "Images given to common lines by the paper and mfvdm methods; time grows with its cube.",
        rare=True,
        ge=10,
    )
    mask: Path | None = _setting(
        None,
        "focus",
        "An MRC mask on this run's map. Classes and motion are looked for under it alone, at the "
        "poses of the whole molecule.",
    )
    mask_ball: tuple[float, float, float, float] | None = _setting(
        None, "focus", "A ball as the mask, in angstroms from the centre of the box."
    )
    mask_chains: str | None = _setting(
        None, "focus", "Chains of the atomic model as the mask, such as A,B."
    )
    motion: bool = _setting(
        False, "motion", "Look for continuous motion, and make a landscape and a movie of it."
    )
    motion_class: int = _setting(
        1,
        "motion",
        "The class of a mixture whose motion is wanted.",
        rare=True,
        ge=1,
        le=MOST_CLASSES,
    )
    map_box: int | Literal["full"] | None = _setting(
        None,
        "extend",
        "Refine further with less binning, for a map of so many pixels; full is the input's box.",
    )
    b_factor: float | None = _setting(
        None,
        "reconstruct",
        "Of the sharpened map, in square angstroms; negative sharpens. Else estimated.",
        ge=-2000,
        le=2000,
    )
    flip_hand: bool = _setting(False, "reconstruct", "Give the mirror image of the map.")
    reference: Path | None = _setting(
        None, "reconstruct", "A map to compare with by FSC; it never guides the result.", rare=True
    )
    model: Path | None = _setting(
        None,
        "reconstruct",
        "A PDB or mmCIF file to fit to the map. It settles the hand, and never guides the poses.",
    )
    forecast: bool = _setting(
        False,
        "reconstruct",
        "Say what resolution more particles would give. The map is made at full size for it, "
        "unless a map box is given.",
    )
    target_resolution: float | None = _setting(
        None,
        "reconstruct",
        "In angstroms. The forecast says how much data that takes.",
        rare=True,
        gt=0,
    )
    device: Literal["auto", "cpu", "cuda", "mps"] = _setting(
        "auto", None, "Where the heavy work runs; auto takes CUDA if there is one.", rare=True
    )
    threads: int | None = _setting(
        None, None, "Threads to use; else the cores that the batch system grants.", rare=True, ge=1
    )
    scheduler: str | None = _setting(
        None, None, "Address of a dask scheduler to spread the per-particle work over.", rare=True
    )

    @property
    def has_mask(self) -> bool:
        return any(getattr(self, name) for name in MASKS)

    @property
    def whole_classes(self) -> int | str:
        """The `classes` that get poses of their own."""
        return 1 if self.has_mask else self.classes

    @property
    def mask_classes(self) -> int | str:
        """The `classes` under a mask. One that confines no motion is there to be sorted under."""
        return AUTO if self.classes == 1 and not self.motion else self.classes

    @property
    def wanted_box(self) -> int | str | None:
        """The `map_box`, or that which a forecast needs."""
        return self.map_box or (FULL if self.forecast else None)

    @field_validator("symmetry")
    @classmethod
    def _known_group(cls, name: str | None) -> str | None:
        from napari_graphwire.core.symmetry import symmetry_name

        if name is None:
            return None
        return AUTO if name.strip().lower() == AUTO else symmetry_name(name)

    @field_validator("mask_ball")
    @classmethod
    def _real_ball(cls, ball: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if ball and not (all(map(math.isfinite, ball)) and ball[3] > 0):
            raise ValueError("give its centre's x, y and z, and a positive radius")
        return ball

    @field_validator("mask_chains")
    @classmethod
    def _chain_names(cls, text: str | None) -> str | None:
        return text and (",".join(text.replace(",", " ").split()) or None)

    @model_validator(mode="after")
    def _one_mask(self) -> Self:
        if sum(getattr(self, name) is not None for name in MASKS) > 1:
            raise GraphwireError("Give one mask: a file, a ball or chains.")
        return self

    @field_validator("classes", mode="before")
    @classmethod
    def _class_count(cls, value: object) -> int | str:
        text = str(value).strip().lower()
        if text != AUTO and text not in map(str, range(1, MOST_CLASSES + 1)):
            raise GraphwireError(
                f"Invalid setting. classes = {value!r}: give a number from 1 to {MOST_CLASSES}, "
                "or auto."
            )
        return AUTO if text == AUTO else int(text)

    @field_validator("map_box", mode="before")
    @classmethod
    def _box_size(cls, value: object) -> int | str | None:
        text = str(value).strip().lower()
        if value is None or text == FULL:
            return None if value is None else FULL
        if not re.fullmatch("[1-9][0-9]{1,4}", text):
            raise GraphwireError(
                f"Invalid setting. map_box = {value!r}: give a box in pixels, such as 128, or full."
            )
        return int(text)


def subset_size(settings: Settings) -> float:
    """The most particles that the graph joins. Only a refined map can pose any others."""
    refined = settings.method == "default" and settings.refine
    return (settings.subset or SUBSET) if refined else math.inf


def may_find_symmetry(settings: Settings) -> bool:
    """Whether none is given, and the run can find it should the map in C1 fail."""
    searches = settings.method == "default" and settings.refine and settings.poses == "search"
    return settings.symmetry is None and searches


def flag_words(name: str, value: object) -> list[str]:
    """The words that give a setting on the command line."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    return [f"--{flag}", *map(str, value if isinstance(value, tuple) else [value])]


def setting_flags(settings: Settings) -> list[str]:
    """The words for all that are not at their default."""
    changed = ((k, v) for k, v in settings if v != Settings.model_fields[k].default)
    values = ((k, v.absolute() if isinstance(v, Path) else v) for k, v in changed)
    return [word for name, value in values for word in flag_words(name, value)]


def pose_flags(settings: Settings) -> tuple[str, ...]:
    """The flags that can change a run's poses, and so the picks that its map gives."""
    return tuple(setting_flags(settings_up_to(settings, "orient")))


def steps_between(first: Step, last: Step = STEPS[-1]) -> tuple[Step, ...]:
    """With both ends."""
    return STEPS[STEPS.index(first) : STEPS.index(last) + 1]


def step_of(setting: str) -> Step | None:
    """The first step whose result depends on a setting."""
    extra: Any = Settings.model_fields[setting].json_schema_extra
    return extra["step"]


def stale_steps(old: Settings, new: Settings, names: set[str]) -> set[Step | None]:
    """The first steps that read the changed settings with these `names`.

    Under a mask, the classes come after the poses, and the mask lies on the map in one hand.
    """
    steps = set(map(step_of, names - {"map_box", "classes"}))
    on_mask = old.mask_classes != new.mask_classes or names & {"flip_hand", "model"}
    changed: dict[Step, object] = {
        "orient": old.whole_classes != new.whole_classes,
        "focus": new.has_mask and on_mask,
        "extend": old.wanted_box != new.wanted_box,
    }
    return steps | {step for step, is_changed in changed.items() if is_changed}


def machine_settings(settings: Settings) -> dict[str, Any]:
    """Those that say where the work runs, on which no result depends."""
    return {name: value for name, value in settings if step_of(name) is None}


def on_micrographs(settings: Settings, diameter: float | None) -> Settings:
    """As a run on extracted particles has them. The picking has the pixel size and the contrast."""
    own = {"pixel_size": None, "contrast": "auto", "diameter": diameter}
    return settings.model_copy(update=own)


def settings_up_to(settings: Settings, last: Step = STEPS[-1]) -> Settings:
    """With defaults for all that cannot change the results of the steps up to `last`."""
    steps = steps_between("prepare", last)
    values: dict[str, Any] = {k: v for k, v in settings if step_of(k) in steps}
    if "classes" in values and "focus" not in steps:
        values["classes"] = settings.whole_classes
    return Settings.model_construct(**values)


class TrainingSettings(CheckedModel):
    """How to train a scorer."""

    method: Literal["default", "paper"] = Field(
        default="default",
        description="default: on noisy particle graphs. paper: on a clean sphere graph.",
    )
    map: Path | None = Field(
        default=None,
        description="Fine-tune the shipped scorer on simulations of this map (default method).",
    )
    symmetry: str = Field(default="C1", description="That map's point group, on RELION's axes.")
    run: Path | None = Field(
        default=None,
        description="Fine-tune a reliable run's scorer on its own edges: its result folder.",
    )
    graphs: int | None = Field(
        default=None,
        ge=2,
        description="Simulated data sets to learn from (default method); else automatic.",
    )
    epochs: int | None = Field(
        default=None, ge=1, description="Passes over the data; else automatic."
    )
    neighbors: int = Field(
        default=50, ge=3, le=200, description="Neighbours in the paper's sphere graph."
    )
    hops: int = Field(default=2, ge=1, le=3, description="Radius of the paper's subgraphs.")
    seed: int = Field(default=0, ge=0, description="The same seed gives the same scorer.")

    @field_validator("symmetry")
    @classmethod
    def _known_group(cls, name: str) -> str:
        from napari_graphwire.core.symmetry import symmetry_name

        return symmetry_name(name)

    @model_validator(mode="after")
    def _one_teacher(self) -> Self:
        if self.run and (self.map or self.method != "default"):
            raise GraphwireError(
                "A run teaches the default scorer by itself. Drop --map or --method."
            )
        if self.symmetry != "C1" and not self.map:
            raise GraphwireError("A symmetry goes with a map (--map). A run has its own.")
        return self


def setting_files(settings: Settings) -> dict[str, Path]:
    """The settings that name a file, with its absolute path."""
    return {name: value.resolve() for name, value in settings if isinstance(value, Path)}

"""A run: the input, the settings, what each step has produced, and what a change makes stale."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import other_hand
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.core.per_particle import PER_PARTICLE
from napari_graphwire.graph.structures import Graph, Rewiring, Status
from napari_graphwire.motion.landscape import Motion
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.history import AGREEMENT, MOST_RUNS, SAME_MAP, Earlier, PastRun
from napari_graphwire.pipeline.lazy_images import DenoisedImages, WorkingImages, held
from napari_graphwire.pipeline.map_results import Extension, FittedModel, Reconstruction
from napari_graphwire.pipeline.settings import (
    AUTO,
    FULL,
    STEPS,
    Settings,
    Step,
    machine_settings,
    settings_up_to,
    step_of,
    subset_size,
)
from napari_graphwire.poses.verdict import ctf_fault, is_negative
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.classes_3d import Class3D
from napari_graphwire.sorting.neighbourhoods import Gain


@dataclass(frozen=True, eq=False)
class Prepared:
    """The particles at the working box.

    Attributes:
        images: (count, box, box) float16, protein white, not shifted or CTF corrected. With a
            subset, the others are read when they are indexed.
        pixel_size: Angstroms per working pixel; None if unknown.
        contrast: "white" or "dark": how protein looks in the input.
        radius_px: The particle's radius in working pixels.
        noise_power: (box // 2 + 1,) noise variance in each Fourier shell.
        snr: Estimated variance of the signal over that of the noise, at the working box.
        origins: (count, 2) first estimate of the (x, y) centring shifts, in working pixels.
        coefficients: (count, components) complex64 steerable principal components.
        frequencies: (components,) angular frequency of each, ascending.
        signal_power: (components,) variance of the signal in each, where that of the noise is 1.
        first_copy: (count,) the first row that holds the same image; its own unless a duplicate
            or a repeated pick. It is -1 for a broken image, which is blank here.
        rings: How the stated CTF agrees with the power spectrum; empty without a CTF.
        left_out: (count,) bool, the boxes that the graph leaves out. Only runs that an older
            release centred by their first map are saved with any.
        subset: The rising rows that the graph and the map are found on; None for all.
    """

    images: Any
    pixel_size: float | None
    contrast: str
    radius_px: float
    noise_power: np.ndarray
    snr: float
    origins: np.ndarray = field(metadata=PER_PARTICLE)
    coefficients: np.ndarray = field(metadata=PER_PARTICLE)
    frequencies: np.ndarray
    signal_power: np.ndarray
    first_copy: np.ndarray = field(metadata=PER_PARTICLE)
    warnings: tuple[str, ...] = ()
    rings: dict[str, float] = field(default_factory=dict)
    left_out: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)
    subset: np.ndarray | None = None

    @property
    def saved_copies(self) -> np.ndarray | None:
        """`first_copy` where the images that are held do not give it."""
        is_plain = np.array_equal(self.first_copy, np.arange(len(self.first_copy)))
        return None if self.subset is None and is_plain else self.first_copy

    @property
    def sign(self) -> int:
        """What makes the input's protein white."""
        return -1 if self.contrast == "dark" else 1

    @property
    def box(self) -> int:
        """The working box in pixels."""
        return self.images.shape[-1]

    @property
    def radius(self) -> float:
        """`radius_px`, under the name that the first release gave it."""
        return self.radius_px


@dataclass(frozen=True, eq=False)
class Realigned:
    """What came of centring the particles on their neighbours.

    Attributes:
        moves: (count, 2) what that adds to the prepared origins, in working pixels.
        fit: (count,) the probability that a box fits the average of its like.
        graph: The first graph's edges in their order, and then the centred particles' new ones.
        scores: (edges,) float32 for that graph.
    """

    moves: np.ndarray = field(metadata=PER_PARTICLE)
    fit: np.ndarray = field(metadata=PER_PARTICLE)
    graph: Graph
    scores: np.ndarray


@dataclass(frozen=True, eq=False)
class Orientation:
    """Poses, and how far to trust them.

    Attributes:
        poses: (count, 3, 3) float32 in the asymmetric unit, before any flip of the hand; NaN for
            particles without a pose.
        origins: (count, 2) (x, y) centring shifts in working pixels.
        trust: (count,) the probability that a box holds the molecule, at that pose.
        weight: (count,) each particle's weight in the map; 0 for junk.
        half: (count,) 0 or 1: the half map that each particle belongs to.
        edges: The rewiring, updated from the poses if they were refined.
        reason: Why the run is reliable or not, in plain words.
        evidence: The figures behind that verdict.
        radius_px: The particle's radius in working pixels, as the map shows it unless it was given.
        shared_shell: The last Fourier shell in which the half maps are not independent.
        volume: ASPIRE's least-squares map, for the methods that use common lines.
        symmetry: The point group that was imposed.
        symmetry_found: The one that the data show, whatever was imposed; None if they do not tell.
        symmetry_support: For each larger group that was tested, about 1 if it holds and 0 if not.
        mixture: Whether the data show more than one molecule or state; None if they do not tell.
        class_number: (count,) each particle's class, from 1; None unless the run sorts. Its pose
            is then in the frame of that class's map.
        classes: The verdict and symmetry of each, the largest first. The run is reliable if all
            are, its radius is the largest, and its other fields are those of the first.
        input_support: (count,) from 0 to 1, how well the data bear out the pose that a particle
            came with; NaN if it had none. None unless the run started from the input's poses.
    """

    poses: np.ndarray = field(metadata=PER_PARTICLE)
    origins: np.ndarray = field(metadata=PER_PARTICLE)
    trust: np.ndarray = field(metadata=PER_PARTICLE)
    weight: np.ndarray = field(metadata=PER_PARTICLE)
    half: np.ndarray = field(metadata=PER_PARTICLE)
    edges: Rewiring
    reliable: bool
    reason: str
    evidence: dict[str, float]
    radius_px: float
    shared_shell: int
    volume: np.ndarray | None = None
    symmetry: str = "C1"
    symmetry_found: str | None = None
    symmetry_support: dict[str, float] = field(default_factory=dict)
    mixture: bool | None = None
    class_number: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)
    classes: tuple[Class3D, ...] = ()
    input_support: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)

    @property
    def symmetries(self) -> tuple[str, ...]:
        """Of each class."""
        return tuple(each.symmetry for each in self.classes) or (self.symmetry,)

    def of_class(self, number: int) -> Self:
        """As if that class were the only one, and the other particles had no pose."""
        own = np.asarray(self.class_number == number)
        return replace(
            self,
            poses=np.where(own[:, None, None], self.poses, np.float32(np.nan)),
            trust=self.trust * own,
            weight=self.weight * own,
            class_number=None,
            classes=(),
            **{k: v for k, v in vars(self.classes[number - 1]).items() if k != "has_map"},
        )


RESULT_FIELDS: dict[Step, str] = {
    "prepare": "prepared",
    "graph": "graph",
    "score": "scores",
    "rewire": "rewiring",
    "orient": "orientation",
    "denoise": "denoised",
    "motion": "motion",
    "extend": "extension",
    "reconstruct": "reconstruction",
}


@dataclass(frozen=True, eq=False)
class Run:
    """An immutable snapshot of the pipeline. A result is None until its step has run.

    Attributes:
        graph: The graph that the scorer is given.
        scores: (edges,) float32 for `graph`; NaN for the method without a scorer.
        denoised: (count, box, box) float32 at the working box, in the input's position and angle.
            With a subset, the others are made when they are indexed.
        seconds: Time taken by each finished step.
        classes_2d: They come with the rewiring, except in runs that older releases saved.
        extension: Only with `map_box` set. It is there from the first of its rounds.
        earlier: The run whose axes and hand this one keeps; None for a first run.
        realigned: None if the particles came centred, and in runs that older releases saved.
        gain: What the rewiring has bought.
        history: The finished runs that this one has gone on from.
        motion: Only with the `motion` setting.
        notices: Warnings about this machine. They are not saved.
    """

    particles: Particles
    settings: Settings = field(default_factory=Settings)
    decisions: Decisions = field(default_factory=Decisions)
    prepared: Prepared | None = None
    graph: Graph | None = None
    scores: np.ndarray | None = None
    rewiring: Rewiring | None = None
    orientation: Orientation | None = None
    denoised: Any = None
    reconstruction: Reconstruction | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    classes_2d: Classes2D | None = None
    extension: Extension | None = None
    notices: tuple[str, ...] = ()
    earlier: Earlier | None = None
    realigned: Realigned | None = None
    gain: Gain | None = None
    history: tuple[PastRun, ...] = ()
    motion: Motion | None = None

    def __post_init__(self) -> None:
        """Make a subset's images stand for all, with the others from this run's own input."""
        prepared, stack = self.prepared, self.particles.images
        if prepared is None or prepared.subset is None:
            return
        if not isinstance(prepared.images, WorkingImages) or prepared.images.stack is not stack:
            images = WorkingImages(held(prepared.images), prepared.subset, stack, prepared.sign)
            object.__setattr__(self, "prepared", replace(prepared, images=images))
        if isinstance(self.denoised, np.ndarray) and self.orientation:
            denoised = DenoisedImages(self.denoised, prepared.subset, self.orientation)
            object.__setattr__(self, "denoised", denoised)

    @property
    def subset(self) -> np.ndarray | None:
        """The rows that the graph and the map were found on; None if that is all of them."""
        return self.prepared.subset if self.prepared else None

    def has(self, step: Step) -> bool:
        if step == "extend":
            return self.extension is not None and self.extension.finished
        return getattr(self, RESULT_FIELDS[step]) is not None

    def without(self, step: Step) -> Self:
        """This run with `step` and every later one still to do. No step depends on "motion"."""
        stale = STEPS[STEPS.index(step) :] if step != "motion" else (step,)
        cleared: dict[str, Any] = {RESULT_FIELDS[name]: None for name in stale}
        if "score" in stale:
            cleared["realigned"] = None
        if "rewire" in stale:
            cleared["classes_2d"] = cleared["gain"] = None
        if "orient" in stale:
            cleared["earlier"] = self.as_earlier()
        seconds = {name: value for name, value in self.seconds.items() if name not in stale}
        return replace(self, seconds=seconds, history=self.runs, **cleared)

    def as_earlier(self) -> Earlier | None:
        """The run that gives its axes and hand to one that goes on from this."""
        found = self.orientation
        if found is None or self.prepared is None:
            return self.earlier
        if self.earlier and (found.evidence.get(AGREEMENT, 0) >= SAME_MAP or not found.reliable):
            return self.earlier
        results = found.poses, found.origins, found.trust, found.class_number
        settings = settings_up_to(self.settings, "orient")
        return Earlier(settings, self.decisions, *results, found.symmetries, self.prepared.box)

    @property
    def runs(self) -> tuple[PastRun, ...]:
        """`history`, and last this run if it is finished. One that repeats another replaces it."""
        if self.orientation is None or self.reconstruction is None:
            return self.history
        choices, shell = (settings_up_to(self.settings), self.decisions), self.resolution_shell
        same = [past for past in self.history if (past.settings, past.decisions) == choices]
        number = 1 + max((past.number for past in self.history), default=0)
        own = PastRun(
            same[0].number if same else number,
            *choices,
            kept=int(np.count_nonzero(self.orientation.trust >= 0.5)),
            reliable=bool(self.orientation.reliable),
            resolution=(self.field_of_view or self.particles.box) / shell if shell else None,
            volume=self.reconstruction.volume,
        )
        return (*(past for past in self.history if past not in same), own)[-MOST_RUNS:]

    def back_to(self, number: int) -> Self:
        """This run under the settings and decisions of one of its `runs`."""
        known = {past.number: past for past in self.runs}
        if number not in known:
            raise GraphwireError(
                f"There is no run {number} to go back to. The history has "
                f"{', '.join(map(str, sorted(known))) or 'no finished run'}."
            )
        settings = known[number].settings.model_copy(update=machine_settings(self.settings))
        return self.with_settings(settings).with_decisions(known[number].decisions)

    def with_settings(self, settings: Settings) -> Self:
        """This run under new settings, without the results that they make stale."""
        changed = {
            step_of(name) for name, value in settings if value != getattr(self.settings, name)
        }
        if self.subset is not None and len(self.subset) != subset_size(settings):
            changed.add("prepare")
        run = self
        for step in filter(changed.__contains__, STEPS):
            run = run.without(step)
        return replace(run, settings=settings)

    def with_decisions(self, decisions: Decisions) -> Self:
        """This run under new manual decisions, with poses, images and map still to do."""
        if decisions == self.decisions:
            return self
        return replace(self.without("orient"), decisions=decisions)

    @property
    def class_count(self) -> int:
        """How many classes the particles are sorted into; 1 if they are not sorted."""
        return max(1, len(self.orientation.classes)) if self.orientation else 1

    def of_class(self, number: int) -> Self:
        """This run with one class's poses, map, symmetry and verdict. Classes count from 1."""
        if number not in range(1, self.class_count + 1):
            raise GraphwireError(
                f"There is no class {number}: this run has {self.class_count}, numbered from 1."
            )
        if self.orientation is None or self.class_count == 1:
            return self
        return replace(
            self,
            orientation=self.orientation.of_class(number),
            motion=self.motion if number == self.settings.motion_class else None,
            extension=self.extension and self.extension.of_class(number),
            reconstruction=self.reconstruction and self.reconstruction.of_class(number),
        )

    def each_class(self) -> list[Self]:
        return [self.of_class(number + 1) for number in range(self.class_count)]

    @property
    def edges(self) -> Rewiring | None:
        """The latest state of every edge, manual decisions included."""
        latest = self.orientation.edges if self.orientation else self.rewiring
        if latest is None or self.graph is None:
            return None
        return self.decisions.applied_to(latest, self.graph.edge_count)

    @property
    def image_edges(self) -> Rewiring | None:
        """The images' graph: the scorer's edges with manual decisions. No map touches it."""
        if self.rewiring is None or self.graph is None:
            return None
        return self.decisions.applied_to(self.rewiring, self.graph.edge_count)

    @property
    def graph_origins(self) -> np.ndarray:
        """(count, 2) the centring shifts that go with the images' graph, in working pixels."""
        assert self.prepared is not None
        return self.prepared.origins + (self.realigned.moves if self.realigned else 0)

    @property
    def poses(self) -> np.ndarray | None:
        """(count, 3, 3) in the chosen hand; NaN for particles without a pose."""
        if self.orientation is None:
            return None
        poses = self.orientation.poses
        if self.extension and self.has("extend"):
            poses = np.where(np.isnan(poses), poses, self.extension.poses)
        return self.in_chosen_hand(poses)

    def in_chosen_hand(self, poses: np.ndarray) -> np.ndarray:
        """(count, 3, 3) poses from the orientation's hand, each into that of its class's map."""
        flipped = np.array([part.hand_flipped for part in self._each_map()])
        if not flipped.any():
            return poses
        number = self.orientation.class_number if self.orientation else None
        own = flipped[0] if number is None else flipped[number - 1][:, None, None]
        return np.where(own, other_hand(poses), poses)

    def _each_map(self) -> list[Self]:
        """`each_class` without the work of its orientations."""
        if (result := self.reconstruction) is None:
            return [self] * self.class_count
        return [replace(self, reconstruction=each) for each in (result, *result.others)]

    @property
    def hand_flipped(self) -> bool:
        """Whether the map is the mirror image of the one found, by the settings or by a model."""
        return self.settings.flip_hand != bool(self.model and self.model.flipped_map)

    @property
    def model(self) -> FittedModel | None:
        """The atomic model in this run's map, which is the first class's."""
        return self.reconstruction.model if self.reconstruction else None

    @property
    def model_class(self) -> int | None:
        """The number of the class that the atomic model fits best; None if it fits none."""
        models = enumerate((part.model for part in self._each_map()), 1)
        scores = {number: model.score for number, model in models if model and model.fits}
        return max(scores, key=scores.__getitem__, default=None)

    @property
    def origins(self) -> np.ndarray | None:
        """(count, 2) the (x, y) centring shifts that go with `poses`, in input pixels."""
        if self.extension and self.has("extend"):
            return self.extension.shifts * self.particles.box
        if self.orientation is None or self.prepared is None:
            return None
        return self.orientation.origins * self.particles.box / self.prepared.box

    @property
    def map_box(self) -> int:
        """The size of the map in pixels."""
        wanted, box = self.settings.map_box, self.particles.box
        return box if wanted == FULL else int(wanted or min(box, self.settings.working_box))

    @property
    def symmetry(self) -> str:
        """The point group that is imposed. With "auto", that is C1 until the poses are found."""
        if self.settings.symmetry != AUTO:
            return self.settings.symmetry
        return self.orientation.symmetry if self.orientation else "C1"

    @property
    def pixel_size(self) -> float | None:
        """Angstroms per input pixel."""
        return self.settings.pixel_size or self.particles.pixel_size

    @property
    def ctf(self) -> Ctf | None:
        """The input's CTF, as the settings say that it is to be read."""
        ctf, settings = self.particles.ctf, self.settings
        if ctf is None:
            return None
        shift, scale = ctf.phase_shift_deg, settings.defocus_scale
        return replace(
            ctf,
            defocus_u_angstrom=scale * ctf.defocus_u_angstrom,
            defocus_v_angstrom=scale * ctf.defocus_v_angstrom,
            phase_shift_deg=np.degrees(shift) if settings.phase_shift_radians else shift,
            phase_flipped=not settings.unflipped if ctf.phase_flipped else settings.phase_flipped,
        )

    @property
    def field_of_view(self) -> float | None:
        """The width of a box in angstroms."""
        return self.pixel_size * self.particles.box if self.pixel_size else None

    @property
    def diameter(self) -> float | None:
        """The particle's, in angstroms; in input pixels if the pixel size is unknown."""
        if self.prepared is None:
            return None
        fraction = 2 * (self.orientation or self.prepared).radius_px / self.prepared.box
        return fraction * (self.field_of_view or self.particles.box)

    @property
    def resolution_shell(self) -> float | None:
        """The resolution that can be claimed: none for a doubtful map, or from shared shells."""
        if not (self.orientation and self.reconstruction and self.orientation.reliable):
            return None
        shell = self.reconstruction.resolution_shell
        return shell if shell > self.orientation.shared_shell + 1 else None

    @property
    def resolution_at_limit(self) -> bool:
        """Whether the half maps agree to the last shell, so that the data may hold more."""
        if self.reconstruction is None or self.resolution_shell is None:
            return False
        return self.resolution_shell >= len(self.reconstruction.fsc) - 1

    @property
    def directional_range(self) -> tuple[float, float] | None:
        """`resolution_shell` along the worst and along the best direction."""
        shells = self.reconstruction.directional_shells if self.reconstruction else None
        if shells is None or self.resolution_shell is None:
            return None
        return float(shells.min()), float(shells.max())

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = self.prepared.warnings if self.prepared else ()
        if self.settings.method == "default" and self.settings.first_graph == "bispectrum":
            warnings += ("The scorer has not seen bispectrum graphs: its scores only rank edges.",)
        if self.orientation and ctf_fault(self.orientation.evidence) == "reading_radians":
            warnings += ("The phase shifts seem to be in radians, and were read as degrees.",)
        if self.orientation and self.orientation.evidence.get("input_halves_kept") == 0:
            warnings += ("The input has no two half sets of like size, so new ones were drawn.",)
        if self.rewiring and self.settings.method == "default":
            kept = self.rewiring.score[self.rewiring.status == Status.KEPT]
            if (kept < self.settings.threshold).any():
                warnings += ("Few edges reach the threshold, so the best of the rest were kept.",)
        return warnings + self.particles.warnings + self.export_warnings + self.notices

    @property
    def export_warnings(self) -> tuple[str, ...]:
        """What stands between the written STAR file and RELION."""
        from napari_graphwire.io.relion_needs import unmet_needs

        if self.prepared is None or self.orientation is None:
            return ()
        is_dark = self.prepared.contrast == "dark" and not is_negative(self.orientation.evidence)
        return tuple(unmet_needs(self.particles, is_dark))

"""A run: the input, the settings, what each step has produced, and what a change makes stale."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import other_hand
from napari_graphwire.core.particles import Ctf, Particles
from napari_graphwire.focus.result import Focus
from napari_graphwire.graph.structures import Graph, Rewiring, Status
from napari_graphwire.io.missing import MissingImages
from napari_graphwire.micrographs.own_picks import Reading
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.places import Extraction
from napari_graphwire.micrographs.warnings import picking_warnings
from napari_graphwire.motion.landscape import Motion
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.history import (
    MOST_RUNS,
    SAME_MAP,
    Earlier,
    PastPicks,
    PastRun,
)
from napari_graphwire.pipeline.lazy_images import DenoisedImages, WorkingImages, held
from napari_graphwire.pipeline.map_results import Extension, FittedModel, Reconstruction
from napari_graphwire.pipeline.particle_results import Orientation, Prepared, Realigned
from napari_graphwire.pipeline.settings import (
    AUTO,
    FULL,
    MASKS,
    STEPS,
    Settings,
    Step,
    machine_settings,
    may_find_symmetry,
    settings_up_to,
    stale_steps,
    steps_between,
    subset_size,
)
from napari_graphwire.pipeline.start import Start
from napari_graphwire.poses.verdict import ctf_fault, is_negative
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.neighbourhoods import Gain

NO_PARTICLES = Particles(np.zeros((0, 16, 16), np.float32))
"""Those of micrographs, until they are extracted."""
RESULT_FIELDS: dict[Step, str] = {
    "prepare": "prepared",
    "graph": "graph",
    "score": "scores",
    "rewire": "rewiring",
    "orient": "orientation",
    "denoise": "denoised",
    "focus": "focus",
    "motion": "motion",
    "extend": "extension",
    "reconstruct": "reconstruction",
}


def coordinate_reading(settings: Settings) -> Reading:
    return Reading(settings.coordinate_scale, settings.flip_coordinates, settings.min_pick_score)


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
        gain: What the rewiring has bought; None until there is a reliable map to show it.
        pose_classes: The 2D classes that the poses of such a map give.
        history: The finished runs that this one has gone on from.
        motion: Only with the `motion` setting.
        notices: Warnings about this machine. They are not saved.
        picking: The micrographs, with their CTF and their picks; None for a run on particles.
        extraction: Where on those `particles` were cut.
        start: The poses and half sets from before the picks last changed.
        posed_under: The decisions that the poses were found under, if there are newer ones.
        failures: For some steps, warnings on their optional parts that failed.
        region: The mask at the working box, in the hand of `orientation`. It outlasts its file.
        focus: Only with a mask. Its classes are those of `orientation` too, unless they are of
            subunits.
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
    picking: Picking | None = None
    extraction: Extraction | None = None
    start: Start | None = None
    posed_under: Decisions | None = None
    pose_classes: Classes2D | None = None
    failures: dict[str, tuple[str, ...]] = field(default_factory=dict)
    region: np.ndarray | None = None
    focus: Focus | None = None

    def __post_init__(self) -> None:
        """Make a subset's images stand for all, with the others from this run's own input."""
        prepared, stack = self.prepared, self.particles.images
        if prepared is None or prepared.subset is None:
            return
        if not isinstance(prepared.images, WorkingImages) or prepared.images.stack is not stack:
            images = WorkingImages(held(prepared.images), prepared.subset, stack, prepared.sign)
            object.__setattr__(self, "prepared", replace(prepared, images=images))
        if isinstance(self.denoised, np.ndarray) and self.orientation:
            how = prepared.subset, self.orientation, prepared.first_copy
            denoised = DenoisedImages(self.denoised, *how)
            object.__setattr__(self, "denoised", denoised)

    @property
    def subset(self) -> np.ndarray | None:
        """The rows that the graph and the map were found on; None if that is all of them."""
        return self.prepared.subset if self.prepared else None

    def has(self, step: Step) -> bool:
        if step in RESULT_FIELDS:
            result = getattr(self, RESULT_FIELDS[step])
            return result is not None and (step != "extend" or result.finished)
        if (picking := self.picking) is None:
            return False
        if step == "extract":
            is_lost = self.prepared is None and isinstance(self.particles.images, MissingImages)
            is_current = not self.has_newer_picks and self.particles.box >= self.extracted_size
            return is_current and not is_lost
        if step == "repick":
            return bool(picking.by_map) and not picking.awaiting_map
        return picking.is_surveyed if step == "ctf" else picking.is_picked

    @property
    def has_newer_picks(self) -> bool:
        """Whether the picks are not those that the particles were cut at."""
        cut = self.extraction
        return self.picking is not None and (cut is None or cut.key != self.picking.key)

    @property
    def picks_again(self) -> bool:
        """Whether a map is still to pick some micrographs, should it prove reliable."""
        is_waiting = self.picking and self.picking.awaiting_map and not self.has("denoise")
        return bool(is_waiting and (self.orientation is None or self.orientation.reliable))

    @property
    def goes_on(self) -> bool:
        """Whether the poses follow from `start`, with no search."""
        return self.start is not None and self.start.serves(self.settings)

    @property
    def is_placed(self) -> bool:
        """Whether so few particles are new that they are only placed on the map of `start`."""
        return bool(self.start and self.goes_on and self.start.is_current(self.decisions.excluded))

    @property
    def extracted_size(self) -> int:
        """The pixels across that particles from micrographs need. Blobs need no map box yet."""
        assert self.picking is not None
        box, wanted = self.picking.box, self.settings.wanted_box
        working, finest = self.settings.working_box, box if wanted == FULL else int(wanted or 0)
        if self.picks_again and self.particles.box < finest:
            finest = 0
        size = max(working, finest)
        return min(box, size + size % 2)

    def without(self, step: Step) -> Self:
        """This run with `step` and every later one still to do. No step depends on "motion"."""
        stale = steps_between(step) if step != "motion" else (step,)
        cleared: dict[str, Any] = {RESULT_FIELDS[k]: None for k in stale if k in RESULT_FIELDS}
        if "focus" in stale:
            cleared.setdefault("orientation", self.unsorted.orientation)
        if "score" in stale:
            cleared["realigned"] = None
        if "rewire" in stale:
            cleared["classes_2d"] = None
        if "orient" in stale:
            cleared |= {"earlier": self.as_earlier(), "posed_under": None, "gain": None}
        if "denoise" in stale:
            cleared["pose_classes"] = None
        if (picking := self.picking) and "extract" in stale:
            cleared |= {"earlier": None, "start": self.as_start()}
            if "pick" in stale and picking.coordinates is None:
                cleared["picking"] = picking = picking.without_picks()
            if "ctf" in stale:
                cleared["picking"] = replace(picking, surveys={})
        kept = set(STEPS).difference(stale) | ({"repick"} if "pick" not in stale else set())
        seconds = {name: value for name, value in self.seconds.items() if name in kept}
        failures = {name: value for name, value in self.failures.items() if name in kept}
        return replace(self, seconds=seconds, failures=failures, history=self.runs, **cleared)

    @property
    def unsorted(self) -> Self:
        """Without the classes under its mask."""
        if self.focus is None or self.orientation is None:
            return self
        whole = replace(self.orientation, class_number=None, classes=())
        return replace(self, focus=None, orientation=whole)

    @property
    def has_only_saved_mask(self) -> bool:
        """Whether the mask's file is gone, so that `region` stands for it."""
        path = self.settings.mask
        return path is not None and self.region is not None and not path.exists()

    def with_failures(self, step: Step, failures: list[str]) -> Self:
        own = {step: tuple(dict.fromkeys(failures))} if failures else {}
        return replace(self, failures=self.failures | own)

    def without_stale(self) -> Self:
        """Without the results that are older than its decisions or its picks."""
        return self.with_picking(self.picking).with_decisions(self.decisions)

    def as_earlier(self) -> Earlier | None:
        """The run that gives its axes and hand to one that goes on from this."""
        found = self.unsorted.orientation
        if found is None or self.prepared is None:
            return self.earlier
        if self.earlier and (found.evidence.earlier_agreement >= SAME_MAP or not found.reliable):
            return self.earlier
        return replace(self.itself_as_earlier(), before=())

    def itself_as_earlier(self) -> Earlier:
        """With its own poses, for a run that has any."""
        found, before = self.unsorted.orientation, self.earlier.chain if self.earlier else ()
        assert found is not None and self.prepared is not None
        results = found.poses, found.origins, found.trust, found.class_number
        choices = settings_up_to(self.settings, "orient"), self._posed_decisions
        shown = found.mixture, found.symmetry_support
        return Earlier(*choices, *results, found.symmetries, self.prepared.box, *shown, before)

    def as_start(self) -> Start | None:
        """What a run on other picks of these micrographs goes on from."""
        found = self.unsorted.orientation
        if found is None or self.prepared is None or self.extraction is None:
            return self.start
        scale, number = self.extraction.box / self.prepared.box, found.class_number
        refined = ~np.isin(np.arange(len(found.half)), list(self._posed_decisions.excluded))
        count = int(refined.sum())
        if self.start and self.is_placed:
            refined, count = self.start.refined, self.start.refined_count
        return Start(
            settings_up_to(self.settings, "orient"),
            found.poses,
            np.nan_to_num(found.origins) * scale,
            found.trust,
            found.half,
            np.ones(len(found.half), np.int32) if number is None else number,
            refined,
            count,
            self.prepared.noise_power,
            tuple(replace(each, radius_px=each.radius_px * scale) for each in found.each_class),
        )

    @property
    def runs(self) -> tuple[PastRun, ...]:
        """`history`, and last this run if it is finished. One that repeats another replaces it."""
        if self.orientation is None or self.reconstruction is None:
            return self.history
        choices = settings_up_to(self.settings), self._posed_decisions
        cut, shell = self.extraction, self.resolution_shell
        picks = PastPicks(cut.key, len(cut.stamps), cut.decisions) if cut else None
        same = [p for p in self.history if (p.settings, p.decisions, p.picks) == (*choices, picks)]
        number = 1 + max((past.number for past in self.history), default=0)
        own = PastRun(
            same[0].number if same else number,
            *choices,
            kept=int(np.count_nonzero(self.orientation.trust >= 0.5)),
            reliable=bool(self.orientation.reliable),
            resolution=(self.field_of_view or self.particles.box) / shell if shell else None,
            volume=self.reconstruction.volume,
            picks=picks,
        )
        return (*(past for past in self.history if past not in same), own)[-MOST_RUNS:]

    def back_to(self, number: int) -> Self:
        """This run under the settings and decisions of one of its `runs`."""
        known = {past.number: past for past in self.runs}
        if (past := known.get(number)) is None:
            raise GraphwireError(
                f"There is no run {number} to go back to. The history has "
                f"{', '.join(map(str, sorted(known))) or 'no finished run'}."
            )
        picking = self.picking
        if picking and past.picks:
            picking = picking.with_decisions(past.picks.decisions)
        settings = past.settings.model_copy(update=machine_settings(self.settings))
        return self.asked(settings, past.decisions, picking)

    def asked(self, settings: Settings, decisions: Decisions, picking: Picking | None) -> Self:
        """This run under all that the user asks for, without the results that go stale by it.

        The settings come last. They alone can leave a run finished, and that is no run to remember.
        """
        run = self.with_picking(picking)
        is_other = settings_up_to(settings, "orient") != settings_up_to(run.settings, "orient")
        if is_other and decisions != run._posed_decisions:
            run = run.without("orient")  # Its own poses are then none to go on from.
        return run.with_decisions(decisions).with_settings(settings)

    def with_picking(self, picking: Picking | None) -> Self:
        """This run on other micrographs or picks. Its particles stay until the new ones are cut."""
        run = self if picking is self.picking else replace(self, picking=picking)
        if not run.has_newer_picks:
            return run
        run = run.without("extract") if run.prepared or run.earlier else run
        is_inverted = (
            picking and self.picking and {picking.is_white, self.picking.is_white} == {True, False}
        )
        return replace(run, start=None) if is_inverted else run

    def with_settings(self, settings: Settings) -> Self:
        """This run under new settings, without the results that they make stale."""
        names = {name for name, value in settings if value != getattr(self.settings, name)}
        if {settings.symmetry, self.settings.symmetry} == {None, "C1"} and self._holds_in_c1:
            names.remove("symmetry")
        changed = stale_steps(self.settings, settings, names)
        if self.subset is not None and subset_size(self.settings) != subset_size(settings):
            changed.add("prepare")
        run = self
        if run.picking and settings.diameter != self.settings.diameter:
            run = run.with_picking(run.picking.with_diameter(settings.diameter))
        if run.picking:
            run = run.with_picking(run.picking.with_reading(coordinate_reading(settings)))
        for step in filter(changed.__contains__, STEPS):
            run = run.without(step)
        return replace(run, settings=settings, region=None if names & set(MASKS) else run.region)

    @property
    def _posed_decisions(self) -> Decisions:
        """Those that the poses were found under."""
        return self.posed_under or self.decisions

    @property
    def _holds_in_c1(self) -> bool:
        """Whether C1 and no symmetry give it the same poses."""
        found = self.unsorted.orientation
        return found is not None and found.reliable and found.symmetries == ("C1",)

    def with_decisions(self, decisions: Decisions) -> Self:
        """This run under new manual decisions, with poses, images and map still to do."""
        if decisions == self.decisions and self.posed_under is None:
            return self
        is_same = decisions == self._posed_decisions
        run = self if is_same else self.without("orient")
        found, own = self.orientation, settings_up_to(self.settings, "orient")
        # Poses that were found under other settings cannot be gone on from, but its own can.
        if not is_same and found and found.reliable and run.earlier and run.earlier.settings != own:
            run = replace(run, earlier=self.itself_as_earlier())
        return replace(run, decisions=decisions, posed_under=None)

    def with_newer(self, decisions: Decisions, picking: Picking | None) -> Self:
        """For saving: with decisions and picks that are newer than the results, which all stay."""
        before = self._posed_decisions
        is_newer = self.orientation is not None and decisions != before
        return replace(
            self, decisions=decisions, picking=picking, posed_under=before if is_newer else None
        )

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
        wanted, box = self.settings.wanted_box, self.particles.box
        return box if wanted == FULL else int(wanted or min(box, self.settings.working_box))

    @property
    def symmetry(self) -> str:
        """The point group that is imposed. Unless one is named, it is C1 until there are poses."""
        if (given := self.settings.symmetry) and given != AUTO:
            return given
        return self.orientation.symmetry if self.orientation else "C1"

    def has_sought_symmetry(self, symmetry: str, reliable: bool) -> bool:
        """Whether a class that ended so has had its point group searched for."""
        is_plain = symmetry == "C1" and reliable
        return self.settings.symmetry == AUTO or (may_find_symmetry(self.settings) and not is_plain)

    @property
    def is_symmetry_sought(self) -> bool:
        found = self.orientation
        return found is not None and self.has_sought_symmetry(found.symmetry, found.reliable)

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
        if self.orientation and ctf_fault(self.orientation.evidence) == "radians":
            warnings += ("The phase shifts seem to be in radians, and were read as degrees.",)
        if self.orientation and self.orientation.evidence.input_halves_kept == 0:
            warnings += ("The input has no two half sets of like size, so new ones were drawn.",)
        if self.rewiring and self.settings.method == "default":
            kept = self.rewiring.score[self.rewiring.status == Status.KEPT]
            if (kept < self.settings.threshold).any():
                warnings += ("Few edges reach the threshold, so the best of the rest were kept.",)
        if self.extraction and (count := self.decisions.waiting.count):
            warnings += (
                f"{count:,} of your decisions on particles and edges could not be carried over, as "
                "the present picks lack their particles. They apply again if those come back.",
            )
        if self.posed_under or (self.has_newer_picks and self.prepared):
            warnings += (self._on_newer_changes,)
        warnings += sum(self.failures.values(), self.model.warnings if self.model else ())
        warnings += (
            picking_warnings(self.picking) if self.picking else ()
        ) + self.particles.warnings
        return tuple(dict.fromkeys(warnings + self.export_warnings + self.notices))

    @property
    def _on_newer_changes(self) -> str:
        picking, cut = self.picking, self.extraction
        if picking and cut and (count := len(picking.index_of.keys() - set(cut.stamps))):
            return (
                f"{count:,} of the micrographs are newer than these results. A watch takes them "
                "in at its next turn, and so does another run."
            )
        return "Some of your changes are newer than these results. Run again to take them in."

    @property
    def export_warnings(self) -> tuple[str, ...]:
        """What stands between the written STAR file and RELION."""
        from napari_graphwire.io.relion_needs import unmet_needs

        if self.prepared is None or self.orientation is None:
            return ()
        is_dark = self.prepared.contrast == "dark" and not is_negative(self.orientation.evidence)
        return tuple(unmet_needs(self.particles, is_dark))

"""One viewer's data sets and settings, and running their steps."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.atomic_model import read_model
from napari_graphwire.pipeline.masking import refuse_other_hand
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings, Step, machine_settings, on_micrographs
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.review.history import History, PickHistory
from napari_graphwire.review.milestones import LiveMap
from napari_graphwire.ui import notify, unsaved
from napari_graphwire.ui.datasets import FOLDER, ROLE, RUN, ParticleSet
from napari_graphwire.ui.jobs import Jobs
from napari_graphwire.ui.scheduler import Job, Scheduler
from napari_graphwire.workflows.background import run_in_worker


class Session(QObject):
    """`entries` are the settings as the forms hold them, and `problem` why they are not valid."""

    switched = Signal()
    """Other particles were chosen."""
    produced = Signal()
    """The particles have new results."""
    edited = Signal()
    """They have other settings, decisions or picks."""
    completed = Signal(str)
    """The steps that the user asked for are done, up to this one."""
    class_changed = Signal()

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self.scheduler, self.jobs = scheduler, Jobs(scheduler)
        self.particles: ParticleSet | None = None
        self.entries: dict[str, Any] = dict(Settings())
        self.problem: GraphwireError | None = None
        self.is_watched = False
        self._known: list[ParticleSet] = []

    @property
    def pending(self) -> Run | None:
        """The results that still hold. It changes with `switched`, `produced` and `edited`."""
        return self.particles.pending if self.particles else None

    @property
    def judged(self) -> Run | None:
        """The run whose verdict is shown. In a watch, newer micrographs do not put it in doubt."""
        return self.run if self.is_watched else self.pending

    @property
    def run(self) -> Run | None:
        return self.particles.run if self.particles else None

    @property
    def picks(self) -> PickHistory | None:
        return self.particles.picks if self.particles else None

    def choose(self, layer: Any) -> None:
        """Work on the particles of an image layer. Each layer keeps its own results."""
        old = self.particles
        data = next((known for known in self._known if known.layer == layer), None)
        if data is None:
            data = self._new_set(layer)
            self._known.append(data)
        if data is not old:
            self.particles = data
            self.entries, self.problem = dict(data.settings), None
            self.switched.emit()

    @property
    def unsaved(self) -> list[ParticleSet]:
        """The data sets with work that no folder has, the one in view first."""
        known = dict.fromkeys(filter(None, [self.particles, *self._known]))
        return [data for data in known if data.is_unsaved]

    def _new_set(self, layer: Any) -> ParticleSet:
        run, old = layer.metadata.get(RUN), self.particles
        data = ParticleSet(layer, folder=layer.metadata.get(FOLDER))
        if run is not None:
            data.picks = run.picking and PickHistory(run.picking)
            data.accept(run)
            data.history, data.saved = History(run.decisions), data.run
            unsaved.restore(data)
        if data.reached or data.folder:
            data.settings = run.settings
        elif old and old.reached:
            data.settings = Settings(**machine_settings(old.settings))
        elif not self.problem:
            data.settings = Settings(**self.entries)
        if data.picks and not data.folder:
            data.settings = on_micrographs(data.settings, data.picks.current.given_diameter)
        return data

    def forget(self, layer: Any) -> None:
        """A layer was deleted. Results in view outlive it; others go with it."""
        self._known = [data for data in self._known if data.layer != layer]
        if self.particles and self.particles.layer == layer and not self.particles.reached:
            self.particles = None
            self.switched.emit()

    def edit(self, name: str, value: Any) -> None:
        self.entries[name] = value
        try:
            settings, self.problem = Settings(**self.entries), None
            if self.run:
                refuse_other_hand(self.run, settings)
            if name == "diameter" and self.picks:
                self.picks.record(self.picks.current.with_diameter(settings.diameter))
        except GraphwireError as error:
            self.problem = error
        else:
            if self.particles:
                self.particles.settings = settings
        self.edited.emit()

    def ready(self) -> Run | None:
        """The run to go on from; None, with a notification, if there is none."""
        try:
            if self.problem:
                raise self.problem
            if self.particles is None:
                raise GraphwireError(
                    "There are no particles yet. Drop micrographs, or a STAR, MRC or cryoSPARC "
                    "file, on napari, or press Sample."
                )
            self.particles.read()
            unsaved.restore(self.particles)
            return self.particles.read()
        except GraphwireError as error:
            notify.report(error)
            return None

    def run_to(self, last: Step, afresh: Step | None = None) -> None:
        """Run what is missing up to `last`, and everything from `afresh` on in any case."""
        if (run := self.ready()) is None or (data := self.particles) is None:
            return
        start = run.without(afresh) if afresh else run
        self.jobs.start(
            "Starting", partial(self._advance, data, start, last), self._complete(data, last)
        )

    def run_with(self, **changes: Any) -> None:
        """Change some settings, and run all that is then missing."""
        for name, value in changes.items():
            self.edit(name, value)
        self.run_to("reconstruct")

    def pick(self) -> None:
        """Fit the CTF and pick, if that is still to do and nothing else is running."""
        data = self.particles
        if data and data.picks and not data.picks.current.is_picked and self.jobs.is_idle():
            work = partial(self._advance, data, data.read(), "pick")
            self.jobs.start("Starting", work, lambda _: None)
        self.edited.emit()

    def _advance(self, data: ParticleSet, run: Run, last: Step, job: Job) -> Run:
        said = {*(data.run.warnings if data.run else ()), *run.warnings}

        def on_step(step: Step, result: Run) -> None:
            job.post(self.accept, data, result)
            for warning in result.warnings:
                if warning not in said:
                    said.add(warning)
                    job.post(notify.warn, warning)
            job.post(self.jobs.begin, missing_steps(result, last))

        job.post(self.jobs.begin, missing_steps(run, last))
        on_live_map = partial(job.post, self._live_map, data)
        return run_in_worker(run, last, job.progress, on_step, on_live_map)

    def _live_map(self, data: ParticleSet, live_map: LiveMap) -> None:
        if data is self.particles:
            self.jobs.show(live_map)

    def accept(self, data: ParticleSet, run: Run) -> None:
        is_other = data.accept(run)
        if data is self.particles:
            self.jobs.live_map = None if is_other else self.jobs.live_map
            (
                self.switched if is_other else self.produced if data.run is run else self.edited
            ).emit()

    def _complete(self, data: ParticleSet, last: Step) -> Callable[[Run], None]:
        return lambda _: self.completed.emit(last) if data is self.particles else None

    def use_scorer(self, path: Path, method: str) -> None:
        """Score with a file that has just been written, even if it has the old one's name."""
        self.edit("method", method)
        if self.particles and self.particles.run:
            self.particles.run = self.particles.run.without("score")
        self.edit("scorer", path)

    def go_back(self, number: int) -> None:
        """Run again with the settings and decisions of a run in the history."""
        if (run := self.ready()) and self.particles:
            past = run.back_to(number)
            self.particles.record(past)
            self.entries, self.particles.settings = dict(past.settings), past.settings
            self.edited.emit()
            self.run_to("reconstruct")

    def show_class(self, number: int) -> None:
        if self.particles and number != self.particles.class_number:
            self.particles.class_number = number
            self.class_changed.emit()

    def flip_hand(self) -> None:
        self.edit("flip_hand", not self.entries["flip_hand"])
        if self.particles and "reconstruct" in self.particles.reached:
            self.run_to("reconstruct")

    def fit_model(self, path: Path) -> None:
        """Fit an atomic model to the map, now or once there is one. A bad file changes nothing."""

        def use(_: object) -> None:
            self.edit("model", path)
            if self.particles and self.particles.run and self.particles.run.has("reconstruct"):
                self.particles.run = self.particles.run.without("reconstruct")
                self.run_to("reconstruct")
            else:
                notify.inform(f"{path.name} will be fitted once Run all has made a map.")

        self.jobs.start("Reading the model", lambda job: read_model(path), use)


def holds_particles(layer: Any) -> bool:
    """Whether a layer can be the input."""
    return isinstance(layer, Image) and ROLE not in layer.metadata and not layer.rgb

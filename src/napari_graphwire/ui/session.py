"""One viewer's data sets, settings and running job: all that the buttons ask for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.cutting import cut_below
from napari_graphwire.graph.structures import Graph
from napari_graphwire.io.atomic_model import read_model
from napari_graphwire.micrographs.growth import extended
from napari_graphwire.micrographs.opening import open_more
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import (
    FULL,
    Settings,
    Step,
    machine_settings,
    on_micrographs,
)
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.review.history import History, PickHistory
from napari_graphwire.review.milestones import LiveMap
from napari_graphwire.ui import notify, unsaved
from napari_graphwire.ui.datasets import FOLDER, ROLE, RUN, ParticleSet, PointSet
from napari_graphwire.ui.scheduler import Job, Scheduler
from napari_graphwire.workflows.background import run_in_worker, save_in_worker


class Session(QObject):
    """Attributes are read by the panels, and changed only through the methods.

    Attributes:
        entries: The settings as the forms hold them, valid or not.
        problem: Why those are not valid.
        step: The step that is running.
        live_map: What that has found so far.
    """

    changed = Signal()
    """Settings, decisions, the job or anything below."""
    switched = Signal()
    """Other particles were chosen."""
    produced = Signal()
    """The particles have new results."""
    completed = Signal(str)
    """The steps that the user asked for are done, up to this one."""
    class_changed = Signal()
    """Another class of a mixture is to be shown."""
    points_changed = Signal()
    live_map_changed = Signal()
    """`live_map` has changed."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self.scheduler = scheduler
        self.particles: ParticleSet | None = None
        self.points: PointSet | None = None
        self.entries: dict[str, Any] = dict(Settings())
        self.problem: GraphwireError | None = None
        self.job: Job | None = None
        self.step: Step | None = None
        self.live_map: LiveMap | None = None
        self._known: list[ParticleSet] = []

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
            self.changed.emit()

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
        self.changed.emit()

    def edit(self, name: str, value: Any) -> None:
        self.entries[name] = value
        try:
            settings, self.problem = Settings(**self.entries), None
            if name == "diameter" and self.picks:
                self.picks.record(self.picks.current.with_diameter(settings.diameter))
        except GraphwireError as error:
            self.problem = error
        else:
            if self.particles:
                self.particles.settings = settings
        self.changed.emit()

    def start(
        self,
        title: str,
        work: Callable[[Job], Any],
        on_result: Callable[[Any], None],
        on_error: Callable[[Exception], None] = notify.report,
    ) -> None:
        """Run `work` behind the progress bar, unless something else is running."""
        if self.job is not None:
            notify.inform("A step is still running. Wait for it, or cancel it.")
            return
        self.job = self.scheduler.start("job", work, on_result, self._end, on_error)
        self.job.message = self.job.message or title
        self.changed.emit()

    def _end(self) -> None:
        self.job = self.step = self.live_map = None
        self.changed.emit()

    def cancel(self) -> None:
        if self.job is not None:
            self.job.cancelled = True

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
        self.start(
            "Starting",
            lambda job: self._advance(job, data, start, last),
            self._complete(data, last),
        )

    def pick(self) -> None:
        """Fit the CTF and pick, if that is still to do and nothing else is running."""
        data = self.particles
        if data and data.picks and not data.picks.current.is_picked and self.job is None:
            run = data.read()
            self.start(
                "Starting", lambda job: self._advance(job, data, run, "pick"), lambda _: None
            )
        self.changed.emit()

    def add_micrographs(self, sources: Sequence[Path], datadir: Path | None = None) -> None:
        """Then the run goes as far as it had come, unless a step is running."""
        if (data := self.particles) is None or (picks := data.picks) is None:
            return
        before = picks.current

        def add(found: Picking) -> None:
            if (grown := extended(picks.current, found)) is picks.current:
                return notify.inform("The run has all of these micrographs already.")
            picks.record(grown)
            if self.job is not None or data is not self.particles:
                notify.inform("The micrographs are added. Press Run all to take them in.")
                self.changed.emit()
            elif data.stale:
                self.update()
            else:
                self.pick()

        self.scheduler.start(tuple(sources), lambda job: open_more(before, sources, datadir), add)

    def update(self) -> None:
        """Redo the stale steps."""
        if self.particles and self.particles.stale:
            self.run_to(self.particles.stale[-1])

    def _advance(self, job: Job, data: ParticleSet, run: Run, last: Step) -> Run:
        said = {*(data.run.warnings if data.run else ()), *run.warnings}

        def on_step(step: Step, result: Run) -> None:
            job.post(self._accept, data, result)
            for warning in result.warnings:
                if warning not in said:
                    said.add(warning)
                    job.post(notify.warn, warning)
            job.post(self._begin, missing_steps(result, last))

        job.post(self._begin, missing_steps(run, last))
        on_live_map = partial(job.post, self._live_map, data)
        return run_in_worker(run, last, job.progress, on_step, on_live_map)

    def _live_map(self, data: ParticleSet, live_map: LiveMap) -> None:
        if data is self.particles:
            self.live_map = live_map
            self.live_map_changed.emit()

    def _begin(self, missing: list[Step]) -> None:
        self.step = missing[0] if missing else None
        self.changed.emit()

    def _accept(self, data: ParticleSet, run: Run) -> None:
        is_other = data.accept(run)
        if data is self.particles:
            if is_other:
                self.live_map = None
                self.switched.emit()
            elif data.run is run:
                self.produced.emit()
            self.changed.emit()

    def _complete(self, data: ParticleSet, last: Step) -> Callable[[Run], None]:
        return lambda _: self.completed.emit(last) if data is self.particles else None

    def use_scorer(self, path: Path, method: str) -> None:
        """Score with a file that has just been written, even if it has the old one's name."""
        self.edit("method", method)
        if self.particles and self.particles.run:
            self.particles.run = self.particles.run.without("score")
        self.edit("scorer", path)

    def follow_suggestion(self) -> None:
        """Run again with the settings that the data ask for."""
        if self.run and (changes := suggested_settings(self.run)):
            for name, value in changes.items():
                self.edit(name, value)
            self.run_to("reconstruct")

    def go_back(self, number: int) -> None:
        """Run again with the settings and decisions of a run in the history."""
        if (run := self.ready()) and self.particles:
            past = run.back_to(number)
            self.particles.record(past)
            for name, value in past.settings:
                self.entries[name] = value
            self.particles.settings = past.settings
            self.run_to("reconstruct")

    def sort_into(self, classes: int | str) -> None:
        self.edit("classes", classes)
        self.run_to("reconstruct")

    def find_motion(self, afresh: bool = False) -> None:
        self.edit("motion", True)
        self.run_to("reconstruct", "motion" if afresh else None)

    def extend_to_full_size(self) -> None:
        self.edit("map_box", FULL)
        self.run_to("reconstruct")

    def show_class(self, number: int) -> None:
        if self.particles and number != self.particles.class_number:
            self.particles.class_number = number
            self.class_changed.emit()
            self.changed.emit()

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

        self.start("Reading the model", lambda job: read_model(path), use)

    def save(
        self,
        data: ParticleSet,
        folder: Path,
        may_overwrite: Callable[[], bool],
        then: Callable[[], None] = lambda: None,
        overwrite: bool = False,
    ) -> None:
        """Write what there is, with the latest decisions. Nothing is run again."""
        if (run := data.latest) is None:
            return
        results = data.run

        def work(job: Job) -> Run:
            return save_in_worker(run, folder, overwrite, job.progress)

        def saved(result: Run) -> None:
            if results is not None and data.run is results:
                data.run = data.saved = replace(results, particles=result.particles)
            data.folder = folder
            unsaved.mark_saved(data, result)
            self.changed.emit()
            for notice in (text for text in result.notices if text not in run.notices):
                notify.warn(notice)
            notify.inform(f"Saved the run in {folder}.")
            then()

        def failed(error: Exception) -> None:
            from napari_graphwire.results.protection import OtherResults

            if not isinstance(error, OtherResults):
                notify.report(error)
            elif may_overwrite():
                self.save(data, folder, may_overwrite, then, overwrite=True)

        if self.job is None:
            self.start("Saving", work, saved, failed)
        else:
            self.scheduler.start(folder, work, saved, on_error=failed)

    def show_points(self, points: PointSet) -> None:
        self.points = points
        self.points_changed.emit()
        self.changed.emit()

    def link_points(self, layer: Any, positions: np.ndarray, neighbors: int) -> None:
        """Build the graph of each point's nearest neighbours."""

        def work(job: Job) -> Graph:
            from napari_graphwire.graph.points import knn_graph

            return knn_graph(positions, neighbors)

        self.start(
            "Finding neighbours",
            work,
            lambda graph: self.show_points(PointSet(layer, positions, graph)),
        )

    def rewire_points(self, prior: str, threshold: float) -> None:
        points = self.points
        if points is None:
            return

        def work(job: Job) -> PointSet:
            if points.rewiring is not None and prior == points.prior:
                rewiring = cut_below(points.graph, points.rewiring.score, threshold)
            else:
                arguments = points.graph, prior, threshold, 0, Callback(job.progress)
                rewiring = in_worker("scorer.priors:rewire_with_prior", *arguments)
            return replace(points, rewiring=rewiring, prior=prior, threshold=threshold)

        self.start("Training the scorer", work, self.show_points)


def holds_particles(layer: Any) -> bool:
    """Whether a layer can be the input."""
    return isinstance(layer, Image) and ROLE not in layer.metadata and not layer.rgb

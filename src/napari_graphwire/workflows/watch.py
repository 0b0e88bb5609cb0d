"""Keep a result folder up to date with the micrographs that come into watched folders."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.micrographs.arrivals import Arrivals
from napari_graphwire.micrographs.growth import extended
from napari_graphwire.micrographs.intake import (
    open_arrivals,
    readable,
    set_aside_warnings,
    with_arrival,
    without_lost,
)
from napari_graphwire.micrographs.opening import stamp_of
from napari_graphwire.micrographs.outliers import outlier_reasons
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.refusals import refuse_early
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.pipeline.sequence import OnStep, run_all
from napari_graphwire.pipeline.settings import STEPS, Step
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.results.folder import MANIFEST, writing
from napari_graphwire.results.reuse import saved_picking
from napari_graphwire.results.saving import save_run
from napari_graphwire.review.pick_marks import picking_text
from napari_graphwire.review.screening import turn_text
from napari_graphwire.workflows.completion import complete
from napari_graphwire.workflows.watch_plan import BATCH, POLL_SECONDS, Plan, Rest

_MOST_UNOPENED = 2  # files; if more cannot be opened, the fault is in the command


class Watch:
    """`run` has the latest results, and `picking` all the micrographs so far.

    Args:
        opened: Gives the picking of the first files, as the user has described them.
        resumed: Gives its run, with the work that the result folder has for it.
    """

    def __init__(
        self,
        folders: Iterable[Path],
        output: Path,
        opened: Callable[[list[Path]], Picking],
        resumed: Callable[[Picking], Run],
        progress: Progress,
        on_step: OnStep | None,
        on_news: Callable[[str], None],
    ) -> None:
        self._output, self._opened, self._resumed = output, opened, resumed
        self._progress, self._on_step, self._on_news = progress, on_step, on_news
        self._arrivals = Arrivals(list(folders))
        self._plan, self._saving = Plan(self._arrivals), Rest()
        self._warned: set[str] = set()
        self._unopened: list[Path] = []
        self._saved: Picking | None = None
        self._may_save = not (output / MANIFEST).exists()
        self._error: GraphwireError | None = None
        self.run = Run(NO_PARTICLES)
        self.picking: Picking | None = None

    def keep(self, idle_seconds: float | None) -> Run:
        """Until no file has come for so long, or it is interrupted."""
        self._on_news(f"Watching {', '.join(map(str, self._arrivals.folders))}")
        with writing(self._output):
            self._go_on_from_saved()
            try:
                while self._turn(idle_seconds):
                    if self._saving.is_over:
                        self._save()
            except (KeyboardInterrupt, Cancelled):
                self._save()
                raise
            self._save()
        if self._error:
            raise self._error
        if self.picking is None:
            raise GraphwireError(
                f"No micrograph came into {self._arrivals.folders[0]} within {idle_seconds:g} s. "
                "Check the folder, or wait for longer (--idle)."
            )
        return self._latest

    @property
    def _latest(self) -> Run:
        return self.run.with_newer(self.run.decisions, self.picking)

    def _turn(self, idle_seconds: float | None) -> bool:
        """False once the watch has ended. Any map that is due follows each batch of files."""
        arrivals = self._arrivals
        self._warn(arrivals.look(idle_seconds))
        is_idle = idle_seconds is not None and arrivals.idle_seconds >= idle_seconds
        if text := self._plan.behind_text():
            self._on_news(text)
        self._take(arrivals.take(BATCH))
        is_ending = is_idle and not arrivals.waiting
        while last := self._plan.last_step(self.run.with_picking(self.picking), is_ending):
            self._work(last)
        if not (is_ending or arrivals.waiting):
            self._progress("Waiting for micrographs", 0.0)
            time.sleep(POLL_SECONDS)
        return not is_ending

    def _go_on_from_saved(self) -> None:
        """With the micrographs that have left the folders since."""
        if (before := saved_picking(self._output)) is None:
            return
        known = [path for path in self._arrivals.files() if stamp_of(path) in before.index_of]
        if known := readable(known)[0]:
            self._begin(extended(self._opened(known), before))
        elif before.micrographs.sources == self._arrivals.folders:
            self._begin(before)

    def _begin(self, picking: Picking) -> None:
        given = replace(picking.micrographs, sources=self._arrivals.folders)
        self.run = self._resumed(replace(picking, micrographs=given))
        self.picking = self.run.picking
        refuse_early(Run(NO_PARTICLES, self.run.settings, picking=picking), STEPS)
        if not missing_steps(self.run):
            self._work(STEPS[-1])

    def _take(self, paths: list[Path]) -> None:
        if self.picking is None:
            return self._take_first(paths)
        arrivals, warnings = open_arrivals(self.picking, paths)
        self._warn(warnings)
        before = self.picking
        for one in arrivals:
            self.picking = with_arrival(self.picking, one)
        if not before.index_of.keys() <= self.picking.index_of.keys():
            self._save()  # The same command could not go on from results on a file that is gone.
        return None

    def _take_first(self, paths: list[Path]) -> None:
        """The very first may be a gain reference, which lacks the others' pixel size."""
        paths, warnings = readable(paths)
        self._warn(warnings)
        if not paths:
            return
        self._unopened = [path for path in self._unopened if path.exists()] + paths
        try:
            picking = self._opened(self._unopened)
        except GraphwireError as error:
            if len(self._unopened) > _MOST_UNOPENED:
                raise
            self._error = error
            self._warn([str(error)])
        else:
            self._error = None
            self._begin(picking)

    def _work(self, last: Step) -> None:
        assert self.picking is not None
        run, how = self.run.with_picking(self.picking), (self._progress, self._on_step)
        try:
            if last in ("ctf", "pick"):
                self.picking = run_all(run, *how, last, self._output).picking
            else:
                run = self._plan.begin(run, last) if missing_steps(run) else run
                self.run = complete(
                    run, self._output, last=last, is_resumed=True, progress=how[0], on_step=how[1]
                )
                self._plan.end(last)
                self.picking, self._may_save = self.run.picking, True
                self._saved = self.picking if last == STEPS[-1] else None
        except GraphwireError as error:
            self._recover(error)
        else:
            self._error = None
            self._report(last)

    def _recover(self, error: GraphwireError) -> None:
        assert self.picking is not None
        if (rest := without_lost(self.picking)) is self.picking:
            self._plan.fail(rest)
            self._error = error
            self._warn([f"{error} The watch tries again when more micrographs come."])
        self.picking = rest

    def _report(self, last: Step) -> None:
        picking = self.picking
        assert picking is not None
        reasons, paths = outlier_reasons(picking), picking.micrographs.paths
        self._warn(set_aside_warnings(picking))
        self._warn(f"{paths[i].name} is flagged: {reasons[i]}." for i in picking.used if reasons[i])
        is_picking = last in ("ctf", "pick")
        self._on_news(picking_text(picking)[0] if is_picking else turn_text(self.run))

    def _save(self) -> None:
        """The results with the newer micrographs, unless the folder has better ones than `run`."""
        if self._may_save and self.picking is not self._saved:
            self._saving.begin()
            save_run(self._latest, self._output, True)
            self._saving.end()
            self._saved = self.picking

    def _warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._on_news(f"Warning: {warning}")

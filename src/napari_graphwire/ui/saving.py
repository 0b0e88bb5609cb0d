"""Saving a run, and asking whether to before napari quits or turns to other data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_graphwire.pipeline.run import Run
from napari_graphwire.ui import notify, unsaved
from napari_graphwire.ui.datasets import ParticleSet
from napari_graphwire.ui.scheduler import Job
from napari_graphwire.ui.session import Session
from napari_graphwire.workflows.background import save_in_worker

_TITLE = "Save run"


class Saver(QObject):
    saved = Signal(object)
    """With the data set."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._viewer, self._session = viewer, session
        self._window: QWidget | None = None
        self._may_close = False

    def watch(self, window: QWidget | None) -> None:
        if window is not None and self._window is None:
            self._window = window
            window.installEventFilter(self)

    def save(self, data: ParticleSet, then: Callable[[], None] = lambda: None) -> bool:
        """False if the user names no folder. `then` is called once the run is saved."""
        from napari_graphwire.results.naming import folder_to_save_in, proposed_folder

        if (run := data.latest) is None:
            return False
        text, _ = QFileDialog.getSaveFileName(
            self._window,
            "Name a new folder for the run, or choose a saved run's project.json",
            str(proposed_folder(run, data.folder)),
            "Result folder (*)",
            "",
            QFileDialog.Option.DontConfirmOverwrite,
        )
        if text:
            self._write(data, folder_to_save_in(Path(text)), then)
        return bool(text)

    def _write(
        self, data: ParticleSet, folder: Path, then: Callable[[], None], overwrite: bool = False
    ) -> None:
        """What there is, with the latest decisions. Nothing is run again."""
        run, results, session = data.latest, data.run, self._session
        assert run is not None

        def work(job: Job) -> Run:
            return save_in_worker(run, folder, overwrite, job.progress)

        def saved(result: Run) -> None:
            if results is not None and data.run is results:
                data.run = data.saved = replace(results, particles=result.particles)
            data.folder = folder
            unsaved.mark_saved(data, result)
            self.saved.emit(data)
            for notice in (text for text in result.notices if text not in run.notices):
                notify.warn(notice)
            notify.inform(f"Saved the run, with its report.html, in {folder}.")
            then()

        def failed(error: Exception) -> None:
            from napari_graphwire.results.protection import OtherResults

            question = "That folder holds other results. Replace them?"
            if not isinstance(error, OtherResults):
                notify.report(error)
            elif notify.ask(self._window, _TITLE, question, is_risky=True):
                self._write(data, folder, then, overwrite=True)

        if session.jobs.is_idle():
            session.jobs.start("Saving", work, saved, failed)
        else:
            session.scheduler.start(folder, work, saved, on_error=failed)

    def before_other_data(self, go_on: Callable[[], None], stay: Callable[[], None]) -> None:
        if (data := self._session.particles) is None or not data.is_unsaved:
            return go_on()
        answer = self._wants_saved(data, "opening other data")
        if answer is None or (answer and not self.save(data, go_on)):
            stay()
        elif not answer:
            go_on()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        # A script that closes the viewer removes its layers first, and is asked nothing.
        if event.type() != QEvent.Type.Close or not len(self._viewer.layers):
            return False
        may_close, self._may_close = self._may_close, False
        if may_close or self._lets_go(self._session.unsaved):
            return False
        event.ignore()
        return True

    def _lets_go(self, waiting: list[ParticleSet]) -> bool:
        """Whether none is to be saved. If one is, the window closes once they all are."""
        for index, data in enumerate(waiting, 1):
            if (answer := self._wants_saved(data, "quitting")) is not False:
                if answer:
                    self.save(data, partial(self._close_after, waiting[index:]))
                return False
        return True

    def _close_after(self, waiting: list[ParticleSet]) -> None:
        if self._window is not None and self._lets_go(waiting):
            self._may_close = True
            self._window.close()

    def _wants_saved(self, data: ParticleSet, doing: str) -> bool | None:
        question = f"The run on “{data.layer.name}” is not saved. Save it before {doing}?"
        return notify.ask(self._window, _TITLE, question)

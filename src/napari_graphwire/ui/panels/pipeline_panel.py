"""The Pipeline panel, with every step in order, and a panel for each step alone."""

from functools import partial
from typing import Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QApplication

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.ui import notify
from napari_graphwire.ui.docks import SIDE_WIDTH
from napari_graphwire.ui.drops import MicrographDrops
from napari_graphwire.ui.panels import cards
from napari_graphwire.ui.panels.bars import JobBar, ViewSwitch
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    column,
    label,
    row,
    rule,
    scrolling,
)
from napari_graphwire.ui.panels.verdict_card import VerdictCard
from napari_graphwire.workflows.optics_request import Request


class PipelinePanel(Panel):
    TITLE = "Pipeline"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.run_all = button(
            "Run all", "Run every step that is missing or stale.", self._run_all, "primary"
        )
        self.views = ViewSwitch(self.bench, with_points=False)
        self._drops = MicrographDrops(self, self.bench.opener.drop)
        self.progress = JobBar(self.session)
        self.problem = label(kind="problem", wrap=True)
        self.cards = {card.TITLE: card(self.bench) for card in cards.CARDS}
        tip = "Write the results and your decisions as they are. Its project.json opens the folder."
        self.save = button("Save run…", tip, self._save)
        tip = "Copy the command line that repeats this run, manual decisions included."
        self.copy = button("Copy command", tip, self._copy_command)
        parts = [part for card in self.cards.values() for part in (rule(), card)]
        self.verdict = VerdictCard(self.bench)
        self.verdict.pixel_size_wanted.connect(self._offer_pixel_size)
        listing = column(self.verdict, *parts, STRETCH, spacing=5)
        listing.setContentsMargins(0, 0, 2, 0)
        self.steps = scrolling(listing)
        top = row(self.run_all, self.views, grow=self.run_all, spacing=6)
        self.setLayout(
            column(
                top,
                self.progress,
                self.problem,
                self.steps,
                row(self.save, self.copy),
                grow=self.steps,
                spacing=5,
                margin=4,
            )
        )
        self.session.changed.connect(self._refresh)
        self.session.completed.connect(self._show_verdict)
        self._refresh()

    def settle(self) -> None:
        super().settle()
        self._drops.watch(self.window())

    def sizeHint(self) -> QSize:
        return QSize(SIDE_WIDTH, 700)

    def minimumSizeHint(self) -> QSize:
        return QSize(320, 240)

    def _refresh(self) -> None:
        idle, problem = self.session.job is None, self.session.problem
        self.run_all.setEnabled(idle)
        self.problem.setText(str(problem or ""))
        self.problem.setVisible(problem is not None)
        self.save.setEnabled(self.session.run is not None or self.session.picks is not None)
        self.copy.setEnabled(self.session.run is not None)

    def _show_verdict(self, step: str) -> None:
        if step in ("orient", "reconstruct") and (bar := self.steps.verticalScrollBar()):
            bar.setValue(0)

    def _offer_pixel_size(self) -> None:
        if picks := self.session.picks:
            return self.bench.opener.ask(Request.of(picks.current))
        card = self.cards["Load"]
        if card.rare.isHidden():
            card.more.click()
        field = card.rare.controls["pixel_size"].native
        field.setFocus()
        self.session.scheduler.later(partial(self.steps.ensureWidgetVisible, field))

    def _run_all(self) -> None:
        self.session.run_to("reconstruct")

    def _save(self) -> None:
        if self.session.particles is not None:
            self.bench.saver.save(self.session.particles)

    def _copy_command(self) -> None:
        from napari_graphwire.micrographs.passes import scratch_folder
        from napari_graphwire.report.command import command_line

        run, data, clipboard = (
            self.session.ready(),
            self.session.particles,
            QApplication.clipboard(),
        )
        if run is None or data is None or clipboard is None:
            return
        try:
            command = command_line(run, data.folder or "graphwire-result")
            if data.picks and str(scratch_folder()) in command:
                raise GraphwireError("No flags give these very picks. Save the run first.")
            clipboard.setText(command)
        except GraphwireError as error:
            notify.report(error)
        else:
            notify.inform("The command line is on the clipboard.")


class _StepPanel(Panel):
    CARD: type[cards.Card]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.card = self.CARD(self.bench)
        self.body = column(self.card, JobBar(self.session), STRETCH, margin=4)
        self.setLayout(self.body)


class LoadPanel(_StepPanel):
    CARD = cards.LoadCard


class GraphPanel(_StepPanel):
    CARD = cards.GraphCard


class ScorerPanel(_StepPanel):
    CARD = cards.ScorerCard


class RewirePanel(_StepPanel):
    CARD = cards.RewireCard


class PosesPanel(_StepPanel):
    CARD: type[cards.Card] = cards.PosesCard

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.body.insertWidget(1, VerdictCard(self.bench))


class DenoisePanel(_StepPanel):
    """With the poses' settings, since its Run finds the poses first."""

    CARD = cards.DenoiseCard

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.body.insertWidget(0, cards.PosesCard(self.bench))


class ReconstructPanel(PosesPanel):
    CARD = cards.ReconstructCard

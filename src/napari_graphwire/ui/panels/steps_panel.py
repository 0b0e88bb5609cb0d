"""One card for each step: its settings, its result in a line, and a button to run it."""

from functools import partial
from pathlib import Path
from typing import Any

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.pipeline.settings import MICROGRAPH_STEPS, Settings, Step, step_of
from napari_graphwire.pipeline.suggestions import can_teach
from napari_graphwire.review.captions import step_caption
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    ask_save_path,
    button,
    column,
    fold,
    holder,
    label,
    row,
    rule,
    set_kind,
    set_tip,
)
from napari_graphwire.ui.panels.forms import LABEL_WIDTH, Form, file_control, is_rare


class Card(Panel):
    """Its caption shows with its settings, or if its step is the last that was run."""

    TITLE, TIP = "", ""
    FIGURES = ""
    """What the numbers in the caption mean."""
    STEPS: tuple[Step, ...] = ()

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        fields = Settings.model_fields
        names = [name for name in fields if (step_of(name) or "graph") in self.STEPS]
        self.form = Form(Settings, sorted(names, key=lambda name: is_rare(fields[name])))
        self.form.edited.connect(self.session.edit)
        self.status, self.caption = label(), label(kind="muted", wrap=True)
        self.run = button("Run", self.TIP, self._run)
        self.details = column(self.form)
        self.more = fold("Settings", "Show this step's settings.", details := holder(self.details))
        title = label(self.TITLE, "title")
        title.setMinimumWidth(LABEL_WIDTH - 1)
        set_tip(title, self.TIP)
        set_tip(self.status, "How long the step took, or that a change has made it stale.")
        set_tip(self.caption, self.FIGURES)
        header = row(title, self.status, STRETCH, self.more, self.run)
        self.setLayout(column(header, self.caption, details, spacing=3))
        self.setSizePolicy(self.caption.sizePolicy())
        self.enable(self.jobs.is_idle, self.run)
        self.offer(lambda: names, self.more)
        self.offer(
            lambda: self.caption.text() and (self.more.isChecked() or self._is_last()), self.caption
        )
        self.follow_run()
        self.follow(self.jobs.changed, self.more.toggled)
        self.extend()

    def extend(self) -> None:
        """Add the controls that only this step has."""

    def _is_last(self) -> bool:
        pending, own = self.session.pending, self.STEPS[-1]
        done = [card.STEPS[-1] for card in CARDS if pending and pending.has(card.STEPS[-1])]
        return own == "motion" or own == (done or ["prepare"])[-1] or self.jobs.step in self.STEPS

    def _run(self) -> None:
        self.session.run_to(self.STEPS[-1], afresh=self.STEPS[-1])

    def refresh(self) -> None:
        data, pending, step = self.session.particles, self.session.pending, self.jobs.step
        self.form.show_settings(self.session)
        text, kind = "", ""
        if ("prepare" if step in MICROGRAPH_STEPS else step) in self.STEPS:
            text, kind = "running…", "muted"
        elif pending and pending.has(self.STEPS[-1]):
            text, kind = f"✓ {sum(pending.seconds.get(s, 0) for s in self.STEPS):.1f} s", "done"
        elif data and self.STEPS[-1] in data.stale:
            text, kind = "stale", "stale"
        self.status.setText(text)
        set_kind(self.status, kind)
        self.caption.setText(step_caption(pending, self.STEPS[-1]) if pending else "")


class LoadCard(Card):
    TITLE, STEPS = "Load", ("prepare",)
    TIP = "Read the images, bin them, and estimate their noise and contrast."
    FIGURES = "The SNR is the variance of the signal over that of the noise, in the binned images."

    def extend(self) -> None:
        self.datadir = file_control("beside the file", folder=True)
        self.datadir.line_edit.changed.connect(self._set_datadir)
        tip = "Where Open looks for the stacks that a file names."
        self.form.add_row("Stack folder", self.datadir.native, tip)

    def _set_datadir(self, text: str) -> None:
        self.bench.opener.datadir = Path(text.strip()) if text.strip() else None


class GraphCard(Card):
    TITLE, STEPS = "Graph", ("graph",)
    TIP = "Join each particle to those that look most like it."
    FIGURES = "An edge joins two particles that look alike, up to a turn or a mirror image."


class ScorerCard(Card):
    TITLE, STEPS = "Scorer", ("score",)
    TIP = "Score how likely each edge is to join neighbouring views, and centre the particles."
    FIGURES = "A score is the probability that the edge's two views lie within 15° of each other."

    def extend(self) -> None:
        self._slot = column()
        self.trainer: Any = None
        self.train = fold("Train", "Train a scorer of your own.", slot := holder(self._slot))
        self.train.clicked.connect(self._build_trainer)
        tip = "Fine-tune the scorer on a reliable run's own edges, for this sample's next grid."
        self.teach = button("Teach it this sample…", tip, self._teach)
        self.taught = label(kind="done", wrap=True)
        self.details.addLayout(column(row(self.teach, STRETCH, self.train), self.taught, slot))
        self.enable_when_idle(lambda: self.session.run and can_teach(self.session.run), self.teach)
        self.offer(self.taught.text, self.taught)

    def _teach(self) -> None:
        run, kinds = self.session.run, "Scorer (*.safetensors)"
        if output := ask_save_path(self, "Save the scorer", "scorer.safetensors", kinds):
            teach = partial(in_worker, "workflows.tuning:tuned_text", run, output)
            self.jobs.start("Teaching", lambda job: teach(Callback(job.progress)), self._tell)

    def _tell(self, text: str) -> None:
        self.taught.setText(f"{text} Choose the saved file as Scorer file for the next grid.")
        self.request()

    def _build_trainer(self) -> None:
        from napari_graphwire.ui.panels.trainer import Trainer

        if self.trainer is None:
            self.trainer = Trainer(self.bench)
            self._slot.addWidget(self.trainer)


class RewireCard(Card):
    TITLE, STEPS = "Rewire", ("rewire",)
    TIP = "Cut the edges that score low, and add missing ones."
    FIGURES = "A reliable map measures the averages' error. Until then, only the scores can tell."


class PosesCard(Card):
    TITLE, STEPS = "Poses", ("orient",)
    TIP = "Find every particle's pose, the symmetry and the classes, and judge the result."
    FIGURES = (
        "Trust is the probability that a box holds one particle, posed to within 15°. A symmetry's "
        "support is about 1 if the map has it, and 0 if not."
    )


class DenoiseCard(Card):
    TITLE, STEPS = "Denoise", ("denoise",)
    TIP = "Average each particle with its neighbours."


class ReconstructCard(Card):
    """Its Run keeps the finished rounds of the extension."""

    TITLE, STEPS = "Reconstruct", ("extend", "reconstruct")
    TIP = "Build the map and measure its resolution."
    FIGURES = "The resolution is where the FSC of the masked half maps falls to 0.143."


class MotionCard(Card):
    TITLE, STEPS = "Motion", ("motion",)
    TIP = "Look for continuous motion, and open its landscape."
    FIGURES = "The half sets' agreement is 1 if each finds the same motion by itself."

    def _run(self) -> None:
        self.session.edit("motion", True)
        self.session.run_to("reconstruct", afresh="motion")


CARDS = (
    LoadCard, GraphCard, ScorerCard, RewireCard, PosesCard, DenoiseCard, ReconstructCard, MotionCard
)  # fmt: skip


class StepsPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.cards = {card.TITLE: card(self.viewer) for card in CARDS}
        self.setLayout(
            column(*(x for card in self.cards.values() for x in (rule(), card)), STRETCH)
        )

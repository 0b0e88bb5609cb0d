"""One card for each step: its settings, its result in a line, and a button to run it."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QSlider, QWidget

from napari_graphwire.compute.worker import Callback, in_worker
from napari_graphwire.io.given_poses import has_given_poses
from napari_graphwire.io.micrographs import is_micrographs
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import select_particles
from napari_graphwire.pipeline.settings import MICROGRAPH_STEPS, Settings, Step, step_of
from napari_graphwire.pipeline.suggestions import can_extend, can_teach, suggested_settings
from napari_graphwire.review.captions import class_text, step_caption
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.bars import ClassSwitch
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Choice,
    ask_save_path,
    button,
    column,
    fold,
    holder,
    label,
    row,
    set_kind,
    set_tip,
)
from napari_graphwire.ui.panels.exporting import (
    ask_to_export,
    ask_to_export_figures,
    ask_to_export_map,
)
from napari_graphwire.ui.panels.forms import LABEL_WIDTH, Form, file_control, is_rare
from napari_graphwire.ui.readers import layers_for
from napari_graphwire.ui.samples import particle_layer
from napari_graphwire.ui.scene.layers import add_layer
from napari_graphwire.ui.scene.map_layers import surface_styles
from napari_graphwire.ui.session import holds_particles
from napari_graphwire.ui.workbench import Workbench
from napari_graphwire.workflows.optics_request import Request

_PARTICLE_FILES = (
    "Particles or micrographs (*.star *.cs *.mrcs *.mrc *.tif *.tiff *.stk *.spi *.pkl *.txt *.npy "
    "*.gz *.bz2 project.json);;All files (*)"
)


class Card(QWidget):
    TITLE, TIP = "", ""
    FIGURES = ""
    """What the numbers in the caption mean."""
    STEPS: tuple[Step, ...] = ()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.bench, self.session = bench, bench.session
        names = [name for name in Settings.model_fields if self._holds(name)]
        rare = [name for name in names if is_rare(Settings.model_fields[name])]
        self.form = Form(Settings, [name for name in names if name not in rare])
        self.rare = Form(Settings, rare)
        self.state = label()
        self.caption = label(kind="muted", wrap=True)
        self.run = button("Run", self.TIP, self._run)
        self.more = fold("More", "Show settings that are seldom needed.", self.rare)
        if not rare:
            self.more.hide()
        title = label(self.TITLE, "title")
        title.setMinimumWidth(LABEL_WIDTH - 1)
        self.header = row(title, self.state, STRETCH, self.more, self.run)
        set_tip(self.state, "How long the step took, or that a change has made it stale.")
        set_tip(self.caption, self.FIGURES)
        self.body = column(self.header, self.form, self.rare, self.caption, spacing=3)
        self.setLayout(self.body)
        self.extend()
        for form in (self.form, self.rare):
            form.edited.connect(self.session.edit)
        self.session.changed.connect(self.refresh)
        self.refresh()

    def extend(self) -> None:
        """Add the controls that only this step has."""

    def _holds(self, setting: str) -> bool:
        return setting != "flip_hand" and (step_of(setting) or "graph") in self.STEPS

    def _run(self) -> None:
        self.session.run_to(self.STEPS[-1], afresh=self.STEPS[0])

    def describe(self, pending: Run) -> str:
        return step_caption(pending, self.STEPS[-1])

    def refresh(self) -> None:
        session, data = self.session, self.session.particles
        for form in (self.form, self.rare):
            form.show_values(session.entries)
        self.run.setEnabled(session.job is None)
        pending = data.pending if data else None
        if ("prepare" if session.step in MICROGRAPH_STEPS else session.step) in self.STEPS:
            state, kind = "running…", "muted"
        elif pending and pending.has(self.STEPS[-1]):
            seconds = sum(pending.seconds.get(step, 0) for step in self.STEPS)
            state, kind = f"✓ {seconds:.1f} s", "done"
        elif data and self.STEPS[-1] in data.stale:
            state, kind = "stale", "stale"
        else:
            state, kind = "", ""
        self.state.setText(state)
        set_kind(self.state, kind)
        text = self.describe(pending) if pending else ""
        self.caption.setText(text)
        self.caption.setVisible(bool(text))


class LoadCard(Card):
    TITLE, STEPS = "Load", ("prepare",)
    TIP = "Read the images, bin them, and estimate their noise and contrast."
    FIGURES = "The SNR is the variance of the signal over that of the noise, in the binned images."

    def extend(self) -> None:
        self.source = Choice("The image layer that holds the particles or micrographs.")
        self.source.setPlaceholderText("drop a file on napari")
        self.source.chosen.connect(self.session.choose)
        self.bench.layers_changed.connect(self.refresh)
        self.open = button("Open…", "Open particles, micrographs or a saved run.", self._open)
        self.sample = button("Sample", "Generate particles with known poses.", self._sample)
        self.datadir = file_control("beside the file", folder=True)
        self.rare.add_row(
            "Stack folder",
            self.datadir.native,
            "Where Open looks for the stacks that a file names.",
        )
        self.body.insertLayout(1, row(self.source, self.open, self.sample, grow=self.source))

    def refresh(self) -> None:
        super().refresh()
        data = self.session.particles
        layers = [layer for layer in self.bench.viewer.layers if holds_particles(layer)]
        if data and data.layer not in layers:
            layers.append(data.layer)
        self.source.offer([(layer.name, layer) for layer in layers], data.layer if data else None)
        # Until micrographs have a run, their own panel has these.
        for form, name in (
            (self.form, "contrast"),
            (self.rare, "pixel_size"),
            (self.rare, "diameter"),
        ):
            form.offer(name, not (data and data.picks and data.run is None))
        for control in (self.open, self.sample):
            control.setEnabled(self.session.job is None)

    def _open(self) -> None:
        names, _ = QFileDialog.getOpenFileNames(self, "Open", "", _PARTICLE_FILES)
        paths = [*map(Path, names)]
        datadir = Path(text) if (text := self.datadir.line_edit.value.strip()) else None
        if paths and is_micrographs(paths):
            self.bench.opener.offer(Request(tuple(paths), datadir))
        elif paths:
            size = None if self.session.problem else Settings(**self.session.entries).pixel_size
            work = partial(layers_for, paths, datadir, size)
            self.session.start("Reading", lambda job: work(), self._add)

    def _sample(self) -> None:
        self.session.start(
            "Simulating", lambda job: ([particle_layer(job.progress)], ()), self._add
        )

    def _add(self, result: tuple[list[Any], tuple[str, ...]]) -> None:
        layers, warnings = result
        for layer in layers:
            add_layer(self.bench.viewer, layer)
        for warning in warnings:
            notify.warn(warning)


class GraphCard(Card):
    TITLE, STEPS = "Graph", ("graph",)
    TIP = "Join each particle to those that look most like it."
    FIGURES = "An edge joins two particles that look alike, up to a turn or a mirror image."


class ScorerCard(Card):
    TITLE, STEPS = "Scorer", ("score",)
    TIP = "Score how likely each edge is to join neighbouring views, and centre the particles."
    FIGURES = "A score is the probability that the edge's two views lie within 15° of each other."

    def extend(self) -> None:
        self._slot = holder(column())
        self.trainer: Any = None
        self.train = fold("Train", "Train a scorer of your own.", self._slot)
        self.train.clicked.connect(self._build_trainer)
        self.header.insertWidget(self.header.count() - 1, self.train)
        tip = (
            "Fine-tune the scorer on this run's own edges, and save it for this sample's next grid."
        )
        self.teach = button("Teach it this sample…", tip, self._teach)
        self.taught = label(kind="done", wrap=True)
        self.taught.hide()
        for part in (self.teach, self.taught, self._slot):
            self.body.addWidget(part)

    def refresh(self) -> None:
        super().refresh()
        self.teach.setVisible(bool(self.session.run and can_teach(self.session.run)))
        self.teach.setEnabled(self.session.job is None)

    def _teach(self) -> None:
        run, kinds = self.session.run, "Scorer (*.safetensors)"
        if output := ask_save_path(self, "Save the scorer", "scorer.safetensors", kinds):
            how = "workflows.tuning:tuned_text", run, output
            self.session.start(
                "Teaching", lambda job: in_worker(*how, Callback(job.progress)), self._tell
            )

    def _tell(self, text: str) -> None:
        self.taught.setText(f"{text} Choose the saved file as Scorer file for the next grid.")
        self.taught.show()

    def _build_trainer(self) -> None:
        from napari_graphwire.ui.panels.trainer import Trainer

        if self.trainer is None and (layout := self._slot.layout()) is not None:
            self.trainer = Trainer(self.bench)
            layout.addWidget(self.trainer)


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

    def refresh(self) -> None:
        super().refresh()
        run = self.session.run
        has_angles = run is not None and has_given_poses(run.particles)
        self.form.offer("poses", has_angles or self.session.entries["poses"] == "input")


class DenoiseCard(Card):
    TITLE, STEPS = "Denoise", ("denoise",)
    TIP = "Average each particle with its neighbours."


class MotionCard(Card):
    TITLE, STEPS = "Motion", ("motion",)
    TIP = "Look for continuous motion, and open its landscape."
    FIGURES = "The half sets' agreement is 1 if each finds the same motion by itself."

    def _run(self) -> None:
        self.session.find_motion(afresh=True)


class ReconstructCard(Card):
    TITLE, STEPS = "Reconstruct", ("extend", "reconstruct")
    TIP = "Build the map and measure its resolution."
    FIGURES = "The resolution is where the FSC of the masked half maps falls to 0.143."

    def extend(self) -> None:
        tip = "Mirror the map and the poses. Projections cannot tell one hand from the other."
        self.flip = button("Flip hand", tip, self.session.flip_hand)
        self.flip.setCheckable(True)
        self.level = QSlider(Qt.Orientation.Horizontal)
        self.level.setRange(20, 250)
        self.level.setTracking(False)
        self.level.setValue(round(100 * self.bench.scene.images.strength))
        self.level.valueChanged.connect(self._set_level)
        finish = holder(row(self.level, self.flip, grow=self.level, spacing=10))
        self.form.add_row("Surface level", finish, "The density at which the isosurface is drawn.")
        self.surface = Choice("How the surface is drawn.")
        self.surface.chosen.connect(self.bench.scene.show_surface)
        self.form.add_row(
            "Surface", self.surface, "Colour it by resolution or motion, or show the model."
        )
        self.bench.scene.surface_changed.connect(self.refresh)
        self.classes, self.class_caption = ClassSwitch(self.session), label(kind="muted", wrap=True)
        tip = "Write this class's particles with a trust of 0.5 or more, and their poses."
        self.export_class = button("Export class…", tip, self._export_class)
        tip = "Refine further with the unbinned images, up to their own pixel size."
        self.full_size = button("Extend to full size", tip, self.session.extend_to_full_size)
        tip = "Write the map in the particles' box and pixel size, as a reference for RELION."
        self.export_map = button("Export map…", tip, self._export_map)
        self.body.addLayout(row(self.classes, STRETCH, self.export_class))
        self.body.addWidget(self.class_caption)
        self.body.addLayout(row(self.full_size, self.export_map))
        tip = "Write the 2D classes, the FSC, the views and the map as figures, and a turning map."
        self.figures = button("Export figures…", tip, self._export_figures)
        self.figure_format = Choice("The format of the figures. The movie is a GIF.")
        self.figure_format.offer([("PNG, 300 dpi", "png"), ("SVG", "svg")], "png")
        self.body.addLayout(row(self.figures, self.figure_format))

    def _run(self) -> None:
        """Finished rounds of the extension are kept."""
        self.session.run_to("reconstruct", afresh="reconstruct")

    def _export_map(self) -> None:
        data = self.session.particles
        if data and data.pending:
            ask_to_export_map(self, self.bench, data.shown(data.pending))

    def _export_figures(self) -> None:
        data = self.session.particles
        if data and data.pending:
            ask_to_export_figures(self, self.bench, data.pending, self.figure_format.value)

    def _export_class(self) -> None:
        data = self.session.particles
        if data and data.pending:
            rows = select_particles(data.pending, 0.5, class_number=data.class_number)
            ask_to_export(self, self.bench, f"class_{data.class_number}", rows)

    def _set_level(self, percent: int) -> None:
        self.bench.scene.images.set_strength(percent / 100)

    def refresh(self) -> None:
        super().refresh()
        data = self.session.particles
        pending = data.pending if data else None
        shown = data.shown(pending) if data and pending else None
        several = shown is not pending
        self.class_caption.setText(class_text(shown) if shown and several else "")
        for part in (self.class_caption, self.export_class):
            part.setVisible(several)
        is_settled = bool(shown and shown.model and shown.model.hand_known)
        self.flip.setChecked(self.session.entries["flip_hand"])
        self.flip.setEnabled(self.session.job is None and not is_settled)
        styles = surface_styles(shown)
        style = self.bench.scene.images.style
        self.surface.offer(zip(styles, styles, strict=True), style if style in styles else "plain")
        self.surface.setEnabled(len(styles) > 1)
        for widget in (self.figures, self.figure_format):
            widget.setVisible(pending is not None and pending.has("reconstruct"))
        changes = suggested_settings(pending) if pending else {}
        set_kind(self.full_size, "primary" if "map_box" in changes else "")
        self.full_size.setVisible(bool(pending and can_extend(pending)))
        self.export_map.setVisible(shown is not None and shown.has("reconstruct"))
        for control in (self.full_size, self.export_map, self.figures):
            control.setEnabled(self.session.job is None)
        self.level.setEnabled(pending is not None and pending.has("reconstruct"))


CARDS = (
    LoadCard,
    GraphCard,
    ScorerCard,
    RewireCard,
    PosesCard,
    DenoiseCard,
    ReconstructCard,
    MotionCard,
)

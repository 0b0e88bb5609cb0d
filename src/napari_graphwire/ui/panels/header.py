"""The top of the dock: the input, the symmetry, Run, the verdict in a line, and Export."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from napari_graphwire.io.micrographs import is_micrographs
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.review.captions import verdict_line
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import Choice, button, column, holder, label, row, set_kind
from napari_graphwire.ui.panels.exporting import ExportMenu
from napari_graphwire.ui.panels.forms import Form
from napari_graphwire.ui.panels.job_bar import JobBar
from napari_graphwire.ui.readers import layers_for
from napari_graphwire.ui.session import holds_particles
from napari_graphwire.workflows.optics_request import Request

HEADER_SETTINGS = "symmetry", "classes"
_FILES = (
    "Particles or micrographs (*.star *.cs *.mrcs *.mrc *.tif *.tiff *.stk *.spi *.pkl *.txt *.npy "
    "*.gz *.bz2 project.json);;All files (*)"
)
_STEP_NAMES = "Steps: Load, Graph, Scorer, Rewire, Denoise…"


class Header(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        session = self.session
        self.source = Choice("The image layer that holds the particles or micrographs.")
        self.source.setPlaceholderText("drop a file on napari")
        self.source.chosen.connect(session.choose)
        self.open = button("Open…", "Open particles, micrographs or a saved run.", self._open)
        self.export = button(
            "Export", "Write particles, maps or figures, or save.", lambda: None, "menu"
        )
        self.export.setMenu(menu := ExportMenu(self.export, self.bench))
        self.menu = menu
        self.forms = {name: Form(Settings, [name], label_width=0) for name in HEADER_SETTINGS}
        for form in self.forms.values():
            form.edited.connect(session.edit)
        self.forms["classes"].controls["classes"].native.setFixedWidth(46)
        tip = "Run every step that is missing or stale."
        self.run_all = button("Run all", tip, session.run_with, "primary")
        self.run_all.setMinimumWidth(90)
        tip = "Why, and what else was found."
        self.verdict = button("", tip, partial(self._toggle, "Verdict"))
        self.class_number = Choice("The class of the mixture that is on show.")
        self.class_number.chosen.connect(session.show_class)
        self.progress, self.problem = JobBar(self.viewer), label(kind="problem", wrap=True)
        tip = "Run one step at a time, and change its settings."
        self.steps = button("", tip, partial(self._toggle, "Steps"), "drawer")
        self.watching = label(kind="done", wrap=True)
        self.stop = button("Stop", "End the watch. The results stay.", self.bench.watch.stop)
        watch = holder(row(self.watching, self.stop, grow=self.watching))
        self.setLayout(
            column(
                row(self.source, self.open, self.export, grow=self.source),
                row(*self.forms.values(), self.run_all, grow=self.forms["symmetry"], spacing=8),
                self.problem,
                watch,
                self.progress,
                row(self.verdict, self.class_number, grow=self.verdict),
                self.steps,
            )
        )
        self.setSizePolicy(self.problem.sizePolicy())
        self.enable(self.jobs.is_idle, self.open, self.run_all)
        self.enable(lambda: session.particles, self.export)
        self.enable(lambda: self.verdict.property("kind") != "drawer", self.verdict)
        self.offer(lambda: self.jobs.job, self.progress)
        self.offer(self.jobs.is_idle, self.verdict)
        self.offer(lambda: session.problem, self.problem)
        self.offer(lambda: self.class_number.count() > 1 and self.jobs.is_idle(), self.class_number)
        self.offer(self.watching.text, watch)
        self.follow_run()
        self.follow(self.bench.layers_changed, self.scene.view_changed, self.bench.watch.changed)

    def _toggle(self, title: str) -> None:
        self.scene.open(None if self.scene.drawer == title else title)

    def _open(self) -> None:
        paths = [*map(Path, QFileDialog.getOpenFileNames(self, "Open", "", _FILES)[0])]
        datadir, session = self.bench.opener.datadir, self.session
        if paths and is_micrographs(paths):
            self.bench.opener.offer(Request(tuple(paths), datadir))
        elif paths:
            size = None if session.problem else Settings(**session.entries).pixel_size
            work = partial(layers_for, paths, datadir, size)
            self.jobs.start("Reading", lambda job: work(), self.bench.add_layers)

    def refresh(self) -> None:
        session, data = self.session, self.session.particles
        layers = [layer for layer in self.viewer.layers if holds_particles(layer)]
        layers += [data.layer] if data and data.layer not in layers else []
        self.source.offer([(layer.name, layer) for layer in layers], data and data.layer)
        for form in self.forms.values():
            form.show_values(session.entries)
        self.watching.setText(self.bench.watch.text)
        self.problem.setText(str(session.problem or ""))
        numbers = range(1, data.posed.class_count + 1) if data and data.posed else ()
        self.class_number.offer([(f"Class {n}", n) for n in numbers], data and data.class_number)
        text, kind = self._verdict()
        self.verdict.setText(text if kind == "drawer" else f"{self._arrow('Verdict')} {text}")
        set_kind(self.verdict, kind)
        self.steps.setText(f"{self._arrow('Steps')} {_STEP_NAMES}")

    def _arrow(self, title: str) -> str:
        return "▾" if self.scene.drawer == title else "▸"

    def _verdict(self) -> tuple[str, str]:
        """Its line, and the button's look."""
        data, pending = self.session.particles, self.session.judged
        shown = data.shown(pending) if data and pending else None
        count = len(findings(pending)) if pending else 0
        found = f"{count} finding{'s' * (count > 1)}" * bool(count)
        if shown and shown.orientation:
            text = "; ".join(filter(None, [verdict_line(shown), found]))
            return text, "reliable" if shown.orientation.reliable else "unreliable"
        if count:
            return found, "unreliable"
        if self.session.is_watched:
            return "A map will be tried once there are enough picks.", "drawer"
        if data and data.stale:
            return "Press Run all to take in your changes.", "drawer"
        return "Press Run all for a map and its verdict." if data else "No data yet.", "drawer"

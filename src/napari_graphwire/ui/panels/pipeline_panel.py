"""The plugin's one dock: the header, the switch of views, and the panels of the one on show."""

from functools import partial
from html import escape
from typing import Any

from qtpy.QtCore import QSignalBlocker, QSize, Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QSizePolicy, QTabBar, QWidget

from napari_graphwire.ui import docks
from napari_graphwire.ui.drops import MicrographDrops
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import Switch, column, holder, label, rule, scrolling
from napari_graphwire.ui.panels.header import Header

_TIPS = {
    "Micrographs": "Each micrograph with its picks and its CTF.",
    "2D": "The picks, their 2D classes and their denoised images.",
    "Graph": "The viewing directions on a sphere, and the edges between them.",
    "Map": "The map, its resolution and any model.",
    "Motion": "The landscape of states, and their maps.",
    "Points": "The graph of the Points layer.",
}


class PipelinePanel(Panel):
    """`panels` are those that have been on show, by title. Each is made when it is first needed."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        scene = self.scene
        self._drops = MicrographDrops(self, self.bench.opener.drop)
        self.header = Header(self.viewer)
        groups = [view.GROUP for view in scene.views.values() if view.GROUP]
        self.switch = Switch({name: (name, _TIPS.get(name, name)) for name in groups}, "view")
        self.switch.chosen.connect(scene.choose)
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.tabs.setExpanding(False)
        self.tabs.currentChanged.connect(lambda index: scene.open(self.tabs.tabText(index)))
        self.panels: dict[str, Any] = {}
        self._pages, self._bars = column(), column()
        self._frames: dict[str, QWidget] = {}
        self._shortcuts: dict[str, QShortcut] = {}
        self.legend = label(kind="legend", wrap=True)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        pages = holder(self._pages)
        # No panel may widen the dock.
        pages.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        parts = self.header, rule(), self.switch, self.tabs, pages, rule(), self._bars, self.legend
        self.setLayout(column(*parts, grow=pages, margin=4))
        self.setMinimumWidth(docks.WIDTH)
        for group, option in self.switch.buttons.items():
            self.offer(partial(scene.offered, group), option)
        self.offer(lambda: self.tabs.count() > 1 and not scene.drawer, self.tabs)
        self.follow(scene.view_changed, self.session.produced, self.jobs.changed, self.bench.themed)
        self.jobs.live_map_changed.connect(self._apply_rules)
        scene.legend_changed.connect(self._write_legend)

    def settle(self) -> None:
        super().settle()
        self._drops.watch(self.window())

    def sizeHint(self) -> QSize:
        return QSize(docks.WIDTH, 700)

    def refresh(self) -> None:
        scene, view = self.scene, self.scene.view
        self.switch.set_value(view.GROUP)
        titles = [title for each in scene.offered(view.GROUP) for title in each.panels()]
        with QSignalBlocker(self.tabs):
            if titles != [self.tabs.tabText(index) for index in range(self.tabs.count())]:
                while self.tabs.count():
                    self.tabs.removeTab(0)
                for title in titles:
                    self.tabs.addTab(title)
            self.tabs.setCurrentIndex(titles.index(scene.panel) if scene.panel in titles else 0)
        wanted = [title for title in (scene.panel, view.BAR) if title]
        for title, frame in self._frames.items():
            frame.setVisible(frame.isVisible() and title in wanted)
        for title in wanted:
            self._frame(title, title == view.BAR).show()
        bound = view.shortcuts()
        for keys in bound.keys() - self._shortcuts.keys():
            shortcut = self._shortcuts[keys] = QShortcut(QKeySequence(keys), self)
            for signal in (shortcut.activated, shortcut.activatedAmbiguously):
                signal.connect(partial(self._press, keys))
        for keys, shortcut in self._shortcuts.items():
            shortcut.setEnabled(scene.is_active and keys in bound)
        self._write_legend()

    def _frame(self, title: str, is_bar: bool) -> QWidget:
        if title not in self.panels:
            panel = self.panels[title] = docks.panel_class(title)(self.viewer)
            self._frames[title] = panel if is_bar else scrolling(panel)
            (self._bars if is_bar else self._pages).addWidget(self._frames[title])
        return self._frames[title]

    def _press(self, keys: str) -> None:
        self.scene.view.shortcuts()[keys]()

    def _write_legend(self) -> None:
        """It stands here, so that nothing covers the canvas."""
        key, text = [], []
        for color, words in self.scene.view.legend():
            if color:
                key.append(f'<font color="{color}">{escape(words).replace(" ", "&nbsp;")}</font>')
            else:
                text.append(escape(words))
        self.legend.setText("<br>".join(filter(None, ["&nbsp;&nbsp; ".join(key), " ".join(text)])))

"""Small widgets and layouts that the panels are made of. All text is shown as plain text."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSlider,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from napari_graphwire.ui import notify

STRETCH = None
Item = QWidget | QLayout | None


def set_tip(widget: QWidget, text: str) -> None:
    widget.setToolTip(f"<qt>{escape(text)}</qt>")


def set_kind(widget: QWidget, kind: str) -> None:
    """Choose one of the looks in `theme.style_sheet`."""
    if widget.property("kind") != kind:
        widget.setProperty("kind", kind)
        if style := widget.style():
            style.unpolish(widget)
            style.polish(widget)


def label(text: str = "", kind: str = "", wrap: bool = False) -> QLabel:
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setWordWrap(wrap)
    made.setProperty("kind", kind)
    if wrap:
        made.setMinimumWidth(1)
    return made


def button(text: str, tip: str, action: Callable[[], object], kind: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("kind", kind)
    set_tip(made, tip)
    made.clicked.connect(lambda: action())
    return made


def number_box(
    tip: str, low: float, high: float, value: float, step: float = 1, suffix: str = ""
) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(0 if step >= 1 else 2)
    box.setRange(low, high)
    box.setSingleStep(step)
    box.setValue(value)
    box.setSuffix(suffix)
    box.setKeyboardTracking(False)
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    set_tip(box, tip)
    return box


def rule() -> QFrame:
    line = QFrame()
    line.setProperty("kind", "rule")
    line.setFixedHeight(1)
    return line


def row(*items: Item, grow: Item = None, spacing: int = 4) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, grow, spacing)


def column(*items: Item, grow: Item = None, spacing: int = 4, margin: int = 0) -> QBoxLayout:
    layout = _filled(QVBoxLayout(), items, grow, spacing)
    layout.setContentsMargins(*[margin] * 4)
    return layout


def _filled(layout: QBoxLayout, items: Iterable[Item], grow: Item, spacing: int) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for item in items:
        if item is STRETCH:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, int(item is grow))
        else:
            layout.addWidget(item, int(item is grow))
    return layout


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(content: QWidget) -> QScrollArea:
    """An area that scrolls up and down only."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def fold(text: str, tip: str, content: QWidget) -> QPushButton:
    """A button that shows and hides `content`, which starts hidden."""

    def toggle() -> None:
        content.setVisible(made.isChecked())
        made.setText(f"{text} {'▾' if made.isChecked() else '▸'}")

    made = button(f"{text} ▸", tip, lambda: None, "fold")
    made.setCheckable(True)
    made.toggled.connect(toggle)
    content.hide()
    return made


class Switch(QWidget):
    """Buttons side by side, of which one is down. Options map a key to its text and tooltip."""

    chosen = Signal(str)

    def __init__(self, options: Mapping[Any, tuple[str, str]], kind: str = "option") -> None:
        super().__init__()
        self._kind = kind
        self.buttons = {key: self._option(key, *texts) for key, texts in options.items()}
        self.value: str | None = None
        self.setLayout(row(*self.buttons.values(), spacing=1))

    def _option(self, key: str, text: str, tip: str) -> QPushButton:
        def choose() -> None:
            self.set_value(key)
            self.chosen.emit(key)

        made = button(text, tip, choose, self._kind)
        made.setCheckable(True)
        return made

    def set_value(self, value: str | None) -> None:
        self.value = value
        for key, option in self.buttons.items():
            option.setChecked(key == value)


class Choice(QComboBox):
    """A drop-down list of any values, which stays narrow however long their names."""

    chosen = Signal(object)

    def __init__(self, tip: str) -> None:
        super().__init__()
        set_tip(self, tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)
        self._values: list[Any] = []
        self.currentIndexChanged.connect(self._announce)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self.currentIndex() >= 0 else None

    def offer(self, options: Iterable[tuple[str, Any]], current: Any) -> None:
        """Replace the names and values without a signal. An unknown `current` selects nothing."""
        options = list(options)
        names, self._values = [name for name, _ in options], [value for _, value in options]
        with QSignalBlocker(self):
            if names != [self.itemText(index) for index in range(self.count())]:
                self.clear()
                self.addItems(names)
            self.setCurrentIndex(self._values.index(current) if current in self._values else -1)

    def _announce(self) -> None:
        self.chosen.emit(self.value)


class Table(QTableWidget):
    """Lines of text to select from. The column `wide` takes the spare room, and wraps."""

    def __init__(self, headings: Sequence[str], wide: int, tip: str) -> None:
        super().__init__(0, len(headings))
        self.setHorizontalHeaderLabels(headings)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setShowGrid(False)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None and down is not None
        for header in (across, down):
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        across.setSectionResizeMode(wide, QHeaderView.ResizeMode.Stretch)
        across.setHighlightSections(False)
        across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        down.setMinimumSectionSize(16)
        down.hide()
        set_tip(self, tip)
        self.lines: list[tuple[str, ...]] = []

    @property
    def selected(self) -> list[int]:
        return sorted({index.row() for index in self.selectedIndexes()})

    def show_lines(self, lines: list[tuple[str, ...]]) -> None:
        if lines != self.lines:
            with QSignalBlocker(self):
                self.lines = lines
                self.setRowCount(0)
                self.setRowCount(len(lines))
                for line, texts in enumerate(lines):
                    for place, text in enumerate(texts):
                        self.setItem(line, place, QTableWidgetItem(text))


def slider(tip: str, low: int, high: int, action: Callable[[int], object]) -> QSlider:
    made = QSlider(Qt.Orientation.Horizontal)
    made.setRange(low, high)
    set_tip(made, tip)
    made.valueChanged.connect(action)
    return made


def check_box(text: str, tip: str, action: Callable[[bool], object]) -> QCheckBox:
    made = QCheckBox(text)
    set_tip(made, tip)
    made.clicked.connect(lambda: action(made.isChecked()))
    return made


def show_value(control: QSlider | QDoubleSpinBox, value: Any, *limits: Any) -> None:
    """Without a signal."""
    with QSignalBlocker(control):
        if limits:
            control.setRange(*limits)
        control.setValue(value)


def confirmed(parent: QWidget, title: str, question: str) -> bool:
    return bool(notify.ask(parent, title, question, is_risky=True))


def ask_save_path(parent: QWidget, title: str, name: str, filters: str) -> Path | None:
    """A file to write, with a suffix of `filters`. Replacing it is confirmed under that name."""
    options = QFileDialog.Option.DontConfirmOverwrite
    text, chosen = QFileDialog.getSaveFileName(parent, title, name, filters, "", options)
    if not text:
        return None
    path, suffixes = Path(text), re.findall(r"\*(\.\w+)", f"{chosen} {filters}")
    if path.suffix.lower() not in suffixes:
        path = path.with_name(path.name + suffixes[0])
    if path.exists() and not confirmed(parent, title, f"{path.name} exists already. Replace it?"):
        return None
    return path

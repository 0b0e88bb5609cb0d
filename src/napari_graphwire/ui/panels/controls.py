"""Small widgets and layouts that the panels are made of. All text is shown as plain text."""

import re
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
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


def scrolling(layout: QLayout) -> QScrollArea:
    """An area that scrolls up and down only."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(holder(layout))
    return area


def fold(text: str, tip: str, content: QWidget) -> QPushButton:
    """A button that shows and hides `content`, which starts hidden."""

    def toggle() -> None:
        content.setVisible(content.isHidden())
        made.setText(f"{text} {'▸' if content.isHidden() else '▾'}")

    made = button(f"{text} ▸", tip, toggle, "fold")
    content.hide()
    return made


class Switch(QWidget):
    """Buttons side by side, of which one is down. Options map a key to its text and tooltip."""

    chosen = Signal(str)

    def __init__(self, options: Mapping[Any, tuple[str, str]]) -> None:
        super().__init__()
        self.buttons = {key: self._option(key, *texts) for key, texts in options.items()}
        self.value: str | None = None
        self.setLayout(row(*self.buttons.values(), spacing=1))

    def _option(self, key: str, text: str, tip: str) -> QPushButton:
        def choose() -> None:
            self.set_value(key)
            self.chosen.emit(key)

        made = button(text, tip, choose, "option")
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

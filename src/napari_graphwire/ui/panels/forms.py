"""Forms made from the fields of a settings model."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from magicgui import widgets
from magicgui.types import FileDialogMode
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtWidgets import QFormLayout, QWidget

from napari_graphwire.io.given_poses import has_given_poses
from napari_graphwire.review.setting_words import setting_label, value_text
from napari_graphwire.ui.panels.controls import label, set_tip
from napari_graphwire.ui.session import Session

LABEL_WIDTH = 122


def is_rare(field: FieldInfo) -> bool:
    return isinstance(field.json_schema_extra, dict) and bool(field.json_schema_extra.get("rare"))


class Form(QWidget):
    """Controls for some fields. Values come as typed; the model checks them."""

    edited = Signal(str, object)

    def __init__(
        self, model: type[BaseModel], names: Iterable[str], label_width: int = LABEL_WIDTH
    ) -> None:
        super().__init__()
        self._label_width = label_width
        self.controls: dict[str, Any] = {}
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(3)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for name in names:
            field = model.model_fields[name]
            control = self.controls[name] = _control(name, field)
            self.add_row(setting_label(name), control.native, field.description or "")
            self._entry(name).changed.connect(lambda _, name=name: self._announce(name))
        self.show_values({name: model.model_fields[name].default for name in self.controls})

    def add_row(self, text: str, control: QWidget, tip: str) -> None:
        caption = label(text)
        caption.setMinimumWidth(self._label_width)
        for widget in (caption, control):
            set_tip(widget, tip)
        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        control.installEventFilter(self)
        self._layout.addRow(caption, control)

    def show_settings(self, session: Session) -> None:
        """Without those that cannot apply. Until micrographs have a run, their panels have some."""
        self.show_values(session.entries)
        run, has_particles = session.run, session.run is not None or session.picks is None
        offered = dict.fromkeys(("contrast", "pixel_size", "diameter"), has_particles)
        offered["poses"] = (
            bool(run and has_given_poses(run.particles)) or session.entries["poses"] == "input"
        )
        for name in offered.keys() & self.controls.keys():
            self._layout.setRowVisible(self.controls[name].native, offered[name])

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Scrolling past a control must not change it."""
        if event and event.type() == QEvent.Type.Wheel and isinstance(watched, QWidget):
            event.ignore()
            return not watched.hasFocus()
        return False

    @property
    def values(self) -> dict[str, Any]:
        return {name: self._value(name) for name in self.controls}

    def show_values(self, values: Mapping[str, Any]) -> None:
        for name in self.controls:
            entry, value = self._entry(name), values[name]
            if self._value(name) != value:
                with entry.changed.blocked():
                    is_text = isinstance(entry, widgets.LineEdit)
                    entry.value = ("" if value is None else str(value)) if is_text else value

    def _entry(self, name: str) -> Any:
        control = self.controls[name]
        return control.line_edit if isinstance(control, widgets.FileEdit) else control

    def _value(self, name: str) -> Any:
        value = self._entry(name).value
        return value.strip() or None if isinstance(value, str) else value

    def _announce(self, name: str) -> None:
        self.edited.emit(name, self._value(name))


def file_control(blank: str, folder: bool = False) -> widgets.FileEdit:
    mode = FileDialogMode.EXISTING_DIRECTORY if folder else FileDialogMode.EXISTING_FILE
    control = widgets.FileEdit(mode=mode, nullable=True)
    control.choose_btn.text = "…"
    control.line_edit.native.setPlaceholderText(blank)
    control.native.layout().setSpacing(3)
    return control


def _control(name: str, field: FieldInfo) -> Any:
    kind = field.annotation
    if get_origin(kind) is Literal:
        return widgets.ComboBox(choices=get_args(kind))
    if kind is bool:
        return widgets.CheckBox(text="")
    if Path in get_args(kind):
        return file_control(value_text(name, None))
    limits = {
        key: getattr(item, key)
        for item in field.metadata
        for key in ("ge", "le")
        if hasattr(item, key)
    }
    if kind is int and len(limits) == 2:
        return widgets.SpinBox(value=field.default, min=limits["ge"], max=limits["le"], step=1)
    if kind is float and len(limits) == 2:
        step = 0.01 if limits["le"] <= 1 else 1
        return widgets.FloatSpinBox(
            value=field.default, min=limits["ge"], max=limits["le"], step=step
        )
    control = widgets.LineEdit()
    if field.default is None:
        control.native.setPlaceholderText(value_text(name, None))
    return control

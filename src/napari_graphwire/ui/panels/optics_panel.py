"""The form that asks for the optics that micrographs lack, or corrects those that they have."""

from dataclasses import replace
from typing import Any

from qtpy.QtWidgets import QCheckBox, QFormLayout, QLineEdit

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.ui import notify
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row, set_tip
from napari_graphwire.workflows.optics_request import OPTICS, Request

_NAMES = "Pixel size (Å)", "Voltage (kV)", "Spherical aberration (mm)", "Amplitude contrast"
_EXAMPLES = "1.06", "300", "2.7", "0.1"
_MISSING = "These micrographs do not say how they were taken. Please give:"
_CORRECT = "A value that you give replaces the files' own, and the micrographs are picked again."


class OpticsPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._opener = opener = self.bench.opener
        self.text, self._form = label(wrap=True), QFormLayout()
        self.fields = {key: QLineEdit() for key in OPTICS}
        for name, field in zip(_NAMES, self.fields.values(), strict=True):
            self._form.addRow(label(name), field)
            field.returnPressed.connect(self._accept)
        self.refine = QCheckBox("Let the map refine the given defocus")
        set_tip(self.refine, "A defocus that was fitted here is always refined.")
        self.accept = button("Open", "Open the micrographs with these.", self._accept, "primary")
        self.cancel = button("Cancel", "Change nothing.", lambda: opener.ask(None))
        parts = self.text, self._form, self.refine, row(self.accept, self.cancel, STRETCH)
        self.setLayout(column(*parts, STRETCH, spacing=6))
        self.follow(opener.changed)

    def refresh(self) -> None:
        if (request := self._opener.asking) is None:
            return
        self.text.setText(_MISSING if request.wanted else _CORRECT)
        self.refine.setVisible(bool(request.before and request.before.micrographs.ctf))
        self.refine.setChecked(bool(request.optics.get("refine_ctf")))
        for (key, field), hint in zip(self.fields.items(), _hints(request), strict=True):
            self._form.setRowVisible(field, key in request.wanted or not request.wanted)
            field.setText(f"{request.optics[key]:g}" if key in request.optics else "")
            field.setPlaceholderText(hint)
        self.fields[(*request.wanted, OPTICS[0])[0]].setFocus()

    def _accept(self) -> None:
        if (request := self._opener.asking) is None:
            return
        optics: dict[str, float] = {"refine_ctf": True} if self.refine.isChecked() else {}
        for name, (key, field) in zip(_NAMES, self.fields.items(), strict=True):
            text = field.text().strip().replace(",", ".")
            try:
                optics |= {key: float(text)} if text or key in request.wanted else {}
            except ValueError:
                return notify.report(GraphwireError(f"{name} needs a number."))
        self._opener.open(replace(request, optics=optics))


def _hints(request: Request) -> list[str]:
    if request.before is None:
        return [f"such as {example}" for example in _EXAMPLES]
    given = request.before.micrographs
    values = given.voltage_kv[0], given.spherical_aberration_mm[0], given.amplitude_contrast[0]
    return [f"{value:g}" for value in (given.pixel_size, *values)]

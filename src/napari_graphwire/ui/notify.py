"""Messages as napari notifications, and questions."""

import re
from html import escape

from napari.utils.notifications import notification_manager, show_error, show_info, show_warning
from qtpy.QtWidgets import QMessageBox, QWidget

from napari_graphwire.core.errors import GraphwireError


def inform(message: str) -> None:
    show_info(_as_text(message))


def warn(message: str) -> None:
    show_warning(_as_text(message))


def report(error: BaseException) -> None:
    """A user's problem as its message, and anything else with its traceback."""
    if isinstance(error, MemoryError):
        show_error("There is not enough memory. Use fewer particles or a smaller working box.")
    elif isinstance(error, GraphwireError | OSError):
        show_error(_as_text(str(error)))
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)


def ask(parent: QWidget | None, title: str, question: str, is_risky: bool = False) -> bool | None:
    """Yes or no; None if the user cancels. Where a yes `is_risky`, the Enter key says no."""
    kinds, text = QMessageBox.StandardButton, escape(question).replace("\n", "<br>")
    shown, default = kinds.Yes | kinds.No, kinds.No
    if not is_risky:
        shown, default = shown | kinds.Cancel, kinds.Yes
    answer = QMessageBox.question(parent, title, f"<qt>{text}</qt>", shown, default)
    return {kinds.Yes: True, kinds.No: False}.get(answer)


def _as_text(message: str) -> str:
    """Qt renders what looks like HTML; an invisible joiner keeps a file's name from doing so."""
    return re.sub(r"<(?=\S)|&(?=lt;)", "\\g<0>\N{WORD JOINER}", message)

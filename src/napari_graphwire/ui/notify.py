"""Messages as napari notifications."""

import re

from napari.utils.notifications import notification_manager, show_error, show_info, show_warning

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


def _as_text(message: str) -> str:
    """Qt renders what looks like HTML; an invisible joiner keeps a file's name from doing so."""
    return re.sub(r"<(?=\S)|&(?=lt;)", "\\g<0>\N{WORD JOINER}", message)

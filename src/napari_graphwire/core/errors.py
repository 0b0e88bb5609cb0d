"""The errors that users see."""


class GraphwireError(Exception):
    """A problem the user can fix. The message names the cause and the remedy."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the step that called it."""

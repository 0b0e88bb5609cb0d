"""The `graphwire` command. Nothing slow is imported until a subcommand needs it."""

import sys
from collections.abc import Sequence

from napari_graphwire.cli.parser import build_parser
from napari_graphwire.core.errors import GraphwireError


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for a problem that the message names, 130 after Ctrl-C."""
    try:
        options = vars(build_parser().parse_args(arguments))
        from napari_graphwire.cli import commands

        getattr(commands, options.pop("command"))(**options)
    except KeyboardInterrupt as stop:
        print(f"\nStopped. {stop}".rstrip(), file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 1
    except MemoryError:
        return _fail("Out of memory. Close other programs, or use fewer or smaller images.")
    except (GraphwireError, OSError) as error:
        return _fail(str(error))
    return 0


def _fail(message: str) -> int:
    from napari_graphwire.cli.console import printable

    print(f"Error: {printable(message)}", file=sys.stderr)
    return 1

"""`python -m napari_graphwire` is the `graphwire` command."""

import sys

from napari_graphwire.cli import main

if __name__ == "__main__":
    sys.exit(main())

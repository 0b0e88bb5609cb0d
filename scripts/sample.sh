#!/usr/bin/env bash
# Set everything up and open napari on the sample. Without a display, run the sample instead.
set -euo pipefail
source "$(dirname "$0")/setup.sh" qt
exec graphwire view --sample

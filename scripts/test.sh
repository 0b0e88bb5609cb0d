#!/usr/bin/env bash
# Set everything up, then check style, types and layering, and run the tests.
# With arguments, run only pytest, with those.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh dev

if [ $# = 0 ]; then
    ruff format --check .
    ruff check .
    lint-imports --no-logo
    mypy
fi
if command -v xvfb-run >/dev/null; then
    exec xvfb-run -a -s "-screen 0 1600x1000x24" pytest "$@"
fi
exec pytest "$@"

#!/usr/bin/env bash
# Set everything up, then check style, types and layering, and run the tests.
# With arguments, run only pytest, with those.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh dev

# Idle BLAS and OpenMP threads spin, and would take the cores from the tests beside them.
export OMP_WAIT_POLICY=passive MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
with_display=()
if command -v xvfb-run >/dev/null; then with_display=(xvfb-run -a -s "-screen 0 1600x1000x24"); fi
if [ $# != 0 ]; then exec ${with_display[@]+"${with_display[@]}"} pytest "$@"; fi

# The interface's tests mostly wait, so they run beside the others.
SHARED_RUNS=$(mktemp -d) # Runs that both need are built once, here.
export SHARED_RUNS
log=$SHARED_RUNS/interface.log
trap 'rm -rf "$SHARED_RUNS"' EXIT
balance=(tests/aspire_bridge tests/compute tests/examples tests/focus tests/sorting) # so that both cores finish together
{
    failed=0
    ${with_display[@]+"${with_display[@]}"} pytest tests/ui -p no:cacheprovider --durations=10 || failed=$?
    pytest "${balance[@]}" -p no:cacheprovider || failed=$?
    exit "$failed"
} >"$log" 2>&1 &
interface=$!
status=0
{ ruff format --check . && ruff check . && lint-imports --no-logo && mypy; } || status=$?
pytest --ignore=tests/ui "${balance[@]/#/--ignore=}" --durations=20 || status=$?
wait "$interface" || status=$?
cat "$log"
exit "$status"

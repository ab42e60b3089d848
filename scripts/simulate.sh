#!/usr/bin/env bash
# Runs the simulator on more seeds than the tests do, on every core.
#
# Usage: scripts/simulate.sh [COUNT [FIRST]]      20,000 seeds from 1 by default
set -euo pipefail

unset CDPATH
cd -- "$(dirname -- "$0")/.."
exec go test ./internal/testkit/sim -count 1 -timeout 0 -v -run Promises -seeds "${1:-20000}" -first "${2:-1}"

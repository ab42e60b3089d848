#!/usr/bin/env bash
# Keeps three real nodes at their limits under mixed work, and fails unless their
# memory and disk stay flat and within the sizing rule. It needs Linux and root.
#
# Usage: scripts/soak.sh [MINUTES]      10 by default
set -euo pipefail

minutes=${1:-10}
if [[ ! $minutes =~ ^[1-9][0-9]*$ ]]; then
	echo "usage: scripts/soak.sh [MINUTES], a whole number" >&2
	exit 2
fi
unset CDPATH
cd -- "$(dirname -- "$0")/.."
PATH=$PATH:/usr/sbin
# With CI set, a machine that cannot run the soak fails it rather than skip.
CI=1 SOAK_TIME=${minutes}m exec go test ./integration -short -v -run '^$' -bench Soak -benchtime 1x -timeout "$((minutes + 10))m"

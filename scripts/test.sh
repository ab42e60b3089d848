#!/usr/bin/env bash
# Runs every test. It needs only Go; a test that needs more says so and skips.
#
# Usage: scripts/test.sh [FLAG...]     (flags for go test, such as -v or -short)
set -euo pipefail

if ! command -v go >/dev/null; then
	echo "test: Go is not installed; see https://go.dev/dl/" >&2
	exit 1
fi
unset CDPATH
cd -- "$(dirname -- "$0")/.."
PATH=$PATH:/usr/sbin # where Debian puts ip and nft

# Settings that are meant for a real cluster must not reach the tests.
for name in ${!TSD_@} ${!TSCTL_@}; do unset "$name"; done

race=-race
read -r compiler _ <<<"$(go env CC)"
if [ "$(go env CGO_ENABLED)" != 1 ] || ! command -v "$compiler" >/dev/null; then
	echo "test: running without the race detector, which needs cgo and a C compiler" >&2
	race=-race=false
fi

# The simulator has one thread for each seed, so it has no races to find.
pure=(./internal/testkit/sim)
# The real clusters spend much of their time waiting, so the rest runs beside them.
clusters=(./integration)
read -r -d '' -a rest < <(go list ./... | grep -vxF "$(go list "${pure[@]}" "${clusters[@]}")") || true
[ ${#rest[@]} -gt 0 ] || exit 1

go build "$race" ./... # once, rather than by both at the same time
output=$(mktemp)
trap 'rm -f "$output"' EXIT
go test -count 1 -timeout 20m "$race" "$@" "${clusters[@]}" >"$output" 2>&1 &
beside=$!
status=0
go test -count 1 "$race" "$@" "${rest[@]}" || status=1
go test -count 1 "$@" "${pure[@]}" || status=1
go test -C bench -count 1 "$race" "$@" ./... || status=1
wait $beside || status=1
cat "$output"
if [ $status -eq 0 ]; then echo "test: passed"; else echo "test: FAILED"; fi >&2
exit $status

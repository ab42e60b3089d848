#!/usr/bin/env bash
# Runs the tests. It needs only Go; a test that needs more says so and skips.
#
# Usage: scripts/test.sh [FLAG...]          all but the long tests
#        scripts/test.sh --all [FLAG...]    every test, nearly all with the race detector
#
# Each FLAG, such as -v, goes to go test.
set -euo pipefail

if ! command -v go >/dev/null; then
	echo "test: Go is not installed; see https://go.dev/dl/" >&2
	exit 1
fi
unset CDPATH
cd -- "$(dirname -- "$0")/.."
PATH=$PATH:/usr/sbin # Debian puts ip and nft there.

# Settings that are meant for a real cluster must not reach the tests.
for name in ${!TSD_@} ${!TSCTL_@}; do unset "$name"; done

# A test that hangs fails at the timeout, with the stacks that show where.
flags=(-count 1 -timeout 10m)
race=-race=false
if [ "${1:-}" != --all ]; then
	flags+=(-short)
else
	shift
	flags+=(-timeout 20m)
	read -r compiler _ <<<"$(go env CC)"
	if [ "$(go env CGO_ENABLED)" = 1 ] && command -v "$compiler" >/dev/null; then
		race=-race
	else
		echo "test: running without the race detector, which needs cgo and a C compiler" >&2
	fi
fi
flags+=("$@")

# These do each piece of work in one goroutine, so they have no races to find.
# The bag's test of clones is the exception, and runs again with the detector.
bag=./internal/dataplane/store/bag
pure=("$bag" ./internal/dataplane/executor ./internal/dataplane/server ./internal/testkit/sim ./internal/testkit/lincheck ./model)
# The real clusters spend much of their time waiting, so the rest runs beside them.
clusters=(./integration)
read -r -d '' -a rest < <(go list ./... | grep -vxF "$(go list "${pure[@]}" "${clusters[@]}")") || true
[ ${#rest[@]} -gt 0 ] || exit 1

go build "$race" ./... # This compiles once what both would compile at the same time.
output=$(mktemp)
trap 'rm -f "$output"' EXIT
go test "$race" "${flags[@]}" "${clusters[@]}" >"$output" 2>&1 &
beside=$!
status=0
go test "$race" "${flags[@]}" "${rest[@]}" || status=1
go test "${flags[@]}" "${pure[@]}" || status=1
if [ "$race" = -race ]; then
	go test -race -run Clone "${flags[@]}" "$bag" || status=1
	go test -run LargeJobs "${flags[@]}" "${clusters[@]}" || status=1 # These are built only without it.
fi
go test -C bench "$race" "${flags[@]}" ./... || status=1
wait $beside || status=1
cat "$output"
if [ "$race" = -race ]; then
	go test -run ThinLinks "${flags[@]}" "${clusters[@]}" || status=1 # These also need the machine to themselves.
fi
if [ $status -eq 0 ]; then echo "test: passed"; else echo "test: FAILED"; fi >&2
exit $status

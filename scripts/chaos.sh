#!/bin/sh
# Checks that real clusters stay linearizable under random faults.
#
#   scripts/chaos.sh [MINUTES [FIRST_SEED]]
#
# It runs rounds of 30 seconds, each with the next seed and on both consensus
# engines, for MINUTES (20), and stops at the first that fails. It needs Linux,
# root, ip, nft and tc. GOFLAGS=-race adds the race detector.
set -eu
cd "$(dirname "$0")/.."

minutes=${1:-20}
seed=${2:-$(date +%s)}
for number in "$minutes" "$seed"; do
	case $number in
	*[!0-9]* | 0?*)
		echo "usage: scripts/chaos.sh [MINUTES [FIRST_SEED]], both whole numbers" >&2
		exit 2
		;;
	esac
done

dir=$(mktemp -d)
trap 'rm -rf "$dir"' EXIT
trap 'exit 130' INT TERM
go build -o "$dir" ./cmd/tsd ./cmd/tsctl
go test -c -o "$dir/tests" ./integration
cd integration

rounds=0
end=$(($(date +%s) + minutes * 60))
while [ "$rounds" -eq 0 ] || [ "$(date +%s)" -lt "$end" ]; do
	# With CI set, a machine that cannot run the test fails it rather than skip.
	if ! CI=1 TESTCLUSTER_BINARIES=$dir CHAOS_SEED=$seed CHAOS_TIME=30s \
		"$dir/tests" -test.v -test.timeout 15m -test.run Linearizable >"$dir/log" 2>&1; then
		cat "$dir/log"
		echo "Seed $seed failed. For the same faults again: scripts/chaos.sh 0 $seed" >&2
		exit 1
	fi
	sed -n "s/.*: \([0-9]* calls in .*\)/seed $seed: \1/p" "$dir/log"
	rounds=$((rounds + 1))
	seed=$((seed + 1))
done
echo "All $rounds rounds were linearizable."

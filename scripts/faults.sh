#!/usr/bin/env bash
# Shows that the checks can fail. It builds the tests with each fault of
# scripts/faults.txt in turn, without touching the tree, and reports the first
# check that catches it. It fails if any fault gets through.
#
# Usage: scripts/faults.sh [PART-OF-A-NAME]      SEEDS=N bounds the simulator
#        scripts/faults.sh --check               only checks that each fault still applies
set -euo pipefail

unset CDPATH
cd -- "$(dirname -- "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
scripted=(./internal/dataplane/{store,executor,replica,server} ./manager ./paxos/multipaxos)

# run prints the output of tests that have the fault, which may well make one hang.
run() { go test -overlay "$work/overlay.json" -vet=off -failfast "$@" 2>&1 || true; }

by_test() {
	run -short -timeout 1m "$@" |
		awk '/^--- FAIL/ && !found++ { print "test " $3 } /^panic: / && !found++ { print "test " substr($0, 1, 110) }'
}

by_simulator() {
	run ./internal/testkit/sim -timeout 10m -run Promises -seeds "${SEEDS:-1500}" -failures 1 |
		awk 'match($0, /seed [0-9]+: .*/) && !found++ { print "simulator " substr($0, RSTART, 150) }'
}

plant() {
	local source
	source=$(cat "$file")
	if [[ $source != *"$from"* || ${source#*"$from"} == *"$from"* ]]; then
		echo "faults: the text for \"$name\" does not stand exactly once in $file" >&2
		exit 2
	fi
	printf '%s\n' "${source%%"$from"*}$to${source#*"$from"}" >"$work/faulty.go"
	printf '{"Replace": {"%s": "%s"}}\n' "$file" "$work/faulty.go" >"$work/overlay.json"
}

# catch tries the cheapest checks first.
catch() {
	local package=./${file%/*} caught=
	go build -overlay "$work/overlay.json" "$package" || exit 2
	if [ "$by" != simulator ]; then
		caught=$(by_test "$package")
		[ -n "$caught" ] || caught=$(by_test "${scripted[@]}")
	fi
	[ -n "$caught" ] || caught=$(by_simulator)
	printf '%s\n    %s\n' "$name" "${caught:-NOT CAUGHT}"
	[ -n "$caught" ]
}

wanted=${1:-}
if [ "$wanted" != --check ] && ! go test -vet=off -short "${scripted[@]}" ./internal/testkit/sim >"$work/log" 2>&1; then
	cat "$work/log" >&2
	echo "faults: the tests fail with no fault planted" >&2
	exit 2
fi
planted=0 missed=0
while read -r key value; do
	case $key in
	name:) name=$value by= ;;
	by:) by=$value ;;
	file:) file=$value ;;
	from:) from=$value ;;
	to:)
		to=$value
		plant
		[[ $name == *"$wanted"* ]] || continue
		planted=$((planted + 1))
		catch </dev/null || missed=$((missed + 1))
		;;
	esac
done <scripts/faults.txt
[ "$wanted" != --check ] || exit 0
echo "$((planted - missed)) of $planted planted faults were caught"
[ "$planted" -gt 0 ] && [ "$missed" -eq 0 ]

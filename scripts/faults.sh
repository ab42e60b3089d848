#!/usr/bin/env bash
# Shows that the checks can fail. It plants each fault of scripts/faults.txt in a
# temporary copy of the tree, and reports what caught it: the scripted tests, the
# simulator, or both. It fails if any fault gets through.
#
# Usage: scripts/faults.sh [PART-OF-A-NAME]      SEEDS=N bounds the simulator
set -euo pipefail

unset CDPATH
root=$(cd -- "$(dirname -- "$0")/.." && pwd -P)
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R "$root"/{go.mod,go.sum,internal,tuplespace} "$copy"
cd "$copy"
scripted=(./internal/{store,arbiter,replica,server,manager,paxos/multipaxos})

# run prints the output of a test run. A fault may well make a test hang.
run() { go test -trimpath -vet=off -failfast -timeout 5m "$@" 2>&1 || true; }

plant() {
	local name=$1 file=$2 from=$3 to=$4 source tests seed
	source=$(cat "$root/$file")
	if [[ $source != *"$from"* || ${source#*"$from"} == *"$from"* ]]; then
		echo "faults: the text for \"$name\" does not stand exactly once in $file" >&2
		exit 2
	fi
	printf '%s\n' "${source%%"$from"*}$to${source#*"$from"}" >"$file"
	go build -trimpath "${scripted[@]}" || exit 2
	tests=$(run -short "${scripted[@]}" | awk '/^--- FAIL/ && !found++ { print $3 }')
	seed=$(run ./internal/testkit/sim -run Promises -seeds "${SEEDS:-1000}" -failures 1 |
		awk 'match($0, /seed [0-9]+: .*/) && !found++ { print substr($0, RSTART, 110) }')
	cp "$root/$file" "$file"
	printf '%s\n    test:      %s\n    simulator: %s\n' "$name" "${tests:--}" "${seed:--}"
	[ -n "$tests$seed" ]
}

if ! go test -trimpath -vet=off -short "${scripted[@]}" >/dev/null; then
	echo "faults: the tests fail with no fault planted" >&2
	exit 2
fi
planted=0 missed=0
while read -r key value; do
	case $key in
	name:) name=$value ;;
	file:) file=$value ;;
	from:) from=$value ;;
	to:)
		[[ $name == *"${1:-}"* ]] || continue
		planted=$((planted + 1))
		plant "$name" "$file" "$from" "$value" </dev/null || missed=$((missed + 1))
		;;
	esac
done <"$root/scripts/faults.txt"
echo "$((planted - missed)) of $planted planted faults were caught"
[ "$planted" -gt 0 ] && [ "$missed" -eq 0 ]

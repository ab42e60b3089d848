#!/usr/bin/env bash
# Measures tsd beside Redis, etcd and NATS, three replicas each on loopback, and
# prints the figures and their targets as Markdown.
#
# Usage: scripts/bench.sh [FLAGS] [SCENARIO...]     (-help lists both)
#
# It needs Linux and Go, and installs Debian's packages of the peers if they are
# missing. The scenario release needs git, and workers needs python3 and node.
# Data goes under TMPDIR, which should be on the disk to be measured.
set -euo pipefail

fail() {
	echo "bench: $*" >&2
	exit 1
}

[ "$(uname)" = Linux ] || fail "the benchmarks read /proc, so they need Linux"
command -v go >/dev/null || fail "Go is not installed; see https://go.dev/dl/"
unset CDPATH
root=$(cd -- "$(dirname -- "$0")/.." && pwd -P)
PATH=$PATH:/usr/sbin # where Debian puts nats-server

missing=()
command -v redis-server >/dev/null || missing+=(redis-server)
command -v etcd >/dev/null || missing+=(etcd-server)
command -v nats-server >/dev/null || missing+=(nats-server)
if [ ${#missing[@]} -gt 0 ]; then
	command -v apt-get >/dev/null || fail "install ${missing[*]} and run this again"
	as_root() { if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi >&2; }
	as_root apt-get update
	as_root apt-get install -y --no-install-recommends "${missing[@]}"
	# Debian starts what it installs, and the benchmarks start their own.
	if [ -d /run/systemd/system ]; then as_root systemctl disable --now "${missing[@]/etcd-server/etcd}"; fi
fi

out=$root/bench/out
go build -C "$root" -o "$out/" ./cmd/tsd ./cmd/tsctl
go build -C "$root/bench" -o "$out/bench" .
exec "$out/bench" -repo "$root" -tsd "$out/tsd" -tsctl "$out/tsctl" -json "$out/results.json" -svg "$out/pairs.svg" "$@"

#!/usr/bin/env bash
# Counts the words of the files under DIR on a cluster of three, while a server
# and a worker are killed and a new server joins. Then checks the count.
#
# Usage: scripts/demo.sh [DIR]     (by default, the source of Go's net package)
#
# It needs only Go, and keeps to bash 3, which is what macOS has.
set -euo pipefail

fail() {
	echo "demo: $*" >&2
	exit 1
}

[ $# -le 1 ] || fail "usage: scripts/demo.sh [DIR]"
command -v go >/dev/null || fail "Go is not installed; see https://go.dev/dl/"
text=${1:-$(go env GOROOT)/src/net}
[ -d "$text" ] || fail "$text is not a directory"
unset CDPATH
text=$(cd -- "$text" && pwd -P)
[ -n "$(find "$text" -type f -size +0 | head -n 1)" ] || fail "there is no text under $text"
cd -- "$(dirname -- "$0")/.."

# Settings that are meant for a real cluster must not reach this one.
for name in ${!TSD_@} ${!TSCTL_@}; do unset "$name"; done

work=$(mktemp -d "${TMPDIR:-/tmp}/tsd-demo.XXXXXX")
clean_up() {
	local status=$? running
	trap '' INT TERM HUP
	running=$(jobs -pr)
	# shellcheck disable=SC2086 # one argument for each process
	{ kill -9 $running || true; wait; } 2>/dev/null
	if [ $status -eq 1 ]; then tail -n 5 "$work"/*.log >&2 2>/dev/null || true; fi
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM HUP

say() { printf '\n== %s\n' "$*"; }

# await WHAT COMMAND... repeats the command until it succeeds.
await() {
	local what=$1 deadline=$((SECONDS + 60))
	shift
	until "$@" >/dev/null 2>&1; do
		[ $SECONDS -lt $deadline ] || fail "gave up waiting for $what"
		sleep 0.1
	done
}

# crash PID kills a process of ours with no warning.
crash() {
	{ kill -9 "$1"; wait "$1" || true; } 2>/dev/null
}

# start_server NAME FLAG... starts a server on a free port, and sets pid and addr.
start_server() {
	local name=$1
	shift
	"$work/tsd" --listen 127.0.0.1:0 --data-dir "$work/$name" "$@" 2>"$work/$name.log" &
	pid=$!
	await "$name to listen" grep 'msg=listening' "$work/$name.log"
	addr=$(sed -n 's/.*msg=listening.* addr=\([^ ]*\).*/\1/p' "$work/$name.log")
}

# start_worker NAME PAUSE starts a worker that lingers over each task, and sets pid.
start_worker() {
	"$work/wordcount" -server "$servers" -pause "$2" worker 2>"$work/$1.log" &
	pid=$!
}

status() { "$work/tsctl" --server "$servers" status "$@"; }
has_live() { [ "$(status --json | grep -o '"state": *"live"' | wc -l)" -eq "$1" ]; }
is_whole() { has_live 3 && status --json | grep '"survives": *1'; }

say "Building"
go build -o "$work/" ./cmd/tsd ./cmd/tsctl ./examples/wordcount ./examples/members

say "Starting three servers"
start_server server-1
first_pid=$pid first=$addr
start_server server-2 --join "$first"
servers=$addr
start_server server-3 --join "$first"
servers=$servers,$addr
await "the cluster to form" is_whole
status
"$work/members" -server "$servers" &

# The first worker sits on its task, so the job cannot end before it is killed.
say "Counting the words under $text, with a master and four workers"
start_worker stalled 1h
stalled_pid=$pid
"$work/wordcount" -server "$servers" master "$text" >"$work/counted" 2>"$work/master.log" &
master_pid=$!
await "the first task to be taken" grep counting "$work/stalled.log"
for n in 1 2 3; do start_worker "worker-$n" 50ms; done
worker_pid=$pid
sleep 1

say "Killing the server at $first with SIGKILL"
crash "$first_pid"
await "a view without it" has_live 2

say "Joining a new server"
start_server server-4 --join "$servers"
await "the new server to join" is_whole

say "Killing a worker with SIGKILL while it is $(head -n 1 "$work/stalled.log")"
crash "$stalled_pid"
await "its task to come back" grep 'attempt 2' "$work"/worker-?.log
grep -h 'attempt 2' "$work"/worker-?.log | sed 's/^/another worker is /'
while kill -0 "$master_pid" 2>/dev/null; do
	kill -0 "$worker_pid" 2>/dev/null || fail "a worker failed"
	sleep 0.1
done
wait "$master_pid" || fail "the master failed"

say "The cluster now"
status

say "The most frequent words"
head -n 10 "$work/counted"

"$work/wordcount" alone "$text" >"$work/expected"
cmp "$work/expected" "$work/counted" || fail "the count differs from a sequential one"
say "Exact: the counts of all $(($(wc -l <"$work/counted"))) words equal those of a sequential count"

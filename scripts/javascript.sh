#!/usr/bin/env bash
# Lints all the JavaScript, checks its types, and checks that the client's .d.ts files
# are those that its source gives. With --write, it writes them instead.
#
# It needs node and npm. The tools go in the user's cache, because Go's own tools would
# walk into a node_modules here.
set -euo pipefail

unset CDPATH
cd -- "$(dirname -- "$0")/.."
packages=(typescript@5.9.3 @types/node@20.19.43 eslint@9.39.5 @eslint/js@9.39.5 globals@17.15.0)
tools=${XDG_CACHE_HOME:-$HOME/.cache}/tsd-javascript-tools
if [ "$(cat "$tools/installed" 2>/dev/null)" != "${packages[*]}" ]; then
	npm install --prefix "$tools" --no-audit --no-fund --ignore-scripts --loglevel error "${packages[@]}"
	echo "${packages[*]}" >"$tools/installed"
fi
export NODE_PATH=$tools/node_modules PATH=$tools/node_modules/.bin:$PATH

client=clients/javascript
types=$(mktemp -d)
trap 'rm -rf "$types"' EXIT
tsc -p $client --typeRoots "$NODE_PATH/@types" --outDir "$types"
if [ "${1:-}" = --write ]; then
	rm -rf $client/types
	mkdir $client/types
	cp "$types"/* $client/types
elif ! diff -ru $client/types "$types"; then
	echo "$client/types is out of date; run scripts/javascript.sh --write" >&2
	exit 1
fi

# The dashboard, and the example and a test as users of the client's .d.ts files.
tsc -p jsconfig.json
tsc -p $client/test --typeRoots "$NODE_PATH/@types"
eslint --max-warnings 0 .

#!/usr/bin/env bash
# Builds the archives of a release, and their checksums. Each holds static tsd and
# tsctl binaries, shell completions and the manual, and for Linux a systemd unit.
# Each Linux target also gets a container image.
#
# Usage: scripts/release.sh [OS/ARCH...]     (Linux and macOS, on amd64 and arm64)
#
# They go to DIST, which is dist/ by default. The version is what git describe says
# of the checkout, so tag it first. Without a checkout, set VERSION.
set -euo pipefail

fail() {
	echo "release: $*" >&2
	exit 1
}

command -v go >/dev/null || fail "Go is not installed; see https://go.dev/dl/"
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
for target; do
	[[ $target =~ ^(linux|darwin)/[a-z0-9]+$ ]] || fail "\"$target\" is not a target such as linux/amd64 or darwin/arm64"
done
unset CDPATH
root=$(cd -- "$(dirname -- "$0")/.." && pwd -P)
mkdir -p -- "${DIST:=$root/dist}"
dist=$(cd -- "$DIST" && pwd -P)
cd -- "$root"

version=${VERSION:-}
if [ -z "$version" ]; then
	[ -e .git ] || fail "this is not a git checkout, so set VERSION"
	version=$(git describe --tags --match 'v[0-9]*' 2>/dev/null || echo "devel-$(git rev-parse --short=12 HEAD)")
	# An untracked file is compiled like any other.
	[ -z "$(git status --porcelain)" ] || version=$version+dirty
fi
[[ $version =~ ^[A-Za-z0-9.+-]+$ ]] || fail "\"$version\" is not a version such as v1.2.3"

work=$(mktemp -d "${TMPDIR:-/tmp}/tsd-release.XXXXXX")
trap 'rm -rf "$work"' EXIT
umask 022

# build OS ARCH DIR
build() {
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build -trimpath -o "$3/" \
		-ldflags "-s -w -X tuplespace.example/tsd/internal/buildinfo.version=$version" ./cmd/tsd ./cmd/tsctl
}

# Only binaries for this machine can be asked for their completions.
build "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/host"
mkdir "$work/completions"
for command in tsd tsctl; do
	"$work/host/$command" completion bash >"$work/completions/$command.bash"
	"$work/host/$command" completion fish >"$work/completions/$command.fish"
	"$work/host/$command" completion zsh >"$work/completions/_$command"
done

# Whoever unpacks as root must not get files that belong to the builder's user ID.
owner=(--uid 0 --gid 0)
[[ $(tar --version) != *GNU* ]] || owner=(--owner 0 --group 0)

archives=()
for target; do
	os=${target%/*} arch=${target#*/}
	name=tsd-$version-$os-$arch
	build "$os" "$arch" "$work/$name"
	mkdir "$work/$name/docs"
	cp -R LICENSE README.md CHANGELOG.md "$work/completions" "$work/$name"
	cp docs/*.md docs/*.png docs/*.svg "$work/$name/docs"
	[ "$os" != linux ] || cp packaging/tsd.service packaging/tsd.env "$work/$name"
	COPYFILE_DISABLE=1 tar -czf "$dist/$name.tar.gz" --numeric-owner "${owner[@]}" -C "$work" "$name"
	archives+=("$name.tar.gz")
	if [ "$os" = linux ]; then
		scripts/image.sh "$work/$name" "$arch" "$version" "$dist/$name.image.tar"
		archives+=("$name.image.tar")
	fi
done

cd -- "$dist"
if command -v sha256sum >/dev/null; then sha256sum "${archives[@]}"; else shasum -a 256 "${archives[@]}"; fi | tee SHA256SUMS

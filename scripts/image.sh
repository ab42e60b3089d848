#!/usr/bin/env bash
# Packs static binaries into a container image, with no container engine. The
# result is a tar file for docker load, podman load or crane push, tagged tsd:VERSION
# and tsd:latest. Its settings are the Dockerfile's. scripts/release.sh runs this.
#
# Usage: scripts/image.sh BINDIR ARCH VERSION FILE     (BINDIR holds tsd and tsctl)
set -euo pipefail

if [ $# -ne 4 ] || ! [[ $2 =~ ^[a-z0-9]+$ && $3 =~ ^[A-Za-z0-9][A-Za-z0-9.+-]*$ ]]; then
	echo "usage: scripts/image.sh BINDIR ARCH VERSION FILE, such as: bin amd64 v1.2.3 image.tar" >&2
	exit 2
fi
bin=$1 arch=$2 version=$3 file=$4
dockerfile=$(dirname -- "$0")/../Dockerfile
setting() { sed -n "s/^$1 //p" "$dockerfile"; }
user=$(setting USER)

work=$(mktemp -d "${TMPDIR:-/tmp}/tsd-image.XXXXXX")
trap 'rm -rf "$work"' EXIT
umask 022
export COPYFILE_DISABLE=1

# pack UID:GID ARGUMENT... runs tar, and gives the files that owner.
pack() {
	local owner=(--uid "${1%:*}" --gid "${1#*:}")
	[[ $(tar --version) != *GNU* ]] || owner=(--owner "${1%:*}" --group "${1#*:}")
	tar --format ustar --numeric-owner "${owner[@]}" "${@:2}"
}

digest() {
	if command -v sha256sum >/dev/null; then sha256sum; else shasum -a 256; fi | cut -d ' ' -f 1
}

# The user may write to its data and to /tmp, and not to the binaries.
mkdir -p "$work/root/usr/local/bin" "$work/root/data" "$work/root/tmp"
install -m 755 "$bin/tsd" "$bin/tsctl" "$work/root/usr/local/bin/"
pack 0:0 -cf "$work/layer.tar" -C "$work/root" usr
pack "$user" -rf "$work/layer.tar" -C "$work/root" data tmp

cat >"$work/config.json" <<END
{
  "architecture": "$arch",
  "os": "linux",
  "config": {
    "User": "$user",
    "Env": [$(setting ENV | sed 's/.*/"&"/' | paste -s -d , -)],
    "Entrypoint": $(setting ENTRYPOINT),
    "ExposedPorts": {"$(setting EXPOSE)/tcp": {}}
  },
  "rootfs": {"type": "layers", "diff_ids": ["sha256:$(digest <"$work/layer.tar")"]}
}
END
config=$(digest <"$work/config.json").json
mv "$work/config.json" "$work/$config"
gzip -n "$work/layer.tar"
# A tag cannot have a plus.
echo "[{\"Config\": \"$config\", \"RepoTags\": [\"tsd:${version//+/-}\", \"tsd:latest\"], \"Layers\": [\"layer.tar.gz\"]}]" >"$work/manifest.json"
pack 0:0 -cf "$file" -C "$work" manifest.json "$config" layer.tar.gz

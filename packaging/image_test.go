//go:build release && linux

package packaging

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func needs(t *testing.T, programs ...string) {
	t.Helper()
	if testing.Short() {
		t.Skip("this builds an image")
	}
	for _, name := range programs {
		if _, err := exec.LookPath(name); err != nil {
			t.Skipf("this needs %s", name)
		}
	}
}

func decode[T any](t *testing.T, text string) (v T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &v))
	return v
}

// image is the checkout's image, as a container engine would unpack it.
type image struct {
	file, root string
	Config     struct {
		User            string
		Env, Entrypoint []string
	}
}

func buildImage(t *testing.T) *image {
	dir := t.TempDir()
	file, root := filepath.Join(dir, "image.tar"), filepath.Join(dir, "root")
	img := decode[*image](t, shell(t, "..", `
		CGO_ENABLED=0 go build -trimpath -buildvcs=false -ldflags '-s -w' -o "$dir/bin/" ./cmd/tsd ./cmd/tsctl
		scripts/image.sh "$dir/bin" $arch v0.997.0+dirty "$file"
		mkdir -m 755 "$root"
		crane export - - <"$file" | tar -x --numeric-owner -C "$root"
		tar -xOf "$file" --wildcards '????????????*.json' --exclude manifest.json`,
		"dir="+dir, "file="+file, "root="+root, "arch="+runtime.GOARCH))
	img.file, img.root = file, root
	return img
}

func TestTheImageIsValidStaticAndNotRoot(t *testing.T) {
	needs(t, "crane")
	t.Parallel()
	img := buildImage(t)
	shell(t, ".", `crane validate --tarball "$file"`, "file="+img.file)
	equal(t, "the image", shell(t, ".", `crane export - - <"$file" | tar -tv --numeric-owner | awk '/^-/ || / 65532/ { sub("/$", "", $6); print $1, $2, $6 }' | sort`, "file="+img.file, "LC_ALL=C"),
		`-rwxr-xr-x 0/0 usr/local/bin/tsctl
-rwxr-xr-x 0/0 usr/local/bin/tsd
drwxr-xr-x 65532/65532 data
drwxr-xr-x 65532/65532 tmp`)
	equal(t, "the user", img.Config.User, "65532:65532")
	requireStatic(t, filepath.Join(img.root, img.Config.Entrypoint[0]))
	requireStatic(t, filepath.Join(img.root, "usr/local/bin/tsctl"))
}

func TestTheDockerfilesContextHasEveryPackageOfTheImage(t *testing.T) {
	ignore, err := os.ReadFile("../.dockerignore")
	check(t, err)
	sent := strings.Fields(string(ignore))
	for _, dir := range strings.Fields(shell(t, "..", `go list -deps ./cmd/tsd ./cmd/tsctl | sed -n "s|^$(go list -m)/||p" | cut -d / -f 1 | sort -u`)) {
		if !slices.Contains(sent, "!"+dir) {
			t.Errorf(".dockerignore leaves out %s", dir)
		}
	}
}

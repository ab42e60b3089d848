//go:build release && linux

package packaging

import (
	"context"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// shell runs a script that must succeed, and returns what it printed. Whatever the
// script leaves running is killed.
func shell(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), env...), &stdout, &stderr
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	check(t, cmd.Start())
	err := cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // there may well be nothing left
	if err != nil {
		t.Fatalf("%s\n%v\n%s%s", script, err, &stdout, &stderr)
	}
	return strings.TrimSpace(stdout.String())
}

func equal(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s is\n%s\nwant\n%s", what, got, want)
	}
}

// clone returns a clone of the last commit, outside the checkout, tagged as version.
func clone(t *testing.T, version string) string {
	dir := filepath.Join(t.TempDir(), "a clone")
	shell(t, "..", `git clone -q --no-tags "file://$PWD" "$clone" && git -C "$clone" tag "$version"`, "clone="+dir, "version="+version)
	return dir
}

const threeNodes = `
start() {
	"$bin/tsd" --listen 127.0.0.1:0 --data-dir "$@" 2>"$1.log" &
	until grep -qs msg=ready "$1.log"; do kill -0 $! || { cat "$1.log"; exit 1; }; sleep 0.1; done
	addr=$(sed -n 's/.*msg=ready addr=//p' "$1.log")
}
start a
first=$!
start b --join "$addr"
start c --join "$addr"
export TSCTL_SERVER=$addr
"$bin/tsctl" out job 42 >/dev/null
kill $first
wait $first
"$bin/tsctl" in job '?int'
"$bin/tsctl" status | grep -o 'tsd .*'
"$bin/tsd" --version
"$bin/tsctl" --version
kill $(jobs -p)
wait`

// requireCluster runs three nodes from the commands in bin, and stops the first
// between an out and an in.
func requireCluster(t *testing.T, bin, version string) {
	t.Helper()
	want := fmt.Sprintf("(\"job\", 42)\ntsd %[1]s\ntsd version %[1]s\ntsctl version %[1]s", version)
	equal(t, "the cluster's output", shell(t, t.TempDir(), threeNodes, "bin="+bin), want)
}

func TestGoInstallInACloneRunsAClusterThatKnowsItsVersion(t *testing.T) {
	const version = "v0.998.0"
	source, bin := clone(t, version), t.TempDir()
	shell(t, source, "go install ./cmd/...", "GOBIN="+bin, "GOFLAGS="+os.Getenv("GOFLAGS")+" -buildvcs=auto")
	check(t, os.RemoveAll(source))
	requireCluster(t, bin, version)
}

func TestTheArchiveIsWholeAndRunsACluster(t *testing.T) {
	const version = "v0.999.0"
	name := "tsd-" + version + "-linux-" + runtime.GOARCH
	source, dist := clone(t, version), t.TempDir()
	shell(t, source, "scripts/release.sh linux/"+runtime.GOARCH, "DIST="+dist, "VERSION=")
	equal(t, "the checksum", shell(t, dist, "sha256sum -c SHA256SUMS; tar -xzf *.tar.gz"), name+".tar.gz: OK\n"+name+".image.tar: OK")
	dir := filepath.Join(dist, name)
	equal(t, "the archive", shell(t, dir, "echo * completions/*", "LC_ALL=C"), "CHANGELOG.md LICENSE README.md completions docs tsctl tsd tsd.env tsd.service "+
		"completions/_tsctl completions/_tsd completions/tsctl.bash completions/tsctl.fish completions/tsd.bash completions/tsd.fish")
	shell(t, dir, "source completions/tsd.bash; source completions/tsctl.bash; complete -p tsd tsctl")
	requireStatic(t, filepath.Join(dir, "tsd"))
	requireStatic(t, filepath.Join(dir, "tsctl"))
	requireKnownVariables(t, dir)

	dirty := shell(t, source, "touch new; scripts/release.sh linux/"+runtime.GOARCH, "DIST="+t.TempDir(), "VERSION=")
	if !strings.Contains(dirty, version+"+dirty") {
		t.Errorf("a changed checkout was released as %s", dirty)
	}
	check(t, os.RemoveAll(source))
	requireCluster(t, dir, version)
}

func requireStatic(t *testing.T, path string) {
	t.Helper()
	binary, err := elf.Open(path)
	check(t, err)
	defer binary.Close()
	if binary.Section(".interp") != nil {
		t.Errorf("%s is linked dynamically", path)
	}
}

// requireKnownVariables holds the unit to tsd's flags, since tsd ignores a
// variable that stands for none.
func requireKnownVariables(t *testing.T, dir string) {
	t.Helper()
	help := shell(t, dir, "./tsd --help")
	for _, name := range strings.Fields(shell(t, dir, `grep -oh 'TSD_[A-Z_]*' tsd.env tsd.service`)) {
		flag := "--" + strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(name, "TSD_"), "_", "-"))
		if !regexp.MustCompile(`(?m)^ +` + flag + ` `).MatchString(help) {
			t.Errorf("the unit sets %s, but tsd has no flag %s", name, flag)
		}
	}
}

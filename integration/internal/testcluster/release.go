//go:build unix

package testcluster

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Release is the commit of an earlier release. The zero Release is the code under test.
type Release string

const (
	// LastRelease is upgraded node by node.
	LastRelease Release = "6a88342"
	// FirstRelease is upgraded after a full stop.
	FirstRelease Release = "30c2e14"
)

// releasesVar names the directory of the built releases, and noReleasesVar says why there is none.
const releasesVar, noReleasesVar = "TESTCLUSTER_RELEASES", "TESTCLUSTER_NO_RELEASES"

// prepareReleases builds the releases, unless the user's cache has them. It runs
// before the tests lose the network, since it may need other modules.
func prepareReleases() error {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "tsd-tests", runtime.Version())
	for _, r := range []Release{LastRelease, FirstRelease} {
		if exec.Command("git", "cat-file", "-e", string(r)+"^{commit}").Run() != nil {
			return os.Setenv(noReleasesVar, "this test needs git, and a clone that has the commit "+string(r))
		}
		if err := r.build(dir); err != nil {
			return err
		}
	}
	return os.Setenv(releasesVar, dir)
}

// build leaves the release's source in a directory below parent, with its commands at the top.
func (r Release) build(parent string) error {
	dir := filepath.Join(parent, string(r))
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	if err := os.MkdirAll(parent, 0o700); err != nil {
		return err
	}
	work, err := os.MkdirTemp(parent, "build-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	const script = `git -C .. archive "$1" | tar -x -C "$2" && go build -C "$2" -buildvcs=false -o . ./cmd/tsd ./cmd/tsctl`
	out, err := exec.Command("sh", "-c", script, "sh", string(r), work).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	if err := os.Rename(work, dir); !os.IsExist(err) {
		return err
	}
	return nil // Another run was quicker.
}

// NeedReleases skips a test that runs earlier releases, if they or the other programs
// that it names cannot be had.
func NeedReleases(t testing.TB, programs ...string) {
	t.Helper()
	if testing.Short() {
		t.Skip("this builds the earlier releases")
	}
	if os.Getenv(releasesVar) == "" {
		unable(t, os.Getenv(noReleasesVar))
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			unable(t, "this test needs "+program)
		}
	}
}

// Path returns the path of one of the release's commands, or of a file in its source.
func (r Release) Path(name string) string {
	if r == "" {
		return binary(name)
	}
	return filepath.Join(os.Getenv(releasesVar), string(r), name)
}

// TsctlOf is Tsctl with a release's command.
func (c *Cluster) TsctlOf(r Release, args ...string) string {
	c.t.Helper()
	return c.mustRun(r.Path("tsctl"), args)
}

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

const (
	// release is the commit from which clusters must be able to upgrade.
	release = "30c2e14"
	// releaseVar names the directory of its commands, and noReleaseVar says why there is none.
	releaseVar, noReleaseVar = "TESTCLUSTER_RELEASE", "TESTCLUSTER_NO_RELEASE"
)

// prepareRelease builds the released commands, unless the user's cache has them.
// It runs before the tests lose the network, since it may need other modules.
func prepareRelease() error {
	if exec.Command("git", "cat-file", "-e", release+"^{commit}").Run() != nil {
		return os.Setenv(noReleaseVar, "this test needs git, and a clone that has the commit "+release)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "tsd-tests", release+"-"+runtime.Version())
	if _, err := os.Stat(dir); err != nil {
		if err := buildRelease(dir); err != nil {
			return err
		}
	}
	return os.Setenv(releaseVar, dir)
}

func buildRelease(dir string) error {
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(dir), "build-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	const script = `git -C .. archive "$1" | tar -x -C "$2" && go build -C "$2" -buildvcs=false -o bin/ ./cmd/tsd ./cmd/tsctl`
	out, err := exec.Command("sh", "-c", script, "sh", release, work).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	if err := os.Rename(filepath.Join(work, "bin"), dir); !os.IsExist(err) {
		return err
	}
	return nil // Another run was quicker.
}

// NeedRelease skips a test that runs the released commands, if they cannot be had.
func NeedRelease(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this builds the last release")
	}
	if os.Getenv(releaseVar) == "" {
		unable(t, os.Getenv(noReleaseVar))
	}
}

func releasedBinary(name string) string { return filepath.Join(os.Getenv(releaseVar), name) }

// ReleasedTsctl is Tsctl with the released command.
func (c *Cluster) ReleasedTsctl(args ...string) string {
	c.t.Helper()
	return c.mustRun(releasedBinary("tsctl"), args)
}

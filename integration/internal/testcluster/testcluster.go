//go:build unix

// Package testcluster runs real tsd processes for tests: it builds them, starts, stops
// and kills them, cuts the links between them, and shows their logs when a test
// fails. It sees a cluster only from outside, as an operator does.
//
// As root on Linux the whole test binary moves into network and mount namespaces
// of its own. So no interface, rule or mount of the host is touched, and all that
// a test makes vanishes with it, however it ends.
package testcluster

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	module = "tuplespace.example/tsd"
	// binariesVar names a directory with tsd and tsctl, which are then not built.
	binariesVar = "TESTCLUSTER_BINARIES"
	// Timeout bounds every wait. It is long, since it only ends a test that has
	// already failed, and must not fail one on a busy machine.
	Timeout = 60 * time.Second
)

// Main is a package's TestMain. It builds tsd and tsctl, with the race detector
// if the tests have it, runs the tests, and returns their exit status.
func Main(m *testing.M) int {
	if os.Getenv(binariesVar) == "" {
		dir, err := os.MkdirTemp("", "tsd-commands-")
		if err == nil {
			defer os.RemoveAll(dir)
			err = build(dir)
		}
		flag.Parse()
		if err == nil && !testing.Short() {
			err = prepareReleases()
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "cannot build the commands:", err)
			return 1
		}
	}
	return isolate(m.Run)
}

func build(dir string) error {
	args := []string{"build", "-buildvcs=false", "-o", dir}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	out, err := exec.Command("go", append(args, module+"/cmd/tsd", module+"/cmd/tsctl")...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	return os.Setenv(binariesVar, dir)
}

// listSources makes go test's cache depend on the commands' sources, which the
// tests do not import. The tests run one directory below the module's root.
var listSources = sync.OnceFunc(func() {
	for _, dir := range []string{"bootstrap", "cmd", "internal", "manager", "paxos"} {
		_ = filepath.WalkDir(filepath.Join("..", dir), func(string, fs.DirEntry, error) error { return nil })
	}
})

func binary(name string) string { return filepath.Join(os.Getenv(binariesVar), name) }

// environment is the test's, without the variables that would act as flags.
func environment() []string {
	return append(slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "TSD_") || strings.HasPrefix(v, "TSCTL_")
	}), "GORACE=atexit_sleep_ms=0")
}

// Await polls until check returns nil. After Timeout it fails the test, with
// what it was waiting for and the last error.
func Await(t testing.TB, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Timeout)
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) || t.Failed() {
			t.Fatalf("gave up waiting for %s: %v", what, err)
		}
		time.Sleep(pause)
	}
}

// unable skips a test that the machine cannot run, except in CI.
func unable(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

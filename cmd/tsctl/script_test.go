//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/cmd/tsctl/internal/backup"
)

// scriptTimeout bounds every wait for a condition.
const scriptTimeout = 60 * time.Second

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"tsctl": main, nodeProgram: nodeMain})
}

// TestScripts runs testdata/*.txtar. Each has a space of its own in a shared
// cluster, unless it starts nodes and points TSCTL_SERVER at those.
func TestScripts(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), scriptTimeout)
	defer cancel()
	shared, err := bootstrap.StartCluster(ctx, 3, bootstrap.Config{FailureTimeout: 5 * time.Second, Logger: quiet})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { shared.Close() })
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("TSCTL_SERVER", strings.Join(shared.Addrs(), ","))
			env.Setenv("TSCTL_SPACE", filepath.Base(env.WorkDir))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Values[nodesKey{}] = map[string]*exec.Cmd{}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "await": await, "capture": capture, "mute": mute, "plain": plain, "ttls": ttls,
			"start": startNode, "crash": crashNode, "exited": nodeExited,
		},
	})
}

// exits STATUS COMMAND... runs a command that must end with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// await PATTERN COMMAND... runs a command until its output matches.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(scriptTimeout); ; time.Sleep(50 * time.Millisecond) {
		if ts.Exec(args[1], args[2:]...) == nil && pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("the output never matched %s", args[0])
		}
	}
}

// capture NAME FILE PATTERN sets a variable to the pattern's first group.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	groups := regexp.MustCompile("(?m)" + args[2]).FindStringSubmatch(ts.ReadFile(args[1]))
	if groups == nil {
		ts.Fatalf("%s has no match of %s", args[1], args[2])
	}
	ts.Setenv(args[0], groups[1])
}

// mute NAME sets a variable to an address at which nothing ever answers.
func mute(ts *testscript.TestScript, _ bool, args []string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ts.Check(err)
	ts.Defer(func() { listener.Close() })
	ts.Setenv(args[0], listener.Addr().String())
}

// plain checks that the last command printed nothing that a terminal would obey.
func plain(ts *testscript.TestScript, _ bool, _ []string) {
	output := ts.ReadFile("stdout") + ts.ReadFile("stderr")
	found := regexp.MustCompile(`[^\n\P{C}]`).FindString(output)
	if found != "" || output == "" {
		ts.Fatalf("found %q in the output %q", found, output)
	}
}

// ttls FILE prints the space and the remaining TTL of each tuple in a backup.
func ttls(ts *testscript.TestScript, _ bool, args []string) {
	file := ts.ReadFile(args[0])
	summary, err := backup.Verify(strings.NewReader(file))
	ts.Check(err)
	r, err := backup.NewReader(strings.NewReader(file), summary)
	ts.Check(err)
	for range summary.Tuples {
		space, t, err := r.Next()
		ts.Check(err)
		fmt.Fprintln(ts.Stdout(), space, t.TTL)
	}
}

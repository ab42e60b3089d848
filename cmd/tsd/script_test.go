package main

import (
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"tsd": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true, Deadline: time.Now().Add(2 * time.Minute),
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "node": node, "call": call, "terminate": terminate},
	})
}

// exits STATUS ARGS... runs tsd to its end.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	var exit *exec.ExitError
	if err := ts.Exec("tsd", args[1:]...); errors.As(err, &exit) {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("the exit status is %d", status)
	}
}

var readyLine = regexp.MustCompile(`(?:msg=ready addr=|nodes are ready: )([^,\s]+)\S*\n`)

// node NAME waits until NAME.log says that tsd is ready, and sets $NAME to its address.
func node(ts *testscript.TestScript, _ bool, args []string) {
	var log []byte
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		log, _ = os.ReadFile(ts.MkAbs(args[0] + ".log")) // it may not be there yet
		m := readyLine.FindSubmatch(log)
		if m != nil {
			ts.Setenv(args[0], string(m[1]))
			return
		}
	}
	ts.Fatalf("it never became ready:\n%s", log)
}

// call URL [BODY] prints the reply to a GET, or to a POST if there is a body.
func call(ts *testscript.TestScript, _ bool, args []string) {
	method := http.MethodGet
	if len(args) > 1 {
		method = http.MethodPost
	}
	request, err := http.NewRequest(method, "http://"+args[0], strings.NewReader(strings.Join(args[1:], "")))
	ts.Check(err)
	reply, err := (&http.Client{Timeout: time.Minute}).Do(request)
	ts.Check(err)
	defer reply.Body.Close()
	_, err = io.Copy(ts.Stdout(), reply.Body)
	ts.Check(err)
}

// terminate sends SIGTERM to all that runs in the background.
func terminate(ts *testscript.TestScript, _ bool, _ []string) {
	for _, cmd := range ts.BackgroundCmds() {
		ts.Check(cmd.Process.Signal(syscall.SIGTERM))
	}
}

func TestSizesTakeDecimalAndBinaryUnits(t *testing.T) {
	for text, want := range map[string]size{
		"1000": 1000, "512MB": 512e6, "2GiB": 2 << 30, "1.5 k": 1536, "": 0, "0": 0, "-1g": 0, "1bb": 0, "NaN": 0, "inf": 0, "1e9TB": 0,
	} {
		var got size
		if err := got.Set(text); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q is %d, %v; want %d", text, got, err, want)
		}
	}
}

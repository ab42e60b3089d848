package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"slices"
	"strconv"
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

// tsd returns a command that is killed if it lasts a minute, or outlasts the test.
func tsd(t *testing.T, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, "tsd", append([]string{"--listen", "127.0.0.1:0", "--data-dir", t.TempDir()}, args...)...)
}

func freeAddr(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	return l.Addr().String()
}

func TestTheNodeServesAndStopsWhateverBecomesOfItsStderr(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(t *testing.T, r, w *os.File){
		"closed": func(t *testing.T, r, _ *os.File) { check(t, r.Close()) },
		"blocked": func(t *testing.T, _, w *os.File) {
			check(t, w.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
			if _, err := w.Write(make([]byte, 4<<20)); err == nil {
				t.Fatal("the pipe never filled")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, w, err := os.Pipe()
			check(t, err)
			defer r.Close()
			defer w.Close()
			spoil(t, r, w)
			addr := freeAddr(t)
			cmd := tsd(t, "--listen", addr)
			cmd.Stderr = w
			check(t, cmd.Start())
			exited := make(chan error, 1)
			go func() { exited <- cmd.Wait() }()
			for !takesAWrite(addr) {
				select {
				case err := <-exited:
					t.Fatalf("it never served: %v", err)
				case <-time.After(20 * time.Millisecond):
				}
			}
			check(t, cmd.Process.Signal(syscall.SIGTERM))
			check(t, <-exited)
		})
	}
}

func TestANodeOutlivesAHangup(t *testing.T) {
	t.Parallel()
	addr := freeAddr(t)
	cmd := tsd(t, "--listen", addr)
	stderr, err := cmd.StderrPipe()
	check(t, err)
	check(t, cmd.Start())
	awaitLine(t, stderr, "msg=ready")
	check(t, cmd.Process.Signal(syscall.SIGHUP))
	if !takesAWrite(addr) {
		t.Error("the node does not serve after SIGHUP")
	}
	check(t, cmd.Process.Signal(syscall.SIGTERM))
	check(t, cmd.Wait())
}

func TestDevDeletesItsDataWhenItsTerminalCloses(t *testing.T) {
	t.Parallel()
	// A child gets the default for a signal that is handled, even if the tests run under nohup.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	temporary := t.TempDir()
	cmd := exec.CommandContext(t.Context(), "tsd", "dev", "--listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "TMPDIR="+temporary)
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	awaitLine(t, stdout, "are ready")
	check(t, cmd.Process.Signal(syscall.SIGHUP))
	check(t, cmd.Wait())
	left, err := os.ReadDir(temporary)
	if len(left) > 0 || err != nil {
		t.Errorf("it left %v behind: %v", left, err)
	}
}

func awaitLine(t *testing.T, output io.Reader, text string) {
	t.Helper()
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if strings.Contains(lines.Text(), text) {
			return
		}
	}
	t.Fatalf("the output ended without %q", text)
}

func takesAWrite(addr string) bool {
	reply, err := (&http.Client{Timeout: 10 * time.Second}).Post("http://"+addr+"/v1/spaces/s/out", "application/json", strings.NewReader(`{"tuples": [[1]]}`))
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	return reply.StatusCode == http.StatusOK
}

func TestLinesThatASlowReaderMissesAreCounted(t *testing.T) {
	t.Parallel()
	r, w := io.Pipe()
	log := newLogWriter(w)
	const written = 2 * logQueue
	for i := range written {
		fmt.Fprintln(log, i)
	}
	lines, kept := bufio.NewScanner(r), 0
	for lines.Scan() && !strings.Contains(lines.Text(), "dropped") {
		kept++
	}
	if kept < logQueue || !strings.HasSuffix(lines.Text(), fmt.Sprint("lines=", written-kept)) {
		t.Errorf("%d lines came before %q", kept, lines.Text())
	}
}

// The statuses are those of the real command, under the unit's own variables.
func TestTheUnitRestartsAfterACrashAndNotAfterAMistake(t *testing.T) {
	t.Parallel()
	unit, err := os.ReadFile("../../packaging/tsd.service")
	check(t, err)
	setting := func(name string) (values []string) {
		for _, m := range regexp.MustCompile(`(?m)^`+name+`=(.*)`).FindAllSubmatch(unit, -1) {
			values = append(values, strings.Fields(string(m[1]))...)
		}
		return values
	}
	underUnit := func(args ...string) *exec.Cmd {
		cmd := tsd(t, args...)
		cmd.Env = append(os.Environ(), setting("Environment")...)
		return cmd
	}
	restarts := func(cmd *exec.Cmd) bool {
		status := cmd.ProcessState.ExitCode()
		return status != 0 && !slices.Contains(setting("RestartPreventExitStatus"), strconv.Itoa(status))
	}

	for args, want := range map[string]bool{
		"--sync foo": false, "--lisen a": false, "--managers 4": false, "--role server": false, "--tls-cert alone": false,
		"--discover " + strings.Repeat("n", 200): false, "--secret-file not-mounted-yet": true,
	} {
		cmd := underUnit(strings.Fields(args)...)
		output, err := cmd.CombinedOutput()
		if err == nil || restarts(cmd) != want || !bytes.Contains(output, []byte("tsd: ")) {
			t.Errorf("%s: %v: %s", args, err, output)
		}
	}

	// SIGQUIT ends a Go program as a panic does, with a trace and status 2.
	cmd := underUnit()
	stderr, err := cmd.StderrPipe()
	check(t, err)
	check(t, cmd.Start())
	log := bufio.NewReader(stderr)
	_, err = log.ReadString('\n')
	check(t, err)
	check(t, cmd.Process.Signal(syscall.SIGQUIT))
	_, _ = io.Copy(io.Discard, log)
	if err := cmd.Wait(); !restarts(cmd) {
		t.Errorf("a crash is not restarted: %v", err)
	}
}

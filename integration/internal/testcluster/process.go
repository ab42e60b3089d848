//go:build unix

package testcluster

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// shownLines is how much of each log a failed test prints.
const shownLines = 80

// Process is a program that can be run again and again, with one log. It is
// killed when its test ends. The test fails if the program has reported a data
// race or a panic, or has exited when nobody expected it to.
type Process struct {
	t    testing.TB
	name string
	// home is the namespace that it runs in.
	home *namespace
	log  logBuffer
	// run is nil before the first start, and once an exit has been seen.
	run    *run
	paused bool
}

type run struct {
	cmd    *exec.Cmd
	exited chan struct{}
	// logStart is where the run's part of the log begins.
	logStart int
}

func (c *Cluster) newProcess(name string, home *namespace) *Process {
	p := &Process{t: c.t, name: name, home: home}
	c.processes = append(c.processes, p)
	return p
}

// Self runs the test binary again, with more variables in its environment.
func (c *Cluster) Self(name string, variables ...string) *Process {
	c.t.Helper()
	path, err := os.Executable()
	if err != nil {
		c.t.Fatal(err)
	}
	p := c.newProcess(name, hub())
	p.start(path, nil, variables)
	return p
}

// Shell runs a command of sh in the test's directory, with tsctl set up for the
// running nodes. Only the shell is killed in the end, so the command should exec.
func (c *Cluster) Shell(command string) *Process {
	c.t.Helper()
	p := c.newProcess(command, hub())
	p.start("sh", []string{"-c", `cd "$0" && ` + command, c.dir}, []string{
		"PATH=" + os.Getenv(binariesVar) + ":" + os.Getenv("PATH"), "TSCTL_SERVER=" + List(c.Running()...),
	})
	return p
}

func (p *Process) start(path string, args, variables []string) {
	p.t.Helper()
	if p.run != nil {
		p.t.Fatalf("%s is already running", p.name)
	}
	p.note("start " + strings.Join(args, " "))
	r := &run{cmd: exec.Command(path, args...), exited: make(chan struct{}), logStart: len(p.Log())}
	r.cmd.Env, r.cmd.Stdout, r.cmd.Stderr = append(environment(), variables...), &p.log, &p.log
	r.cmd.WaitDelay = time.Second // A child that outlives it must not hang the test.
	if err := p.home.start(r.cmd); err != nil {
		p.t.Fatalf("cannot start %s: %v", p.name, err)
	}
	go func() {
		_ = r.cmd.Wait() // the status is in ProcessState
		close(r.exited)
	}()
	p.run, p.paused = r, false
}

func (p *Process) String() string { return p.name }

func (p *Process) note(what string) {
	fmt.Fprintf(&p.log, "time=%s --- %s\n", time.Now().Format("2006-01-02T15:04:05.000Z07:00"), what)
}

func (p *Process) signal(s syscall.Signal) {
	p.t.Helper()
	if p.run == nil {
		p.t.Fatalf("%s is not running", p.name)
	}
	if err := p.run.cmd.Process.Signal(s); err != nil {
		p.t.Fatalf("%s exited by itself: %v", p.name, err)
	}
}

// Running reports whether the process was started, and neither paused nor ended
// by the test since.
func (p *Process) Running() bool { return p.run != nil && !p.paused }

// Kill sends SIGKILL, and waits for the process to end.
func (p *Process) Kill() {
	p.t.Helper()
	p.note("SIGKILL")
	p.signal(syscall.SIGKILL)
	p.Wait()
}

// Abandon ends a process that may have exited by itself.
func (p *Process) Abandon() {
	p.t.Helper()
	_ = p.run.cmd.Process.Kill() // It fails only if the process has exited.
	p.Wait()
}

// Stop sends SIGTERM, and requires the exit status 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.note("SIGTERM")
	p.signal(syscall.SIGTERM)
	status, _ := p.Wait()
	if status != 0 {
		p.t.Fatalf("%s exited with status %d after SIGTERM", p.name, status)
	}
}

// Pause sends SIGSTOP.
func (p *Process) Pause() {
	p.t.Helper()
	p.signal(syscall.SIGSTOP)
	p.paused = true
}

// Resume sends SIGCONT.
func (p *Process) Resume() {
	p.t.Helper()
	p.signal(syscall.SIGCONT)
	p.paused = false
}

// Wait waits for the process to exit, and returns its status and what this run
// of it printed.
func (p *Process) Wait() (status int, output string) {
	p.t.Helper()
	r := p.run
	select {
	case <-r.exited:
	case <-time.After(Timeout):
		p.t.Fatalf("%s does not exit", p.name)
	}
	p.run = nil
	return r.cmd.ProcessState.ExitCode(), p.Log()[r.logStart:]
}

// Log returns all that the process has printed, in all its runs.
func (p *Process) Log() string { return p.log.String() }

// AwaitLog waits until the present run has printed text.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	Await(p.t, fmt.Sprintf("%s to log %q", p.name, text), func() error {
		if !strings.Contains(p.Log()[p.run.logStart:], text) {
			return os.ErrNotExist
		}
		return nil
	})
}

// crashIn returns a program's output from a sign of a crash or a race, or "" if there is
// none. Under the race detector, a regular expression would take a second for each megabyte.
func crashIn(output string) string {
	output = "\n" + output
	for _, sign := range []string{"\nWARNING: DATA RACE", "\npanic: ", "\nfatal error: ", "panic serving"} {
		at := strings.Index(output, sign)
		if at >= 0 {
			return strings.TrimSpace(output[at:])
		}
	}
	return ""
}

func (p *Process) finish() {
	r := p.run
	if r != nil {
		if err := r.cmd.Process.Kill(); err != nil {
			p.t.Errorf("%s exited by itself", p.name)
		}
		<-r.exited
	}
	crash := crashIn(p.Log())
	if crash != "" {
		p.t.Errorf("%s crashed or raced:\n%.6000s", p.name, crash)
	}
}

// show prints the end of the log, if the test has failed.
func (p *Process) show() {
	if p.t.Failed() {
		lines := strings.SplitAfter(p.Log(), "\n")
		p.t.Logf("the log of %s:\n%s", p.name, strings.Join(lines[max(len(lines)-shownLines, 0):], ""))
	}
}

type logBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}

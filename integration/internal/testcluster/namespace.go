//go:build unix

package testcluster

import (
	"bytes"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"sync"
)

// namespace is a thread that starts processes, which inherit its network
// namespace and die with it. It has no name, so it cannot outlive the tests.
type namespace struct {
	thread int
	jobs   chan func()
}

// forking is held while a process is started.
var forking sync.Mutex

// hub returns the namespace of the tests themselves.
var hub = sync.OnceValue(besideHub)

// besideHub returns another thread in the network namespace of the tests.
func besideHub() *namespace {
	ns, _ := newNamespace(func() (int, error) { return 0, nil }) // That cannot fail.
	return ns
}

// newNamespace calls enter on a new thread. enter returns the thread's ID.
func newNamespace(enter func() (int, error)) (*namespace, error) {
	ns := &namespace{jobs: make(chan func())}
	entered := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		var err error
		ns.thread, err = enter()
		entered <- err
		if err == nil {
			for job := range ns.jobs {
				job()
			}
		}
	}()
	return ns, <-entered
}

func (ns *namespace) close() { close(ns.jobs) }

func (ns *namespace) start(cmd *exec.Cmd) error {
	forking.Lock()
	defer forking.Unlock()
	cmd.SysProcAttr = dieWithParent()
	started := make(chan error)
	ns.jobs <- func() { started <- cmd.Start() }
	return <-started
}

// run runs a tool on a script.
func (ns *namespace) run(script, tool string, args ...string) error {
	var out bytes.Buffer
	cmd := exec.Command(tool, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(script), &out, &out
	err := ns.start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		return fmt.Errorf("%s: %w\n%s\n%s", tool, err, script, &out)
	}
	return nil
}

func (ns *namespace) ip(format string, args ...any) error {
	return ns.run(fmt.Sprintf(format, args...), "ip", "-batch", "-")
}

func (ns *namespace) tc(format string, args ...any) error {
	return ns.run(fmt.Sprintf(format, args...), "tc", "-batch", "-")
}

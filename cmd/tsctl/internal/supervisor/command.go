// Package supervisor runs a command so that nothing which it starts outlives it,
// or the lease that it runs under, or tsctl itself. It owns child processes and
// their signals, and knows nothing of tuples.
//
// On Unix the command's parent is a supervisor: this program run again, in a
// session of its own, which ends everything below it when its socket to tsctl
// closes. That works even when tsctl gets SIGKILL. On Linux the supervisor also
// adopts orphans, so a daemon cannot slip away; elsewhere it can reach only the
// command's process group. On Windows a job object does the same work.
package supervisor

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// ErrKilled means that the supervisor died while its command ran. To a command
// that kills its parent, that is the death of tsctl.
var ErrKilled = errors.New("the command's supervisor was killed")

// A Command is a program to run, with no controlling terminal.
type Command struct {
	Path      string
	Args, Env []string

	Stdin, Stdout, Stderr *os.File

	// Grace is how long it has between SIGTERM and SIGKILL, once it is stopped.
	Grace time.Duration
	// Deadline says when it gets SIGKILL. It is asked again and again, and so may
	// move on; if tsctl hangs, the last answer stands.
	Deadline func() time.Time
}

// recheck returns when to ask again for a deadline that is left away.
func recheck(left time.Duration) time.Duration {
	return min(max(left/8, 5*time.Millisecond), time.Second)
}

// An Exit is how a command ended.
type Exit struct {
	// Code is its exit status, unless Signal is set.
	Code   int
	Signal syscall.Signal
	// Stopped is set if it was told to stop before it ended.
	Stopped bool
	// Leftovers is set if it ended by itself, and left processes that had to be stopped.
	Leftovers bool
}

// Status returns the exit status as a shell gives it.
func (e Exit) Status() int {
	if e.Signal != 0 {
		return 128 + int(e.Signal)
	}
	return e.Code
}

func (e Exit) String() string {
	if e.Signal != 0 {
		return fmt.Sprint("signal: ", e.Signal)
	}
	return fmt.Sprint("exit status ", e.Code)
}

// Environ returns this process's environment with the given NAME=VALUE settings,
// which replace any of the same names.
func Environ(settings ...string) []string {
	return (&exec.Cmd{Env: append(os.Environ(), settings...)}).Environ()
}

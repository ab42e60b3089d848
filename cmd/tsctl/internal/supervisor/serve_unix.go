//go:build unix

package supervisor

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"tuplespace.example/tsd/internal/uptime"
)

// processName is a supervisor's only argument. It is nothing like "tsctl", so that
// whoever kills every process of that name leaves the supervisors to clean up.
const processName = "job-supervisor"

const (
	// linger is how long what a command leaves behind has to end by itself, as a
	// filter on its output would.
	linger = 200 * time.Millisecond
	// leftoverGrace is how long it then has between SIGTERM and SIGKILL.
	leftoverGrace = 2 * time.Second
	// sweepInterval is how often processes that should be gone are looked for again.
	sweepInterval = 20 * time.Millisecond
	// wakeCheck is how often the deadline is looked at, since timers stop during a suspend.
	wakeCheck = 250 * time.Millisecond
)

// A supervisor never leaves init. That keeps it on the main thread, whose death is
// what the kernel tells a child of, and makes any program that imports this
// package, a test too, able to supervise.
func init() {
	if len(os.Args) != 1 || os.Args[0] != processName {
		return
	}
	if err := serve(); err != nil {
		fmt.Fprintln(os.Stderr, "tsctl: supervisor:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// A server is the supervisor's end: it runs one command at a time.
type server struct {
	socket   *socket
	orders   chan order // closed when tsctl is gone
	signals  chan os.Signal
	children chan os.Signal
}

func serve() error {
	socket, err := newSocket(os.Stdin)
	if err != nil {
		return err
	}
	s := server{socket, make(chan order), make(chan os.Signal, 1), make(chan os.Signal, 1)}
	signal.Notify(s.children, syscall.SIGCHLD)
	for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(sig) { // as under nohup, which commands should inherit
			signal.Notify(s.signals, sig)
		}
	}
	becomeSupervisor()
	go s.listen()
	for {
		select {
		case <-s.signals:
			s.tell(notice{Signalled: true})
		case o, ok := <-s.orders:
			if !ok {
				return nil
			}
			if o.Start != nil { // any other order is for a command that has ended
				s.tell(s.run(o))
			}
		}
	}
}

func (s *server) listen() {
	defer close(s.orders)
	for {
		var o order
		if s.socket.decoder.Decode(&o) != nil {
			return
		}
		if o.Start != nil {
			o.files, s.socket.incoming = s.socket.incoming, nil
		}
		s.orders <- o
	}
}

// tell ignores an error, since listen finds out too when tsctl is gone.
func (s *server) tell(n notice) { _ = s.socket.send(n) }

func (s *server) run(first order) notice {
	pid, err := launch(first)
	if err != nil {
		n := notice{Errno: syscall.EINVAL}
		errors.As(err, &n.Errno)
		return n
	}
	t := tree{root: pid}
	orders := s.orders
	deadline := uptime.Now() + first.Left
	for !t.reap() {
		pause := min(deadline-uptime.Now(), wakeCheck)
		if t.exited || !t.killAt.IsZero() {
			pause = sweepInterval
		}
		select {
		case <-s.children:
		case <-time.After(pause):
		case <-s.signals:
			s.tell(notice{Signalled: true})
		case o, ok := <-orders:
			if !ok {
				// Nobody renews the lease now, so there is no time to be polite.
				orders = nil
				t.stop(0)
				break
			}
			deadline = uptime.Now() + o.Left
			if o.Stop {
				t.stop(first.Start.Grace)
			}
		}
		if uptime.Now() >= deadline {
			t.stop(0)
		}
		t.press()
	}
	if len(s.signals) > 0 {
		// The same signal may have ended the command, so tsctl must hear of it first.
		<-s.signals
		s.tell(notice{Signalled: true})
	}
	return notice{Exit: t.exit}
}

func launch(o order) (pid int, _ error) {
	var files []uintptr
	for _, fd := range o.files {
		defer syscall.Close(fd)
		files = append(files, uintptr(fd))
	}
	return syscall.ForkExec(o.Start.Path, o.Start.Args, &syscall.ProcAttr{Env: o.Start.Env, Files: files, Sys: commandAttributes()})
}

// A tree is a command and all that it has started.
type tree struct {
	root     int
	exited   bool // the root has
	exitedAt time.Time
	exit     Exit
	killAt   time.Time // set once the tree is told to stop
}

// reap collects the children that have ended, and reports whether all is gone.
func (t *tree) reap() (gone bool) {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return !hasStrays(t.root)
		case pid == 0:
			return false
		case pid == t.root && !t.exited:
			t.exited, t.exitedAt = true, time.Now()
			if status.Signaled() {
				t.exit.Signal = status.Signal()
			} else {
				t.exit.Code = status.ExitStatus()
			}
		}
	}
}

// stop asks the tree to end, and sees that it is killed within grace.
func (t *tree) stop(grace time.Duration) {
	killAt := time.Now().Add(grace)
	if t.killAt.IsZero() && grace > 0 {
		// A process that is stopped would not see the first signal without the second.
		signalTree(t.root, syscall.SIGTERM, syscall.SIGCONT)
	}
	if t.killAt.IsZero() || killAt.Before(t.killAt) {
		t.killAt = killAt
	}
	t.exit.Stopped = t.exit.Stopped || !t.exited
}

// press does whatever is due to make the tree end.
func (t *tree) press() {
	switch {
	case !t.killAt.IsZero() && !time.Now().Before(t.killAt):
		signalTree(t.root, syscall.SIGKILL)
	case t.killAt.IsZero() && t.exited && time.Since(t.exitedAt) >= linger && !t.reap():
		t.exit.Leftovers = true
		t.stop(leftoverGrace)
	}
}

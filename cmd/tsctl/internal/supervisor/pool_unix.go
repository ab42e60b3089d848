//go:build unix

package supervisor

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// stuckAfter is how late a supervisor may be before it is taken for stuck.
const stuckAfter = 10 * time.Second

// A Pool runs commands. It keeps a supervisor for each that has run at the same
// time, since to start one costs more than most commands do. It is safe for
// concurrent use.
type Pool struct {
	// OnSignal is called when a supervisor is asked to end. A service manager asks
	// every process at once, and a script may take its parent for tsctl.
	OnSignal func()

	mu   sync.Mutex
	idle []*child
}

// child is tsctl's end of a supervisor.
type child struct {
	socket  *socket
	process *os.Process
	running atomic.Bool
	results chan notice // closed once the supervisor and its orphans are gone
}

// Run runs a command, and returns once it and all that it started are gone. When
// ctx ends, they get SIGTERM. If the program cannot start, the error is an
// [*os.PathError].
func (p *Pool) Run(ctx context.Context, cmd Command) (Exit, error) {
	c, err := p.get()
	if err != nil {
		return Exit{}, fmt.Errorf("cannot start a supervisor: %w", err)
	}
	result, alive := c.run(ctx, cmd)
	if !alive {
		return Exit{}, ErrKilled
	}
	p.mu.Lock()
	p.idle = append(p.idle, c)
	p.mu.Unlock()
	if result.Errno != 0 {
		return Exit{}, &os.PathError{Op: "exec", Path: cmd.Path, Err: result.Errno}
	}
	return result.Exit, nil
}

// Close ends the supervisors. No command may be running.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.idle {
		_ = c.process.Kill() // it has nothing to clean up, and may already be gone
	}
	for _, c := range p.idle {
		<-c.results
	}
	p.idle = nil
}

func (p *Pool) get() (*child, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.idle) > 0 {
		c := p.idle[len(p.idle)-1]
		p.idle = p.idle[:len(p.idle)-1]
		select {
		case <-c.results: // it died while idle, which is no command's fault
		default:
			return c, nil
		}
	}
	return p.spawn()
}

func (p *Pool) spawn() (*child, error) {
	self, err := executable()
	if err != nil {
		return nil, err
	}
	ours, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	s, err := newSocket(ours)
	if err != nil {
		return nil, err
	}
	cmd := &exec.Cmd{
		Path: self, Args: []string{processName}, Stdin: theirs, Stderr: os.Stderr,
		// It runs one loop, and threads for every core would only cost memory.
		Env: append(os.Environ(), "GOMAXPROCS=1"),
		// In its own session it survives what is sent to tsctl's group or terminal.
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := startSupervisor(cmd); err != nil {
		s.conn.Close()
		return nil, err
	}
	c := &child{socket: s, process: cmd.Process, results: make(chan notice, 1)}
	go func() {
		defer close(c.results)
		c.listen(p.OnSignal)
		s.conn.Close()
		awaitSupervisor(cmd, c.running.Load)
	}()
	return c, nil
}

func (c *child) listen(onSignal func()) {
	for {
		var n notice
		if c.socket.decoder.Decode(&n) != nil {
			return
		}
		if !n.Signalled {
			c.results <- n
		} else if onSignal != nil {
			onSignal()
		}
	}
}

func (c *child) run(ctx context.Context, cmd Command) (result notice, alive bool) {
	c.running.Store(true)
	defer c.running.Store(false)
	left := time.Until(cmd.Deadline())
	c.order(order{Start: &start{cmd.Path, cmd.Args, cmd.Env, cmd.Grace}, Left: left}, cmd.Stdin, cmd.Stdout, cmd.Stderr)
	stop := ctx.Done()
	var stuck <-chan time.Time
	for {
		select {
		case result, alive = <-c.results:
			return result, alive
		case <-time.After(recheck(left)):
		case <-stop:
			stop = nil
			stuck = time.After(cmd.Grace + stuckAfter)
		case <-stuck:
			_ = c.process.Kill() // results is closed next
		}
		_ = c.process.Signal(syscall.SIGCONT) // the command may have stopped its parent
		left = time.Until(cmd.Deadline())
		c.order(order{Left: left, Stop: ctx.Err() != nil})
	}
}

// order kills a supervisor that cannot be told, which closes results.
func (c *child) order(o order, files ...*os.File) {
	err := c.socket.conn.SetWriteDeadline(time.Now().Add(stuckAfter))
	if err != nil || c.socket.send(o, files...) != nil {
		_ = c.process.Kill()
	}
}

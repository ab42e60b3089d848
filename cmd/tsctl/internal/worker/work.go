// Package work makes a program a crash-safe worker: it takes each tuple in a
// transaction, runs the program on it, and commits what the program printed. It
// owns the child processes, and knows nothing of flags or signals.
package work

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// The pause after a failure doubles between these.
const (
	minBackOff = 100 * time.Millisecond
	maxBackOff = 10 * time.Second
)

// Config says what to take and what to run.
type Config struct {
	Template tuplespace.Template
	// Command is a program and its arguments. No shell reads it.
	Command []string
	// Parallel is the most commands that run at once. It is at least 1.
	Parallel int
	// MaxAttempts, if set, is how often a tuple is tried before it is moved to
	// ("failed", tuple, reason).
	MaxAttempts int
	// MaxTasks, if set, ends the work once that many tuples are done or moved.
	MaxTasks int
	// Idle ends the work after that long with no task. It may be client.Forever.
	Idle  time.Duration
	Lease time.Duration

	// Stdout gets the command's lines that are not tuples, and Stderr all that it
	// writes there. Notef gets a line for each failure. All are used concurrently.
	Stdout, Stderr io.Writer
	Notef          func(format string, args ...any)
}

// Check reports a mistake that would spoil every task.
func (c *Config) Check() error {
	if _, err := exec.LookPath(c.Command[0]); err != nil {
		return fmt.Errorf("cannot run the command: %w", err)
	}
	if c.MaxAttempts > 0 && c.Template.Match(failed(tuplespace.Tuple{""}, "")) {
		return errors.New(`the template also matches ("failed", tuple, reason), so failed tuples would be taken again; fix its first field`)
	}
	return nil
}

// pool hands tuples to a bounded number of commands.
type pool struct {
	Config
	space *client.Space
	// slots has an element for each command that may start: the number of
	// failures in a row that the slot has seen.
	slots chan int
	// quit stops the taking, for an error or for errEnough.
	quit context.CancelCauseFunc

	busy    atomic.Int64 // slots that run a command or back off
	settled atomic.Int64 // tuples that are done or moved
}

var errEnough = errors.New("the work is done")

// Run works until stop ends or cfg says so, waits for the commands that still
// run, and returns how many tuples were done or moved. When abandon ends, it
// ends those commands and puts their tuples back.
func Run(stop, abandon context.Context, space *client.Space, cfg Config) (settled int, err error) {
	if cfg.MaxTasks > 0 {
		cfg.Parallel = min(cfg.Parallel, cfg.MaxTasks)
	}
	taking, quit := context.WithCancelCause(stop)
	defer quit(nil)
	p := &pool{Config: cfg, space: space, slots: make(chan int, cfg.Parallel), quit: quit}
	for range cfg.Parallel {
		p.slots <- 0
	}
	p.dispatch(taking, abandon)
	if err = context.Cause(taking); errors.Is(err, errEnough) || errors.Is(err, context.Cause(stop)) {
		err = nil
	}
	return int(p.settled.Load()), err
}

// dispatch takes a tuple whenever a slot is free, so none is held while it waits.
func (p *pool) dispatch(taking, abandon context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	for {
		select {
		case <-taking.Done():
			return
		case failures := <-p.slots:
			t, err := p.take(taking)
			if err != nil {
				p.quit(err)
				return
			}
			p.busy.Add(1)
			running.Go(func() { p.occupy(taking, abandon, t, failures) })
		}
	}
}

// take waits for a task. Unless the work may end when idle, it outlasts an outage.
func (p *pool) take(ctx context.Context) (*task, error) {
	for failures := 0; ; {
		// A busy slot may yet put a tuple out, or back.
		wait, busy := p.Idle, p.busy.Load() > 0
		if busy {
			wait = max(wait, minBackOff)
		}
		tx := p.space.Begin(client.Lease(p.Lease))
		matches, err := tx.Take(ctx, 1, wait, p.Template)
		if len(matches) > 0 {
			return &task{&p.Config, tx, matches[0]}, nil
		}
		_ = tx.Abort() // if it fails, the lease runs out
		switch {
		case err == nil && !busy:
			return nil, errEnough
		case err == nil:
		case passing(err) && p.Idle == client.Forever:
			p.Notef("%v; trying again", err)
			failures++
			backOff(ctx, failures)
		default:
			return nil, err
		}
	}
}

// occupy runs a task in a slot, and then frees the slot if there is more to do.
func (p *pool) occupy(taking, abandon context.Context, t *task, failures int) {
	settled, err := t.do(abandon)
	spare := false
	switch {
	case err != nil:
		p.quit(err)
	case settled:
		failures = 0
		left := int64(p.MaxTasks) - p.settled.Add(1)
		if spare = p.MaxTasks > 0 && left < int64(p.Parallel); left == 0 {
			p.quit(errEnough)
		}
	default:
		failures++
		backOff(taking, failures)
	}
	p.busy.Add(-1)
	if !spare {
		p.slots <- failures
	}
}

// passing reports whether a later transaction may fare better.
func passing(err error) bool {
	return slices.ContainsFunc(
		[]error{client.ErrUnavailable, client.ErrUnknown, client.ErrTxEnded, client.ErrLimit, client.ErrFull},
		func(kind error) bool { return errors.Is(err, kind) })
}

func backOff(ctx context.Context, failures int) {
	limit := min(minBackOff<<min(failures-1, 10), maxBackOff)
	select {
	case <-time.After(limit/2 + rand.N(limit/2)):
	case <-ctx.Done():
	}
}

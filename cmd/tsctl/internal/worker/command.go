// Package worker makes a program the handler of a [client.Job]: it gives the
// program the job, and makes results of what it prints. Package client owns the
// policy of attempts, and package supervisor the processes. This one knows nothing
// of flags or signals.
package worker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"reflect"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/supervisor"
)

const (
	// killDelay is how long a command has to end after it is asked to.
	killDelay = 2 * time.Second
	// signalDelay is how much later than its command the worker may get a signal
	// that a service manager sends to every process.
	signalDelay = 250 * time.Millisecond
	// shortageDelay is the longest pause between tries to start a command.
	shortageDelay = 500 * time.Millisecond
)

// Config says what to run, and where its output goes.
type Config struct {
	// Args is a program and its arguments. No shell reads it.
	Args []string
	// Expand replaces each argument {PATH} with that field of the job.
	Expand bool
	Output Output

	// Stdout gets the lines that are not tuples, Stderr all that is written there,
	// and Hint each kind of likely mistake, once. All are used concurrently.
	Stdout io.Writer
	Stderr *os.File
	Hint   func(string)
	// Stop stops the worker: for trouble that would spoil every job, or with nil for
	// a signal that was meant for it.
	Stop func(error)
}

// A Command runs a program for each job. It is safe for concurrent use.
type Command struct {
	Config
	arguments []argument
	pool      supervisor.Pool
	running   atomic.Int64 // commands, with those that are being started

	almostJSON, leftovers, echo, shortage sync.Once
}

// New returns a Command, unless a mistake would spoil every job.
func New(cfg Config) (*Command, error) {
	c := &Command{Config: cfg, arguments: parseArguments(cfg.Args, cfg.Expand)}
	c.pool.OnSignal = func() { cfg.Stop(nil) }
	if c.arguments[0].path == nil {
		if _, err := exec.LookPath(cfg.Args[0]); err != nil {
			return nil, fmt.Errorf("cannot run the command: %w", err)
		}
	}
	hint := placeholderHint(c.arguments, cfg.Expand)
	if hint != "" {
		cfg.Hint(hint)
	}
	return c, nil
}

// Close ends the helper processes. No job may be running.
func (c *Command) Close() { c.pool.Close() }

// Handle runs the program on a job. When it returns, all that the program started
// has ended.
func (c *Command) Handle(ctx context.Context, job *client.Job) error {
	args, err := expand(c.arguments, job.Tuple)
	if err != nil {
		return err
	}
	out := output{kind: c.Output, rest: c.Stdout, almost: c.hintAlmostJSON}
	exit, err := c.executeWhenPossible(ctx, job, args, &out)
	if exit.Leftovers {
		c.leftovers.Do(func() {
			c.Hint("a command left processes running, which were ended with its attempt; end the script with wait if they are part of the job")
		})
	}
	switch {
	case err != nil && c.isJobsFault(err):
		return err
	case err != nil:
		return c.quit(fmt.Errorf("cannot run the command: %w", err))
	case out.writeErr != nil:
		return c.quit(fmt.Errorf("cannot pass the command's output on: %w", out.writeErr))
	case errors.Is(out.failure, ErrUndecided):
		return c.quit(out.failure)
	case exit.Stopped && ctx.Err() != nil:
		return context.Cause(ctx) // even with status 0, it may have left its work half done
	case exit.Stopped:
		return errors.New("the command was ended, since its lease was not renewed in time")
	case exit.Status() != 0:
		if wasAskedToEnd(exit) {
			time.Sleep(signalDelay) // if the worker is stopping too, this was no attempt
		}
		return errors.New(exit.String())
	case out.failure != nil:
		// The command has succeeded, so another attempt would only repeat its effects.
		return client.GiveUp(out.failure)
	}
	for _, t := range out.tuples {
		if reflect.DeepEqual(t, job.Tuple) {
			c.echo.Do(func() {
				c.Hint(fmt.Sprintf("the command printed its own job, %.60v, which is a result and so is queued again; to only show it, print it to standard error", t))
			})
		}
		if err := job.Put(t); err != nil {
			return client.GiveUp(err)
		}
	}
	return nil
}

// quit stops the worker before the handler returns, so the job loses no attempt.
func (c *Command) quit(err error) error {
	c.Stop(err)
	return err
}

// isJobsFault reports whether another job might not meet the error.
func (c *Command) isJobsFault(err error) bool {
	_, cannotExec := errors.AsType[*os.PathError](err)
	_, notFound := errors.AsType[*exec.Error](err)
	return errors.Is(err, supervisor.ErrKilled) ||
		c.Expand && errors.Is(err, syscall.E2BIG) ||
		c.arguments[0].path != nil && (cannotExec || notFound)
}

func wasAskedToEnd(exit supervisor.Exit) bool {
	sig := syscall.Signal(exit.Status() - 128)
	return sig == syscall.SIGTERM || sig == syscall.SIGINT || sig == syscall.SIGHUP
}

// executeWhenPossible waits while other commands have the descriptors, processes or
// memory that this one needs to start. Otherwise a greedy job would stop the worker.
func (c *Command) executeWhenPossible(ctx context.Context, job *client.Job, args []string, out *output) (supervisor.Exit, error) {
	for {
		othersBefore := c.running.Add(1) - 1
		exit, err := c.execute(ctx, job, args, out)
		othersAfter := c.running.Add(-1)
		if !isShortage(err) || othersBefore+othersAfter == 0 {
			return exit, err
		}
		c.shortage.Do(func() { c.Hint(fmt.Sprintf("some commands wait for others to end before they can start: %v", err)) })
		select {
		case <-time.After(rand.N(shortageDelay)):
		case <-ctx.Done():
			return supervisor.Exit{Stopped: true}, nil
		}
	}
}

func isShortage(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.EMFILE || errno == syscall.ENFILE || errno == syscall.EAGAIN || errno == syscall.ENOMEM
}

func (c *Command) execute(ctx context.Context, job *client.Job, args []string, out *output) (supervisor.Exit, error) {
	path, err := exec.LookPath(args[0])
	if err != nil {
		return supervisor.Exit{}, err
	}
	input, err := job.Tuple.MarshalJSON()
	if err != nil {
		return supervisor.Exit{}, err
	}
	pipes, err := openPipes(append(input, '\n'), out.sort)
	if err != nil {
		return supervisor.Exit{}, err
	}
	exit, err := c.pool.Run(ctx, supervisor.Command{
		Path: path, Args: args,
		Env:   supervisor.Environ(fmt.Sprint("TSCTL_TUPLE_ID=", job.ID), fmt.Sprint("TSCTL_ATTEMPTS=", job.Attempts)),
		Stdin: pipes.stdin, Stdout: pipes.stdout, Stderr: c.Stderr,
		Grace: killDelay, Deadline: job.HeldUntil,
	})
	return exit, errors.Join(err, pipes.close())
}

func (c *Command) hintAlmostJSON(line []byte) {
	c.almostJSON.Do(func() {
		c.Hint(fmt.Sprintf(`the command printed %.60q, which passes through; under --output tuples a result is a JSON array on one line, such as ["done", 42]`, line))
	})
}

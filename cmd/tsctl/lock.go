package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/supervisor"
)

const lockHelp = `Wait for the lock NAME, run COMMAND while holding it, and exit with its status.

Callers get the lock in the order in which they asked. The command's environment
has TSCTL_LOCK_TOKEN, a number that is greater for each holder. If the lock is
lost, or tsctl is stopped or killed, the command and all that it started are ended
before anybody else can have the lock.

The exit status is 1 if --timeout or Ctrl-C ends the wait for the lock, and 3 if
the lock is lost.`

// lockFlags holds the flags of lock.
type lockFlags struct{ ttl, grace time.Duration }

func (a *app) lock() *cobra.Command {
	f := lockFlags{ttl: 10 * time.Second}
	cmd := &cobra.Command{
		Use:   "lock NAME -- COMMAND...",
		Short: "Run a command while holding a lock",
		Long:  lockHelp,
		Example: `  tsctl lock backup -- ./nightly.sh
  tsctl lock backup --timeout 0 -- ./nightly.sh   # unless it is running already`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return errors.New("lock needs a name, then --, then a command")
			}
			return nil
		},
	}
	cmd.Flags().Var((*positive)(&f.ttl), "ttl", "how long the lock stays held if this process dies")
	cmd.Flags().DurationVar(&f.grace, "grace", 5*time.Second, "how long the command has between SIGTERM and SIGKILL")
	cmd.RunE = a.run(func(ctx context.Context, args []string) error {
		path, err := exec.LookPath(args[1])
		if err != nil {
			return badInputf("cannot run the command: %w", err)
		}
		ctx, release := outlastTerminal(ctx)
		defer release()
		return a.withSpace(ctx, func(s *client.Space) error {
			lock, err := a.acquire(ctx, s, args[0], client.LockTTL(f.ttl))
			if errors.Is(err, context.Canceled) {
				return answerNo("the wait for the lock %q was interrupted", args[0])
			}
			if err != nil {
				return err
			}
			return a.runLocked(ctx, lock, supervisor.Command{Path: path, Args: args[1:], Grace: f.grace})
		})
	})
	return cmd
}

// acquire waits for a lock for as long as --timeout says.
func (a *app) acquire(ctx context.Context, s *client.Space, name string, ttl client.LockOption) (*client.Lock, error) {
	waiting, cancel := a.withTimeout(ctx)
	defer cancel()
	// The first try is not cut short, so a lock that is free is had however short the timeout.
	if a.timed {
		lock, err := s.TryLock(ctx, name, ttl)
		if !errors.Is(err, client.ErrExists) {
			return lock, err
		}
		if a.timeout == 0 {
			return nil, answerNo("%w", err)
		}
	}
	lock, err := s.Lock(waiting, name, ttl)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, answerNo("the lock %q was not free within %v", name, a.timeout)
	}
	return lock, err
}

func (a *app) runLocked(ctx context.Context, lock *client.Lock, cmd supervisor.Command) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	defer context.AfterFunc(lock.Context(), stop)()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = supervisor.Environ(fmt.Sprint("TSCTL_LOCK_TOKEN=", lock.Token()))
	cmd.Deadline = func() time.Time {
		if a.urgent.Err() != nil {
			return time.Time{}
		}
		return lock.HeldUntil()
	}
	pool := supervisor.Pool{OnSignal: stop}
	defer pool.Close()
	exit, err := pool.Run(ctx, cmd)
	unlockErr := lock.Unlock()
	switch {
	case errors.Is(unlockErr, client.ErrLockLost):
		return unlockErr
	case err != nil:
		return fmt.Errorf("cannot run the command: %w", err)
	case unlockErr != nil:
		note("tsctl: %v", unlockErr)
	}
	if exit.Leftovers {
		note("tsctl: warning: the command left processes running, which were ended before the lock was released")
	}
	if exit.Status() != 0 {
		return exitError{exit.Status(), errNo} // the command has said what it had to
	}
	return nil
}

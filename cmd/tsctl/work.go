package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/worker"
	"tuplespace.example/tsd/internal/tupleform"
)

// maxParallel bounds --parallel and --callers.
const maxParallel = 10_000

const workHelp = `Run COMMAND for each tuple that matches TEMPLATE, and lose none in a crash.

Each tuple is taken in a transaction, and is the command's standard input as one
line of JSON. If the command exits 0, the take is committed together with the
tuples that it printed as JSON arrays, one a line; its other output passes
through. Otherwise the tuple goes back, and the worker backs off. The command's
environment has TSCTL_TUPLE_ID and TSCTL_ATTEMPTS.

Ctrl-C stops the taking, and gives running commands --grace to finish. After
that, or at a second Ctrl-C, they are ended and their tuples go back. With
--timeout the worker exits once it has been idle that long, with 1 if it did nothing.`

func (a *app) work() *cobra.Command {
	cfg := work.Config{Parallel: 1, Lease: 10 * time.Second, Stdout: os.Stdout, Stderr: os.Stderr}
	cfg.Notef = func(format string, args ...any) { note("tsctl: "+format, args...) }
	var grace time.Duration
	cmd := &cobra.Command{
		Use:     "work TEMPLATE -- COMMAND...",
		Short:   "Run a command for each matching tuple, as a crash-safe worker",
		Long:    workHelp,
		Example: `  tsctl work square '?int' --parallel 4 --max-attempts 3 -- jq -c '["squared", .[1] * .[1]]'`,
		Args: func(cmd *cobra.Command, args []string) error {
			if dash := cmd.ArgsLenAtDash(); dash < 1 || dash == len(args) {
				return errors.New("work needs a template, then --, then a command")
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.Var((*natural)(&cfg.Parallel), "parallel", "run up to this many commands at once")
	flags.Var((*natural)(&cfg.MaxAttempts), "max-attempts", `after this many tries, move a tuple to ("failed", tuple, reason)`)
	flags.Var((*natural)(&cfg.MaxTasks), "max", "exit once this many tuples are done or moved")
	flags.Var((*positive)(&cfg.Lease), "lease", "how long a tuple stays hidden if this worker dies")
	flags.DurationVar(&grace, "grace", 5*time.Second, "how long running commands may take after Ctrl-C")
	cmd.RunE = a.run(func(ctx context.Context, args []string) (err error) {
		if cfg.Parallel > maxParallel {
			return badInputf("--parallel is at most %d", maxParallel)
		}
		cfg.Command, cfg.Idle = args[cmd.ArgsLenAtDash():], a.wait()
		if cfg.Template, err = tupleform.ParseTemplateArgs(args[:cmd.ArgsLenAtDash()]); err != nil {
			return err
		}
		if err := cfg.Check(); err != nil {
			return badInput(err)
		}
		return a.withSpace(ctx, func(s *client.Space) error { return a.runWorker(ctx, s, cfg, grace) })
	})
	return cmd
}

func (a *app) runWorker(stop context.Context, s *client.Space, cfg work.Config, grace time.Duration) error {
	// A closed pipe must not end the process while it has children. Ignoring the
	// signal would make them ignore it too.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	abandon, cancel := context.WithCancel(a.urgent)
	defer cancel()
	defer context.AfterFunc(stop, func() {
		note("tsctl: stopping; running commands have %v to finish", grace)
		time.AfterFunc(grace, cancel)
	})()
	settled, err := work.Run(stop, abandon, s, cfg)
	if err == nil && settled == 0 && stop.Err() == nil {
		return errNo
	}
	return err
}

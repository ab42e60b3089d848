package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/supervisor"
	"tuplespace.example/tsd/cmd/tsctl/internal/worker"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// maxParallel bounds --parallel and --callers.
const maxParallel = 10_000

const workHelp = `Run COMMAND for each tuple that matches TEMPLATE, and lose none in a crash.

Each tuple is taken in a transaction, and is the command's standard input as one
line of JSON. If the command exits 0, the take is committed. Otherwise the tuple
backs off, while others run. The command's environment has TSCTL_TUPLE_ID and
TSCTL_ATTEMPTS. Whatever the command starts ends with it, or with the worker.

With --output tuples, each line that the command prints as a JSON array is a
result, which is committed together with the take. With --output text, all that
it prints passes through. With neither it does too, but a JSON array stops the
worker with status 2, and its tuple goes back.

Ctrl-C stops the taking, and gives running commands --grace to finish. After
that, or at a second Ctrl-C, they are ended and their tuples go back, with no
attempt counted. With --drain the worker exits once no match is left, with 1 if it
gave up on any. With --timeout it exits once it has been idle that long, with 1 if
it did nothing.`

// workFlags holds the flags of work.
type workFlags struct {
	client.WorkOptions
	order, group string
	expand       bool
	output       worker.Output
}

func (f *workFlags) setOutput(name string) error {
	f.output = worker.Output(name)
	if f.output != worker.Tuples && f.output != worker.Text {
		return errors.New("it must be tuples or text")
	}
	return nil
}

func (a *app) work() *cobra.Command {
	f := workFlags{WorkOptions: client.WorkOptions{
		Parallel: 1, Lease: 10 * time.Second, MinBackoff: 100 * time.Millisecond, MaxBackoff: 10 * time.Second,
	}}
	cmd := &cobra.Command{
		Use:   "work TEMPLATE -- COMMAND...",
		Short: "Run a command for each matching tuple, as a crash-safe worker",
		Long:  workHelp,
		Example: `  tsctl work square '?int' --parallel 4 --output tuples -- jq -c '["squared", .[1] * .[1]]'
  tsctl work resize '?string' --drain --job-timeout 1m --expand -- optipng {1}`,
		Args: func(cmd *cobra.Command, args []string) error {
			dash := cmd.ArgsLenAtDash()
			if dash < 1 || dash == len(args) {
				return errors.New("work needs a template, then --, then a command")
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.Var((*natural)(&f.Parallel), "parallel", "run up to this many commands at once")
	flags.Var((*natural)(&f.MaxAttempts), "max-attempts", `after this many tries, move a tuple to ("failed", tuple, reason)`)
	flags.Var(durationRange{&f.MinBackoff, &f.MaxBackoff}, "backoff", "a failed tuple's delay doubles from the first to the second")
	flags.Var((*positive)(&f.JobTimeout), "job-timeout", "end a command that runs this long, and count a failure")
	flags.BoolVar(&f.expand, "expand", false, "replace an argument such as {1} or {2.user.id} with that field of the tuple")
	flags.Func("output", "what the command prints: the `KIND` tuples makes results of JSON arrays, and text does not", f.setOutput)
	completeFlag(cmd, "output", string(worker.Tuples), string(worker.Text))
	flags.StringVar(&f.order, "order", "", "take the match with the least value at `PATH` first; -PATH for the greatest")
	flags.StringVar(&f.group, "group", "", "run the matches with an equal value at `PATH` one at a time, oldest first")
	flags.BoolVar(&f.Drain, "drain", false, "exit once no match is ready, held or delayed")
	flags.Var((*natural)(&f.MaxJobs), "max", "exit once this many tuples are done or moved")
	flags.Var((*positive)(&f.Lease), "lease", "how long a tuple stays hidden if this worker dies")
	flags.DurationVar(&f.Grace, "grace", 5*time.Second, "how long running commands may take after Ctrl-C")
	cmd.RunE = a.run(func(ctx context.Context, args []string) error {
		if f.Parallel > maxParallel {
			return badInputf("--parallel is at most %d", maxParallel)
		}
		template, err := parseTemplateArgs(args[:cmd.ArgsLenAtDash()])
		if err != nil {
			return err
		}
		if err := f.Check(template); err != nil {
			return err
		}
		if _, err := (&wire.Modifiers{Order: f.order, Group: f.group}).Selection(); err != nil {
			return badInputf("--%v", err)
		}
		return a.runWorker(ctx, f, template, args[cmd.ArgsLenAtDash():])
	})
	return cmd
}

func (a *app) runWorker(ctx context.Context, f workFlags, template tuplespace.Template, args []string) error {
	ctx, release := outlastTerminal(ctx)
	defer release()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	log := newWorkLog(f.Drain)
	command, err := worker.New(worker.Config{
		Args: args, Expand: f.expand, Output: f.output, Stdout: log, Stderr: os.Stderr,
		Hint: func(hint string) { log.notef("warning: %s", hint) },
		Stop: func(err error) { stop(asWorkerFault(err)) },
	})
	if err != nil {
		return badInput(err)
	}
	defer command.Close()
	template = command.Template(template)

	options := f.WorkOptions
	options.Grace, options.Interrupt = cmp.Or(f.Grace, -1), a.urgent.Done()
	if a.timed {
		options.IdleTimeout = max(a.timeout, time.Nanosecond)
	}
	options.OnReport = func(r client.Report) {
		log.report(r)
		// The job has paid for that, and now the worker ends as the command meant it to.
		if errors.Is(r.Err, supervisor.ErrKilled) {
			stop(workerFault{supervisor.ErrKilled})
		}
	}
	return a.withSpace(ctx, func(s *client.Space) error {
		quiet := context.AfterFunc(ctx, func() { log.notef("stopping; running commands have %v to finish", f.Grace) })
		hide := log.showProgress(ctx, s, template)
		err := s.OrderBy(f.order).GroupBy(f.group).Work(ctx, []any{template}, options, command.Handle)
		quiet()
		hide()
		if fault, ok := errors.AsType[workerFault](context.Cause(ctx)); ok {
			return fault.advised()
		}
		if err != nil {
			return err
		}
		return log.conclude(ctx, s, template)
	})
}

// A workerFault is trouble with the command that would spoil every job.
type workerFault struct{ error }

// advised returns the fault as the command's error.
func (f workerFault) advised() error {
	if errors.Is(f.error, worker.ErrUndecided) {
		return badInputf("%w; give --output tuples to put such lines in the space, or --output text to only print them", f.error)
	}
	return f
}

func asWorkerFault(err error) error {
	if err == nil {
		return nil
	}
	return workerFault{err}
}

// outlastTerminal returns a context that also ends at SIGHUP, unless that is ignored
// as under nohup. Neither SIGHUP nor a closed pipe then ends the process outright,
// so it can give back what it holds.
func outlastTerminal(ctx context.Context) (context.Context, context.CancelFunc) {
	// Ignoring SIGPIPE instead would make commands ignore it too.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if signal.Ignored(syscall.SIGHUP) {
		return context.WithCancel(ctx)
	}
	return signal.NotifyContext(ctx, syscall.SIGHUP)
}

// durationRange is a flag such as 100ms..10s. One duration is both ends.
type durationRange struct{ least, most *time.Duration }

func (r durationRange) Type() string   { return "MIN..MAX" }
func (r durationRange) String() string { return fmt.Sprint(*r.least, "..", *r.most) }

func (r durationRange) Set(text string) error {
	least, most, isRange := strings.Cut(text, "..")
	if !isRange {
		most = least
	}
	if (*positive)(r.least).Set(least) != nil || (*positive)(r.most).Set(most) != nil || *r.least > *r.most {
		return errors.New("it must be two positive durations, the shorter first, such as 100ms..10s")
	}
	return nil
}

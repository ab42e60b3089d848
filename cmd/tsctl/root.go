package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/buildinfo"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// app holds what every command shares.
type app struct {
	access
	printer
	space   string
	timeout time.Duration
	// timed is whether --timeout was given, since zero is a timeout too.
	timed bool

	// started is set once the command line is accepted.
	started bool
	// urgent ends at a second Ctrl-C.
	urgent context.Context
}

const rootHelp = `tsctl puts, takes and reads tuples in a tsd cluster, and operates the cluster.

Each argument of a TUPLE or TEMPLATE is one field: 42, -2.5, true, null, '[1, 2]',
'{"k": "v"}', 'hex"00ff"' or '"42"'. Anything else is a string. A template may also
have '?', '?int', '?string', 1..10, 'prefix("a")', 'regex("^a")', 'oneof(1, 2)' and
a final '...'. A lone argument that starts with ( or [ is the whole tuple, as text
or JSON. Put -- before a string that starts with a dash.

Exit status: 0 done; 1 no match, a wait that timed out, an --unless or --unique
that matched, or copies that differ; 2 bad input; 3 no server within 5 s, a refusal,
a cluster too old for this tsctl, or an unknown outcome.`

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "tsctl",
		Short: "Use and operate a tsd cluster",
		Long:  rootHelp,
		Example: `  tsctl out job 42 'resize a.png'
  tsctl in job '?int' '?'
  tsctl status`,
		Version:       buildinfo.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		Args:          unknownCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },

		SuggestionsMinimumDistance: 2,
	}
	flags := root.PersistentFlags()
	a.addAccessFlags(flags)
	flags.StringVar(&a.space, "space", "default", "the space's `NAME` (TSCTL_SPACE)")
	flags.DurationVar(&a.timeout, "timeout", 0, "give up after this long, such as 1.5s (default: never)")
	flags.BoolVar(&a.json, "json", false, "print one JSON value a line")

	cobra.EnableCommandSorting = false
	addGroup(root, "Tuples", a.out(), a.in(), a.rd(), a.inp(), a.rdp(), a.count(), a.renew(), a.cancel())
	addGroup(root, "Streams of tuples", a.watch(), a.work(), a.retry(), a.lock(), a.importFile(), a.export())
	addGroup(root, "The cluster", a.status(), a.spaces(), a.join(), a.kill(), a.set(), a.verify(),
		a.backup(), a.restore(), a.recover(), a.bench(), a.credentials())
	return root
}

var takesPaths = regexp.MustCompile("FILE|DIR|COMMAND")

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
		if cmd.ValidArgs == nil && !takesPaths.MatchString(cmd.Use) {
			cmd.ValidArgsFunction = cobra.NoFileCompletions
		}
		root.AddCommand(cmd)
	}
}

func unknownCommand(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	near := root.SuggestionsFor(args[0])
	if len(near) > 0 {
		return fmt.Errorf("there is no command %q (did you mean %s?)", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("there is no command %q", args[0])
}

// An action is the body of a command.
type action func(ctx context.Context, args []string) error

// run makes a command of an action that heeds --timeout by itself.
func (a *app) run(f action) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := a.settle(cmd); err != nil {
			return err
		}
		a.started = true
		err := f(cmd.Context(), unshield(args))
		flushErr := a.flush()
		if flushErr != nil && exitStatus(err) <= exitNo {
			return flushErr
		}
		return explain(err)
	}
}

// runTimed makes a command of an action that --timeout interrupts.
func (a *app) runTimed(f action) func(*cobra.Command, []string) error {
	return a.run(func(ctx context.Context, args []string) error {
		ctx, cancel := a.withTimeout(ctx)
		defer cancel()
		return f(ctx, args)
	})
}

func (a *app) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if a.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, a.timeout)
}

// wait returns how long to wait for a tuple.
func (a *app) wait() time.Duration {
	if a.timed {
		return a.timeout
	}
	return client.Forever
}

// withSpace calls f with the space of --space.
func (a *app) withSpace(ctx context.Context, f func(*client.Space) error) error {
	return a.withClient(ctx, func(c *client.Client) error { return f(c.Space(a.space)) })
}

// settle completes the shared flags from the environment, and checks them.
func (a *app) settle(cmd *cobra.Command) error {
	if err := readEnvironment(cmd.Flags()); err != nil {
		return err
	}
	a.timed = cmd.Flags().Changed("timeout")
	if a.timeout < 0 {
		return errors.New("--timeout must not be negative")
	}
	if err := wire.CheckSpace(a.space); err != nil {
		return err
	}
	return nil
}

// explain puts an error in the terms of the command line.
func explain(err error) error {
	reword := func(cause error, words string) error {
		return exitError{exitStatus(err), errors.New(strings.Replace(err.Error(), cause.Error(), words, 1))}
	}
	switch {
	case errors.Is(err, context.Canceled):
		return reword(context.Canceled, "interrupted")
	case errors.Is(err, context.DeadlineExceeded):
		return reword(context.DeadlineExceeded, "--timeout ran out")
	case hasCode(err, wire.Unsupported):
		return fmt.Errorf("%w; tsctl status shows each node's version", err)
	case hasCode(err, wire.Unauthenticated):
		return fmt.Errorf("%w; give a valid token with --token-file or TSCTL_TOKEN", err)
	}
	return err
}

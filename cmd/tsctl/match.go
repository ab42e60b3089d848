package main

import (
	"context"
	"errors"
	"fmt"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// takeAllBatch is how many tuples --all takes before it prints them.
const takeAllBatch = 1000

// lookup is in, rd, inp or rdp.
type lookup struct {
	*app
	takes, waits bool
	max          int
	all, ids     bool
	order        string
	state        client.State
	template     tuplespace.Template
}

func (a *app) in() *cobra.Command {
	return (&lookup{app: a, takes: true, waits: true}).command("in", "Take the oldest match, waiting for one")
}

func (a *app) rd() *cobra.Command {
	return (&lookup{app: a, waits: true}).command("rd", "Read the oldest match, waiting for one")
}

func (a *app) inp() *cobra.Command {
	return (&lookup{app: a, takes: true}).command("inp", "Take the oldest match, or exit 1")
}

func (a *app) rdp() *cobra.Command {
	return (&lookup{app: a}).command("rdp", "Read the oldest match, or exit 1")
}

func (k *lookup) command(name, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name + " TEMPLATE",
		Short: short,
		Example: fmt.Sprintf(`  tsctl %[1]s job '?int' '?'
  tsctl %[1]s '("job", 1..10, ...)' --max 5 --json`, name),
		Args: needs("a template, such as: job '?int'"),
		RunE: k.runTimed(k.find),
	}
	if k.waits {
		cmd.Long = short + ".\n\nAfter --timeout or Ctrl-C it either prints a match, or exits 1 and has taken nothing."
		cmd.RunE = k.run(k.find)
	}
	cmd.Flags().Var((*natural)(&k.max), "max", "up to this many matches, at most 10000 (default 1)")
	cmd.Flags().BoolVar(&k.all, "all", false, "every match")
	cmd.Flags().BoolVar(&k.ids, "ids", false, "print each tuple's ID too")
	cmd.Flags().StringVar(&k.order, "order", "", "least value at `PATH` first, such as 1 or 2.user.id; -1 puts the greatest first")
	if !k.takes && !k.waits {
		addStateFlag(cmd, &k.state)
	}
	return cmd
}

func (k *lookup) find(ctx context.Context, args []string) (err error) {
	switch {
	case k.all && k.max > 0:
		return badInputf("give --all or --max, not both")
	case k.max > wire.MaxTuples:
		return badInputf("--max is at most %d; use --all for more", wire.MaxTuples)
	}
	k.template, err = parseTemplateArgs(args)
	if err != nil {
		return err
	}
	selection, bad := (&wire.Modifiers{Order: k.order}).Selection()
	if bad != nil {
		return badInputf("--%s", bad.Message)
	}
	var wait time.Duration
	if k.waits {
		wait = k.wait()
	}
	return k.withSpace(ctx, func(s *client.Space) error {
		s = s.OrderBy(k.order).WithState(k.state)
		if k.takes {
			return k.take(ctx, s, wait)
		}
		return k.read(ctx, s, wait, selection)
	})
}

// orNo makes errNo of a lookup that found nothing, or a wait that was called off.
func orNo(matches []client.Match, err error) ([]client.Match, error) {
	if err == nil && len(matches) == 0 || errors.Is(err, context.Canceled) {
		return nil, errNo
	}
	return matches, err
}

func (k *lookup) take(ctx context.Context, s *client.Space, wait time.Duration) error {
	signal.Ignore(syscall.SIGPIPE) // a closed pipe must not end the process with tuples in hand
	n := max(k.max, 1)
	if k.all {
		n = takeAllBatch
	}
	taken, err := orNo(s.Take(ctx, n, wait, k.template))
	for err == nil && len(taken) > 0 {
		err = k.deliver(taken)
		if err != nil || !k.all {
			return err
		}
		taken, err = s.Take(ctx, n, 0, k.template)
	}
	return err
}

// deliver prints tuples that were taken, on standard error if all else fails.
func (k *lookup) deliver(taken []client.Match) error {
	k.print(taken...)
	err := k.flush()
	if err != nil {
		for _, m := range taken {
			note("taken: %v", m.Tuple)
		}
	}
	return err
}

func (k *lookup) read(ctx context.Context, s *client.Space, wait time.Duration, selection wire.Selection) error {
	matches, err := orNo(s.Read(ctx, max(k.max, 1), wait, k.template))
	if err != nil {
		return err
	}
	if k.all {
		for m, err := range sorted(s.All(ctx, k.template), selection) {
			if err != nil {
				return err
			}
			k.print(m)
			matches = nil
		}
	}
	// With --all, the first match stands if none was left by the time of the listing.
	k.print(matches...)
	return nil
}

func (k *lookup) print(matches ...client.Match) {
	for _, m := range matches {
		switch {
		case k.ids:
			k.result(newMatchJSON(m), "%d %v%s", m.ID, m.Tuple, describeState(m))
		case k.state != "":
			k.result(newMatchJSON(m), "%v%s", m.Tuple, describeState(m))
		default:
			k.result(m.Tuple, "%v", m.Tuple)
		}
	}
}

// describeState returns what follows a tuple that was read with --state.
func describeState(m client.Match) string {
	if m.State == "" {
		return ""
	}
	text := fmt.Sprintf(" %s, age %v", m.State, roughly(m.Age))
	if m.Due > 0 {
		text += fmt.Sprintf(", due %v", roughly(m.Due))
	}
	if m.TTL > 0 {
		text += fmt.Sprintf(", ttl %v", roughly(m.TTL))
	}
	if m.Attempts > 0 {
		text += ", " + plural(m.Attempts, "attempt")
	}
	return text
}

func (a *app) count() *cobra.Command {
	var state client.State
	cmd := &cobra.Command{
		Use:   "count TEMPLATE",
		Short: "Count the matches",
		Example: `  tsctl count job '?int' '?'
  tsctl count ... --state any`,
		Args: needs("a template; ... matches every tuple"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			template, err := parseTemplateArgs(args)
			if err != nil {
				return err
			}
			return a.withSpace(ctx, func(s *client.Space) error {
				n, err := s.WithState(state).Count(ctx, template)
				if err == nil {
					a.line("%d", n)
				}
				return err
			})
		}),
	}
	addStateFlag(cmd, &state)
	return cmd
}

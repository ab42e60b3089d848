package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/internal/link"
	"tuplespace.example/tsd/internal/operate"
	"tuplespace.example/tsd/internal/wire"
)

// takeAllBatch is how many tuples --all takes before it prints them.
const takeAllBatch = 1000

func (a *app) in() *cobra.Command {
	return a.lookup("in", wire.OpIn, wire.Wait, "Take the oldest match, waiting for one")
}

func (a *app) rd() *cobra.Command {
	return a.lookup("rd", wire.OpRd, wire.Wait, "Read the oldest match, waiting for one")
}

func (a *app) inp() *cobra.Command {
	return a.lookup("inp", wire.OpIn, wire.Now, "Take the oldest match, or exit 1")
}

func (a *app) rdp() *cobra.Command {
	return a.lookup("rdp", wire.OpRd, wire.Now, "Read the oldest match, or exit 1")
}

// lookup is one run of in, rd, inp or rdp.
type lookup struct {
	*app
	request  wire.Request
	all, ids bool
}

func (a *app) lookup(name string, op wire.Op, mode wire.Mode, short string) *cobra.Command {
	k := &lookup{app: a, request: wire.Request{Op: op, Mode: mode, Max: 1}}
	cmd := &cobra.Command{
		Use:   name + " TEMPLATE",
		Short: short,
		Example: fmt.Sprintf(`  tsctl %[1]s job '?int' '?'
  tsctl %[1]s '("job", 1..10, ...)' --max 5 --json`, name),
		Args: needs("a template, such as: job '?int'"),
		RunE: a.runTimed(k.find),
	}
	if mode == wire.Wait {
		cmd.Long = short + ".\n\nAfter --timeout or Ctrl-C it either prints a match, or exits 1 and has taken nothing."
		cmd.RunE = a.run(k.find)
	}
	cmd.Flags().Var((*natural)(&k.request.Max), "max", "up to this many matches, at most 10000")
	cmd.Flags().BoolVar(&k.all, "all", false, "every match")
	cmd.Flags().BoolVar(&k.ids, "ids", false, "print each tuple's ID too")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if k.all && cmd.Flags().Changed("max") {
			return errors.New("give --all or --max, not both")
		}
		return nil
	}
	return cmd
}

func (k *lookup) find(ctx context.Context, args []string) (err error) {
	k.request.Space = k.space
	if k.request.Template, err = packTemplate(args...); err != nil {
		return err
	}
	if err := k.request.Check(); err != nil {
		return err
	}
	return k.withLink(ctx, func(l *link.Link) error {
		if k.request.Op == wire.OpIn {
			return k.take(ctx, l)
		}
		return k.read(ctx, l)
	})
}

// ask sends the request, and returns errNoMatch if nothing came of it.
func (k *lookup) ask(ctx context.Context, l *link.Link) (result wire.Result, err error) {
	waits := k.request.Mode == wire.Wait
	if waits && k.timed {
		result, err = l.DoWithin(ctx, &k.request, k.timeout)
	} else {
		result, err = l.Do(ctx, &k.request)
	}
	if err == nil && len(result.Matches) == 0 || waits && errors.Is(err, context.Canceled) {
		return result, errNoMatch
	}
	return result, err
}

func (k *lookup) take(ctx context.Context, l *link.Link) error {
	signal.Ignore(syscall.SIGPIPE) // a closed pipe must not end the process with tuples in hand
	if k.all {
		k.request.Max = takeAllBatch
	}
	for first := true; first || k.all; first = false {
		result, err := k.ask(ctx, l)
		if !first && errors.Is(err, errNoMatch) {
			break
		}
		if err != nil {
			return err
		}
		if err := k.deliver(result.Matches); err != nil {
			return err
		}
		k.request.Mode = wire.Now
	}
	return nil
}

// deliver prints tuples that were taken, on standard error if all else fails.
func (k *lookup) deliver(taken []wire.Match) error {
	if err := k.printAll(taken); err != nil {
		return err
	}
	err := k.flush()
	if err != nil {
		for _, m := range taken {
			unpacked, _ := unpack(m) // print has checked it
			note("taken: %v", unpacked.Tuple)
		}
	}
	return err
}

func (k *lookup) read(ctx context.Context, l *link.Link) error {
	for {
		result, err := k.ask(ctx, l)
		if err != nil {
			return err
		}
		if !k.all && !result.More {
			return k.printAll(result.Matches)
		}
		// The matches that ended the wait may be gone before the scan starts.
		if n, err := k.scan(ctx, l); n > 0 || err != nil {
			return err
		}
	}
}

func (k *lookup) printAll(matches []wire.Match) error {
	for _, m := range matches {
		if err := k.print(m); err != nil {
			return err
		}
	}
	return nil
}

// scan prints more matches than one reply holds, and counts them.
func (k *lookup) scan(ctx context.Context, l *link.Link) (n int, _ error) {
	limit := k.request.Max
	if k.all {
		limit = math.MaxInt
	}
	for m, err := range operate.Scan(ctx, l, k.request) {
		if err == nil {
			err = k.print(m)
		}
		if n++; err != nil || n == limit {
			return n, err
		}
	}
	return n, nil
}

func (k *lookup) print(packed wire.Match) error {
	m, err := unpack(packed)
	switch {
	case err != nil:
		return err
	case k.ids:
		k.result(m, "%d %v", m.ID, m.Tuple)
	default:
		k.result(m.Tuple, "%v", m.Tuple)
	}
	return nil
}

func (a *app) count() *cobra.Command {
	return &cobra.Command{
		Use:   "count TEMPLATE",
		Short: "Count the matches",
		Example: `  tsctl count job '?int' '?'
  tsctl count ...`,
		Args: needs("a template; ... matches every tuple"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			template, err := packTemplate(args...)
			if err != nil {
				return err
			}
			result, err := a.do(ctx, wire.Request{Op: wire.OpCount, Template: template})
			if err == nil {
				a.line("%d", result.Count)
			}
			return err
		}),
	}
}

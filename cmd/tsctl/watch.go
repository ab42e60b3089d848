package main

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
)

// watch is one run of the watch command.
type watch struct {
	*app
	from              string
	existing, members bool
	ids               bool
	max, printed      int
}

func (a *app) watch() *cobra.Command {
	w := &watch{app: a}
	cmd := &cobra.Command{
		Use:   "watch TEMPLATE",
		Short: "Print matching tuples as they come and go, or changes of membership",
		Long: `Print a line for each out, in and expire of a tuple that matches TEMPLATE, in
order and with no gap, until Ctrl-C, --timeout or --max.

Standard error says when the watch has begun, and at its end where to resume.
With --json every event has its position. --timeout with no event exits 1.`,
		Example: `  tsctl watch job ... --existing
  tsctl watch job ... --from 1207
  tsctl watch --members`,
		RunE: a.run(w.follow),
	}
	cmd.Flags().StringVar(&w.from, "from", "", "resume after `POSITION`")
	cmd.Flags().BoolVar(&w.existing, "existing", false, "start with an out for each match that is there")
	cmd.Flags().BoolVar(&w.members, "members", false, "watch the cluster's nodes instead of tuples")
	cmd.Flags().BoolVar(&w.ids, "ids", false, "print each tuple's ID too")
	cmd.Flags().Var((*natural)(&w.max), "max", "stop after this many events")
	return cmd
}

func (w *watch) follow(ctx context.Context, args []string) error {
	if w.members {
		if len(args) > 0 || w.existing || w.from != "" {
			return badInputf("--members takes no template, --existing or --from")
		}
		return w.withClient(ctx, func(c *client.Client) error { return w.ended(w.followMembers(ctx, c)) })
	}
	if len(args) == 0 {
		return badInputf("watch needs a template, or --members; ... matches every tuple")
	}
	template, err := parseTemplateArgs(args)
	if err != nil {
		return err
	}
	from, err := w.start()
	if err != nil {
		return err
	}
	return w.withSpace(ctx, func(s *client.Space) error {
		watcher, err := s.Watch(ctx, from, template)
		if err != nil {
			return err
		}
		note("watching %v in space %q", template, s.Name())
		at, err := w.followTuples(ctx, watcher)
		if at != client.Existing && !errors.Is(err, client.ErrBehind) {
			note("resume with --from %d", at)
		}
		return w.ended(err)
	})
}

func (w *watch) start() (client.Position, error) {
	switch {
	case w.existing && w.from != "":
		return 0, badInputf("give --existing or --from, not both")
	case w.existing:
		return client.Existing, nil
	case w.from == "":
		return client.Now, nil
	}
	from, err := strconv.ParseUint(strings.Trim(w.from, `"`), 10, 63)
	if err != nil {
		return 0, badInputf("--from is %q; give a position that an earlier watch printed", w.from)
	}
	return client.Position(from), nil
}

func (w *watch) enough() bool { return w.max > 0 && w.printed == w.max }

// ended returns the outcome of a watch that err stopped.
func (w *watch) ended(err error) error {
	timedOut := errors.Is(err, context.DeadlineExceeded)
	switch {
	case timedOut && w.printed == 0:
		return errNo
	case timedOut, errors.Is(err, context.Canceled):
		return nil
	}
	return err
}

type eventJSON struct {
	Event client.EventKind `json:"event"`
	matchJSON
	// Position is left out among the existing tuples, where a watch cannot resume.
	Position string `json:"position,omitempty"`
}

// farewell is how long a watch that was told to end goes on printing what it has fetched.
const farewell = time.Second

// followTuples prints events, and returns the position after the last that it printed.
func (w *watch) followTuples(ctx context.Context, watcher *client.Watcher) (client.Position, error) {
	ctx, cancel := w.withTimeout(ctx)
	defer cancel()
	var overdue atomic.Bool
	defer context.AfterFunc(ctx, func() { time.AfterFunc(farewell, func() { overdue.Store(true) }) })()
	at := watcher.Position()
	ahead := startReadAhead(ctx, watcher, w.max)
	for {
		events, err := ahead.next()
		if len(events) == 0 {
			return watcher.Position(), err
		}
		printed := at
		for _, e := range events {
			if overdue.Load() {
				return printed, ctx.Err()
			}
			w.printEvent(e)
			printed = e.at
		}
		if err := w.flush(); err != nil {
			return at, err
		}
		at = printed
	}
}

func (w *watch) printEvent(e placedEvent) {
	w.printed++
	switch {
	case w.json:
		event := eventJSON{Event: e.Kind, matchJSON: newMatchJSON(e.Match)}
		if e.at != client.Existing {
			event.Position = strconv.FormatUint(uint64(e.at), 10)
		}
		w.value(event)
	case w.ids:
		w.line("%s %d %v", e.Kind, e.ID, e.Tuple)
	default:
		w.line("%s %v", e.Kind, e.Tuple)
	}
}

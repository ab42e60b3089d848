package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/internal/link"
	"tuplespace.example/tsd/internal/tupleform"
	"tuplespace.example/tsd/internal/wire"
)

func (a *app) out() *cobra.Command {
	var ttl time.Duration
	var unless string
	cmd := &cobra.Command{
		Use:   "out TUPLE",
		Short: "Add a tuple, and print its ID",
		Example: `  tsctl out job -42 'resize a.png'
  tsctl out '("job", 42, {"size": [640, 480]})'
  tsctl out lock me --ttl 10s --unless '(lock, ?)'`,
		Args: needs("a tuple, such as: job 42"),
	}
	cmd.Flags().Var((*positive)(&ttl), "ttl", "let the tuple expire after this long")
	cmd.Flags().StringVar(&unless, "unless", "", "add nothing, and exit 1, if `TEMPLATE` matches")
	cmd.RunE = a.runTimed(func(ctx context.Context, args []string) error {
		tuple, err := tupleform.ParseArgs(args)
		if err != nil {
			return err
		}
		r := wire.Request{Op: wire.OpOut, Tuples: []wire.Put{{TTL: ttl}}}
		if r.Tuples[0].Tuple, err = tuple.MarshalBinary(); err != nil {
			return err
		}
		if cmd.Flags().Changed("unless") {
			if r.Template, err = packTemplate(unless); err != nil {
				return fmt.Errorf("--unless: %w", err)
			}
		}
		result, err := a.do(ctx, r)
		if err != nil {
			return err
		}
		if result.Code == wire.NoMatch {
			return errNoMatch
		}
		a.result(strconv.FormatUint(result.ID, 10), "%d", result.ID)
		return nil
	})
	return cmd
}

func (a *app) renew() *cobra.Command {
	var ttl time.Duration
	cmd := &cobra.Command{
		Use:     "renew ID --ttl DURATION",
		Short:   "Give a tuple a new time to live",
		Example: `  id=$(tsctl out lock me --ttl 10s) && tsctl renew "$id" --ttl 10s`,
		Args:    needsOne("the ID that out printed"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			if ttl == 0 {
				return badInputf("renew needs the new time to live, such as --ttl 30s")
			}
			return a.byID(ctx, args[0], wire.Request{Op: wire.OpRenew, TTL: ttl})
		}),
	}
	cmd.Flags().Var((*positive)(&ttl), "ttl", "let the tuple expire this long from now")
	return cmd
}

func (a *app) cancel() *cobra.Command {
	return &cobra.Command{
		Use:   "cancel ID",
		Short: "Remove a tuple by its ID",
		Args:  needsOne("the ID that out printed"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			return a.byID(ctx, args[0], wire.Request{Op: wire.OpCancel})
		}),
	}
}

func (a *app) byID(ctx context.Context, id string, r wire.Request) (err error) {
	if r.Target, err = parseID(id); err != nil {
		return err
	}
	result, err := a.do(ctx, r)
	if hasCode(err, wire.NotFound) || result.Code == wire.NoMatch {
		return answerNo("space %q has no tuple %d; it may have been taken, or have expired", a.space, r.Target)
	}
	return err
}

// do runs one request on the space. It refuses a bad one without a server.
func (a *app) do(ctx context.Context, r wire.Request) (result wire.Result, err error) {
	r.Space = a.space
	if err := r.Check(); err != nil {
		return result, err
	}
	err = a.withLink(ctx, func(l *link.Link) (err error) {
		result, err = l.Do(ctx, &r)
		return err
	})
	return result, err
}

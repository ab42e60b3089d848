package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"tuplespace.example/tsd/client"
)

func (a *app) out() *cobra.Command {
	var ttl, hidden time.Duration
	cmd := &cobra.Command{
		Use:   "out TUPLE",
		Short: "Add a tuple, and print its ID",
		Example: `  tsctl out job -42 'resize a.png'
  tsctl out '("job", 42, {"size": [640, 480]})'
  tsctl out report daily --delay 1h --unique '(report, daily)'
  tsctl out lock me --ttl 10s --unless '(lock, ?)'`,
		Args: needs("a tuple, such as: job 42"),
	}
	cmd.Flags().Var((*positive)(&ttl), "ttl", "let the tuple expire after this long")
	cmd.Flags().Var((*delay)(&hidden), "delay", "hide the tuple for this long; its TTL starts after that")
	cmd.Flags().String("unless", "", "add nothing, and exit 1, if `TEMPLATE` matches a ready tuple")
	cmd.Flags().String("unique", "", "add nothing, and exit 1, if `TEMPLATE` matches a ready, held or delayed tuple")
	cmd.RunE = a.runTimed(func(ctx context.Context, args []string) error {
		tuple, err := parseTupleArgs(args)
		if err != nil {
			return err
		}
		options, err := putCondition(cmd.Flags())
		if err != nil {
			return err
		}
		options = append(options, client.TTL(ttl), client.Delay(hidden))
		return a.withSpace(ctx, func(s *client.Space) error {
			id, err := s.Put(ctx, tuple, options...)
			if errors.Is(err, client.ErrExists) {
				return errNo
			}
			if err == nil {
				a.result(strconv.FormatUint(id, 10), "%d", id)
			}
			return err
		})
	})
	return cmd
}

// putCondition returns the option for --unless or --unique, if one was given.
func putCondition(flags *pflag.FlagSet) ([]client.PutOption, error) {
	name, condition := "unless", client.Unless
	switch {
	case flags.Changed("unless") && flags.Changed("unique"):
		return nil, badInputf("give --unless or --unique, not both")
	case flags.Changed("unique"):
		name, condition = "unique", client.Unique
	case !flags.Changed("unless"):
		return nil, nil
	}
	template, err := parseTemplateArgs([]string{flags.Lookup(name).Value.String()})
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", name, err)
	}
	return []client.PutOption{condition(template)}, nil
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
			return a.byID(ctx, args[0], "", func(s *client.Space, id uint64) error { return s.Renew(ctx, id, ttl) })
		}),
	}
	cmd.Flags().Var((*positive)(&ttl), "ttl", "let the tuple expire this long from now")
	return cmd
}

func (a *app) cancel() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "cancel ID",
		Short: "Remove a tuple by its ID",
		Long: `Remove a ready or delayed tuple by its ID. With --force a held one is removed too:
its transaction ends, so that its worker cannot commit.`,
		Args: needsOne("the ID that out printed"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			if force {
				return a.byID(ctx, args[0], "", func(s *client.Space, id uint64) error { return s.ForceCancel(ctx, id) })
			}
			const advice = "; if a transaction holds it, use --force"
			return a.byID(ctx, args[0], advice, func(s *client.Space, id uint64) error { return s.Cancel(ctx, id) })
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "remove the tuple even if it is held, and end its transaction")
	return cmd
}

func (a *app) byID(ctx context.Context, arg, advice string, f func(*client.Space, uint64) error) error {
	id, err := parseID(arg)
	if err != nil {
		return err
	}
	err = a.withSpace(ctx, func(s *client.Space) error { return f(s, id) })
	if errors.Is(err, client.ErrNotFound) {
		return answerNo("space %q has no tuple %d; it may have been taken, or have expired%s", a.space, id, advice)
	}
	return err
}

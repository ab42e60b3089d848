package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/tupleform"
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
		options := []client.PutOption{client.TTL(ttl)}
		if cmd.Flags().Changed("unless") {
			template, err := tupleform.ParseTemplateArgs([]string{unless})
			if err != nil {
				return fmt.Errorf("--unless: %w", err)
			}
			options = append(options, client.Unless(template))
		}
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
			return a.byID(ctx, args[0], func(s *client.Space, id uint64) error { return s.Renew(ctx, id, ttl) })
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
			return a.byID(ctx, args[0], func(s *client.Space, id uint64) error { return s.Cancel(ctx, id) })
		}),
	}
}

func (a *app) byID(ctx context.Context, arg string, f func(*client.Space, uint64) error) error {
	id, err := parseID(arg)
	if err != nil {
		return err
	}
	err = a.withSpace(ctx, func(s *client.Space) error { return f(s, id) })
	if errors.Is(err, client.ErrNotFound) {
		return answerNo("space %q has no tuple %d; it may have been taken, or have expired", a.space, id)
	}
	return err
}

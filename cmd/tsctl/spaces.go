package main

import (
	"context"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/survey"
)

func (a *app) spaces() *cobra.Command {
	return &cobra.Command{
		Use:   "spaces",
		Short: "List the spaces, with what each holds and where it lives",
		Args:  needsNone,
		RunE: a.runTimed(func(ctx context.Context, _ []string) error {
			return a.withLink(ctx, func(l *link.Link) error {
				spaces, err := survey.Spaces(ctx, l.View(), l.Do)
				if err == nil {
					a.printSpaces(l.View(), spaces)
				}
				return err
			})
		}),
	}
}

type spaceJSON struct {
	Name         string   `json:"name"`
	Tuples       int      `json:"tuples"`
	Held         int      `json:"held"`
	Bytes        int64    `json:"bytes"`
	Waiters      int      `json:"waiters"`
	Transactions int      `json:"transactions"`
	Bucket       int      `json:"bucket"`
	Primary      string   `json:"primary"`
	Replicas     []string `json:"replicas"`
}

func (p printer) printSpaces(v *view.View, spaces []wire.Space) {
	rows := [][]any{{"SPACE", "TUPLES", "HELD", "SIZE", "WAITERS", "TRANSACTIONS", "BUCKET", "PRIMARY"}}
	for _, s := range spaces {
		b := v.BucketOf(s.Name)
		primary := v.Addr(v.Buckets[b].Primary)
		if p.json {
			p.value(spaceJSON{s.Name, s.Tuples, s.Held, s.Bytes, s.Waiters, s.Transactions, b, primary, v.Addrs(v.Buckets[b].Members)})
			continue
		}
		rows = append(rows, []any{s.Name, s.Tuples, s.Held, size(s.Bytes), s.Waiters, s.Transactions, b, primary})
	}
	if !p.json {
		p.table(rows)
	}
}

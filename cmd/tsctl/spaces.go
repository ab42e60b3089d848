package main

import (
	"context"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

func (a *app) spaces() *cobra.Command {
	return &cobra.Command{
		Use:   "spaces",
		Short: "List the spaces, with what each holds and where it lives",
		Args:  needsNone,
		RunE: a.runTimed(func(ctx context.Context, _ []string) error {
			return a.withLink(ctx, func(l *rpc.Link) error {
				spaces, err := clusterops.ListSpaces(ctx, l)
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
	Delayed      int      `json:"delayed"`
	Oldest       string   `json:"oldest"`
}

func (p printer) printSpaces(v *view.View, spaces []wire.Space) {
	rows := [][]any{{"SPACE", "TUPLES", "HELD", "SIZE", "WAITERS", "TRANSACTIONS", "BUCKET", "PRIMARY", "DELAYED", "OLDEST"}}
	for _, s := range spaces {
		b := v.BucketOf(s.Name)
		j := spaceJSON{
			Name: s.Name, Tuples: s.Tuples, Held: s.Held, Bytes: s.Bytes, Waiters: s.Waiters, Transactions: s.Transactions,
			Bucket: b, Primary: v.Addr(v.Buckets[b].Primary), Replicas: v.Addrs(v.Buckets[b].Members), Delayed: s.Delayed,
			Oldest: inSeconds(s.Oldest),
		}
		oldest := "-"
		if s.Tuples > 0 {
			oldest = roughly(s.Oldest).String()
		}
		if p.json {
			p.value(j)
			continue
		}
		rows = append(rows, []any{s.Name, s.Tuples, s.Held, size(s.Bytes), s.Waiters, s.Transactions, b, j.Primary, s.Delayed, oldest})
	}
	if !p.json {
		p.table(rows)
	}
}

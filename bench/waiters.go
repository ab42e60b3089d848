package main

import (
	"context"
	"fmt"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// waitersPerClient keeps a client well below its limit of calls.
const waitersPerClient = 1000

// waiters compares an out in a space where many wait with one in a cluster where
// none does. The out differs from their templates in the key alone.
func waiters(ctx context.Context, l *lab) error {
	const row = "waiters"
	if !l.wants(row) {
		return nil
	}
	var clusters [2]*jobs
	var sides []side
	for i, label := range []string{count(l.Waiters) + " waiting", "none waiting"} {
		j, err := l.startJobs(ctx, "background", 0)
		if err != nil {
			return err
		}
		out := func(ctx context.Context, caller int) error { return j.space.Out(ctx, "job", -1-caller, j.payload) }
		clusters[i], sides = j, append(sides, l.repeat(label, j, "out", out))
	}
	crowded := clusters[0]
	if err := l.wait(ctx, crowded); err != nil {
		return err
	}
	rates, err := l.compare(ctx, row, sides...)
	if err != nil {
		return err
	}
	if err := crowded.hasWaiters(ctx, l.Waiters); err != nil {
		return err
	}
	about := "an out, with " + count(l.Waiters) + " waiting on other keys"
	l.add(figure{Row: row, About: about, Unit: "µs", Ours: cost(rates[0]), Beside: cost(rates[1]), Target: ratioAtMost(2)})
	return nil
}

// wait leaves callers waiting, each on its own key, until their clients are closed.
func (l *lab) wait(ctx context.Context, j *jobs) (err error) {
	var cl *client.Client
	for key := range l.Waiters {
		if key%waitersPerClient == 0 {
			cl, err = l.connect(ctx, j.tsd)
			if err != nil {
				return err
			}
		}
		s := cl.Space(space)
		go func() { _, _ = s.In(ctx, "job", key, tuplespace.String) }() // hasWaiters notices one that returns
	}
	return j.await(ctx, "the callers to wait", func(ctx context.Context) error { return j.hasWaiters(ctx, l.Waiters) })
}

func (j *jobs) hasWaiters(ctx context.Context, n int) error {
	spaces, err := j.client.Spaces(ctx)
	if err == nil && (len(spaces) != 1 || spaces[0].Waiters != n) {
		err = fmt.Errorf("%d should wait, but the spaces are %+v", n, spaces)
	}
	return err
}

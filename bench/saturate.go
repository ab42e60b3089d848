package main

import (
	"context"
	"fmt"
	"log"
	"runtime"
)

// saturate runs writers beside a spinning process for each core. Every removal
// takes a new view, and a settled cluster has no other reason for one.
func saturate(ctx context.Context, l *lab) error {
	const row = "saturated"
	if !l.wants(row) {
		return nil
	}
	j, err := l.startJobs(ctx, "always", 0)
	if err != nil {
		return err
	}
	before, err := status(ctx, j.group[0])
	if err != nil {
		return err
	}
	for range runtime.NumCPU() {
		if _, err := l.start("no address", "sh", "-c", "while :; do :; done"); err != nil {
			return err
		}
	}
	w, during, err := underWrites(ctx, callers, pairsIn(j.space, j.payload), func(ctx context.Context) error {
		return sleep(ctx, l.Saturate)
	})
	if err != nil {
		return err
	}
	if err := j.awaitWhole(ctx); err != nil {
		return err
	}
	after, err := status(ctx, j.group[0])
	if err != nil {
		return err
	}
	for _, change := range after.History {
		if change.View > before.View {
			log.Printf("  view %d: %s", change.View, change.Reason)
		}
	}
	about := fmt.Sprint("changes of view in ", l.Saturate, " with every core busy")
	l.add(figure{Row: row, About: about, Unit: "views", Ours: seriesOf("tsd", float64(after.View-before.View)), Target: atMost(0)})
	l.add(figure{Row: row + "/write", About: "the longest write meanwhile", Unit: "ms", Ours: seriesOf("tsd", w.longest(during))})
	return l.started.running()
}

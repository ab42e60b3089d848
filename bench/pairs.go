package main

import (
	"context"
	"slices"

	"tuplespace.example/tsd/internal/loadgen"
)

// A shape is how callers share connections, and the share of Redis's rate that
// tsd must reach with them.
type shape struct {
	name             string
	callers, clients int
	target           float64
}

var shapes = []shape{
	{"single", 1, 1, 0.7},
	{"separate", 64, 64, 1.0},
	{"shared", 64, 1, 0.6},
}

// pairs has a row for each mode and shape, such as always/shared.
func pairs(ctx context.Context, l *lab) error {
	for _, sync := range []string{"background", "always"} {
		wanted := slices.DeleteFunc(slices.Clone(shapes), func(s shape) bool { return !l.wants(sync + "/" + s.name) })
		if len(wanted) == 0 {
			continue
		}
		if err := pairsWith(ctx, l, sync, wanted); err != nil {
			return err
		}
		l.clear()
	}
	return nil
}

func pairsWith(ctx context.Context, l *lab, sync string, shapes []shape) error {
	ours, err := l.startTSD(ctx, sync)
	if err != nil {
		return err
	}
	theirs, err := l.startRedis(ctx, sync)
	if err != nil {
		return err
	}
	for _, s := range shapes {
		row, cfg := sync+"/"+s.name, l.config(load.Pairs, s.callers, s.clients)
		rates, err := l.compare(ctx, row, ours.side("tsd", cfg, ours.dial), theirs.side(cfg))
		if err != nil {
			return err
		}
		l.add(figure{Row: row, About: describe(cfg), Unit: "pairs/s", Ours: rates[0], Beside: rates[1], Target: ratioAtLeast(s.target)})
	}
	return nil
}

func describe(cfg load.Config) string {
	switch {
	case cfg.Callers == 1:
		return "1 caller"
	case cfg.Clients == 1:
		return count(cfg.Callers) + " callers on one client"
	}
	return count(cfg.Callers) + " callers, a client each"
}

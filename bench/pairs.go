package main

import (
	"context"
	"strconv"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/loadgen"
)

// A shape is how callers share connections.
type shape struct {
	name             string
	callers, clients int
}

var shapes = []shape{{"single", 1, 1}, {"separate", callers, callers}, {"shared", callers, 1}}

// pairTargets are the shares of Redis's rate that tsd must reach.
var pairTargets = map[string]float64{
	"always/single": 1.1, "always/separate": 1.1, "always/shared": 0.9,
	"background/single": 1.0, "background/separate": 1.1, "background/shared": 0.8,
}

// pairs has a row for each mode and shape, such as always/shared.
func pairs(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"single", "separate", "shared"}, func(sync string, ours tsd) error {
		theirs, err := l.startRedis(ctx, sync)
		if err != nil {
			return err
		}
		for _, s := range shapes {
			row, cfg := sync+"/"+s.name, l.config(loadgen.Pairs, s.callers, s.clients)
			f := figure{Row: row, About: describe(cfg), Unit: "pairs/s", Target: ratioAtLeast(pairTargets[row])}
			if err := l.amongPeers(ctx, ours.side("tsd", cfg, ours.dial), pairing{f, theirs.side(cfg)}); err != nil {
				return err
			}
		}
		return nil
	})
}

func describe(cfg loadgen.Config) string {
	switch {
	case cfg.Callers == 1:
		return "1 caller"
	case cfg.Clients == 1:
		return count(cfg.Callers) + " callers on one client"
	}
	return count(cfg.Callers) + " callers, a client each"
}

// spaces shows what it costs that callers' writes go to different buckets.
func spaces(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"spread"}, func(sync string, c tsd) error {
		cfg := l.config(loadgen.Pairs, callers, 1)
		f := figure{Row: sync + "/spread", About: describe(cfg) + ", a space each", Unit: "pairs/s", Target: ratioAtLeast(0.9)}
		return l.against(ctx, c.side("one space", cfg, c.dial), pairing{f, c.side("a space each", cfg, c.dialSpread)})
	})
}

// spreadDriver gives each caller a space of its own, on one client.
type spreadDriver struct {
	queueOnly
	*client.Client
	byCaller []loadgen.Driver
}

func (c tsd) dialSpread(ctx context.Context) (loadgen.Driver, error) {
	cl, err := client.Dial(ctx, c.addrs())
	if err != nil {
		return nil, err
	}
	d := spreadDriver{Client: cl}
	for caller := range callers {
		d.byCaller = append(d.byCaller, loadgen.NewTSD(cl, space+strconv.Itoa(caller)))
	}
	return d, nil
}

func (d spreadDriver) Out(ctx context.Context, caller int, payload string) error {
	return d.byCaller[caller].Out(ctx, caller, payload)
}

func (d spreadDriver) In(ctx context.Context, caller int) (string, error) {
	return d.byCaller[caller].In(ctx, caller)
}

package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/loadgen"
)

const benchHelp = `Load the cluster with callers in a closed loop, and print throughput and latency.

pairs  an acknowledged out of ("q", caller, payload), then an in of it (the default)
reads  an rdp of ("k", key, ?string), for a random one of --keys keys

It works in a new space whose name starts with --space, and empties it afterwards.`

func (a *app) bench() *cobra.Command {
	cfg := loadgen.Config{Workload: loadgen.Pairs, Callers: 64, Clients: 1, Size: 64, Keys: 10_000, Duration: 5 * time.Second}
	cmd := &cobra.Command{
		Use:   "bench [pairs|reads]",
		Short: "Measure throughput and latency",
		Long:  benchHelp,
		Example: `  tsctl bench --callers 1
  tsctl bench --callers 64 --clients 64
  tsctl bench reads --duration 10s --json`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{string(loadgen.Pairs), string(loadgen.Reads)},
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			if len(args) > 0 {
				cfg.Workload = loadgen.Workload(args[0])
			}
			if cfg.Callers > maxParallel || cfg.Size > maxPayload {
				return badInputf("--callers is at most %d, and --size at most %d", maxParallel, maxPayload)
			}
			if err := cfg.Check(); err != nil {
				return badInput(err)
			}
			return a.withClient(ctx, func(c *client.Client) error { return a.measure(ctx, c, cfg) })
		}),
	}
	flags := cmd.Flags()
	flags.Var((*natural)(&cfg.Callers), "callers", "how many call at once")
	flags.Var((*natural)(&cfg.Clients), "clients", "how many clients they share, each with its own connections")
	flags.Var((*natural)(&cfg.Size), "size", "the payload's bytes")
	flags.Var((*natural)(&cfg.Keys), "keys", "how many tuples reads chooses from")
	flags.Var((*positive)(&cfg.Duration), "duration", "how long to measure")
	flags.DurationVar(&cfg.Warmup, "warmup", 500*time.Millisecond, "how long to run before measuring")
	return cmd
}

// maxPayload leaves room in a tuple for its other fields.
const maxPayload = 1_000_000

func (a *app) measure(ctx context.Context, c *client.Client, cfg loadgen.Config) error {
	space := a.space + ".bench-" + rand.Text()[:8]
	r, err := loadgen.Run(ctx, cfg, func(ctx context.Context) (loadgen.Driver, error) {
		c, err := a.dial(ctx)
		if err != nil {
			return nil, err
		}
		return loadgen.NewTSD(c, space), nil
	})
	if err == nil {
		a.printMeasured(r)
	}
	leftover := loadgen.Empty(a.urgent, c.Space(space))
	if leftover != nil {
		leftover = fmt.Errorf("cannot empty space %q: %w", space, leftover)
	}
	return cmp.Or(err, leftover)
}

func (p printer) printMeasured(r loadgen.Result) {
	if p.json {
		p.value(r)
		return
	}
	p.line("%s on %s: %.0f %s a second (%d in %.2f s)",
		plural(r.Callers, "caller"), plural(r.Clients, "client"), r.PerSecond, r.Workload, r.Operations, r.Seconds)
	p.line("latency in ms: p50 %.3f, p90 %.3f, p99 %.3f, p99.9 %.3f, max %.3f",
		r.P50/1000, r.P90/1000, r.P99/1000, r.P999/1000, r.Max/1000)
}

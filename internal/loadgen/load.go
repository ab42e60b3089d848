// Package loadgen measures a store with callers in a closed loop. It owns the
// workloads, the timing and the percentiles, so that every store is measured
// alike, and knows a store only as a Driver.
package loadgen

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"
)

// A Driver is one client of a store. Many callers may use it at once.
type Driver interface {
	// Out adds payload to the caller's queue, and returns once that is acknowledged.
	Out(ctx context.Context, caller int, payload string) error
	// In takes it out again, and returns it.
	In(ctx context.Context, caller int) (string, error)
	// Put stores payload under a key, and Read returns it.
	Put(ctx context.Context, key int, payload string) error
	Read(ctx context.Context, key int) (string, error)
	Close() error
}

// A Workload is what each caller does again and again.
type Workload string

// The workloads.
const (
	// Pairs is an Out and then an In, which count as one operation.
	Pairs Workload = "pairs"
	// Reads is a Read of a random key. The keys stay in the store afterwards.
	Reads Workload = "reads"
)

// Config describes a run.
type Config struct {
	Workload Workload `json:"workload"`
	Callers  int      `json:"callers"`
	// Clients is the number of drivers that the callers share: 1 to Callers.
	Clients int `json:"clients"`
	// Size is the payload's length in bytes.
	Size int `json:"size"`
	// Keys is the number of keys that Reads stores first.
	Keys int `json:"keys,omitempty"`
	// Warmup is run before Duration, and is not measured.
	Warmup   time.Duration `json:"-"`
	Duration time.Duration `json:"-"`
}

// Check reports what is wrong with c.
func (c Config) Check() error {
	switch {
	case c.Workload != Pairs && c.Workload != Reads:
		return fmt.Errorf("there is no workload %q; choose pairs or reads", c.Workload)
	case c.Clients < 1 || c.Clients > c.Callers:
		return fmt.Errorf("%d callers cannot use %d clients; give each client at least one", c.Callers, c.Clients)
	case c.Size < 0, c.Warmup < 0, c.Duration <= 0, c.Workload == Reads && c.Keys < 1:
		return fmt.Errorf("the size, keys, warm-up or duration is out of range in %+v", c)
	}
	return nil
}

// Result is what a run measured. Latencies are in microseconds, and at most 1% high.
type Result struct {
	Config
	Operations uint64  `json:"operations"`
	Seconds    float64 `json:"seconds"`
	PerSecond  float64 `json:"per_second"`
	P50        float64 `json:"p50_us"`
	P90        float64 `json:"p90_us"`
	P99        float64 `json:"p99_us"`
	P999       float64 `json:"p999_us"`
	Max        float64 `json:"max_us"`
}

// run is the state that callers share.
type run struct {
	Config
	drivers   []Driver
	payload   string
	latencies histogram
}

// Run dials cfg.Clients drivers, measures them and closes them. The first error
// or wrong answer ends it.
func Run(ctx context.Context, cfg Config, dial func(context.Context) (Driver, error)) (Result, error) {
	if err := cfg.Check(); err != nil {
		return Result{}, err
	}
	r := &run{Config: cfg, payload: strings.Repeat("x", cfg.Size)}
	for range cfg.Clients {
		d, err := dial(ctx)
		if err != nil {
			return Result{}, err
		}
		defer d.Close()
		r.drivers = append(r.drivers, d)
	}
	if cfg.Workload != Reads {
		r.Keys = 0
	}
	// Storing the keys is not measured, so it need not be as slow as a few callers.
	if err := r.together(ctx, min(r.Keys, fillers), r.fill); err != nil {
		return Result{}, err
	}
	start := time.Now().Add(cfg.Warmup)
	err := r.together(ctx, cfg.Callers, func(ctx context.Context, d Driver, caller int) error {
		return r.call(ctx, d, caller, start)
	})
	if err != nil {
		return Result{}, err
	}
	return r.result(time.Since(start)), nil
}

// together runs f for n callers at once.
func (r *run) together(ctx context.Context, n int, f func(context.Context, Driver, int) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var wg sync.WaitGroup
	for caller := range n {
		wg.Go(func() {
			// With a context each, callers do not contend for one channel's lock.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			if err := f(ctx, r.drivers[caller%len(r.drivers)], caller); err != nil {
				fail(err)
			}
		})
	}
	wg.Wait()
	return context.Cause(ctx)
}

const fillers = 64

func (r *run) fill(ctx context.Context, d Driver, filler int) error {
	for key := filler; key < r.Keys; key += fillers {
		if err := d.Put(ctx, key, r.payload); err != nil {
			return err
		}
	}
	return nil
}

// call measures every operation that ends after start. The last may end late, so
// that a stall is counted in full.
func (r *run) call(ctx context.Context, d Driver, caller int, start time.Time) error {
	for before := time.Since(start); before < r.Duration && ctx.Err() == nil; {
		got, err := r.operate(ctx, d, caller)
		if err != nil {
			return err
		}
		if got != r.payload {
			return fmt.Errorf("the store returned %.20q (%d bytes), which is not what was put", got, len(got))
		}
		after := time.Since(start)
		if after > 0 {
			r.latencies.add(after - before)
		}
		before = after
	}
	return nil
}

func (r *run) operate(ctx context.Context, d Driver, caller int) (string, error) {
	if r.Workload == Reads {
		return d.Read(ctx, rand.N(r.Keys))
	}
	if err := d.Out(ctx, caller, r.payload); err != nil {
		return "", err
	}
	return d.In(ctx, caller)
}

func (r *run) result(elapsed time.Duration) Result {
	n := r.latencies.count()
	micros := func(q float64) float64 { return float64(r.latencies.quantile(q)) / float64(time.Microsecond) }
	return Result{
		Config: r.Config, Operations: n, Seconds: elapsed.Seconds(), PerSecond: float64(n) / elapsed.Seconds(),
		P50: micros(0.5), P90: micros(0.9), P99: micros(0.99), P999: micros(0.999), Max: micros(1),
	}
}

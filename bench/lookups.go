package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/tuplespace"
)

// A lookup is an operation whose cost should not grow with the space.
type lookup struct {
	row, about string
	do         func(*jobs, context.Context, int) error
}

var allLookups = []lookup{
	{"rdp", "rdp by key", (*jobs).read},
	{"inp", "inp by key, and an out to put it back", (*jobs).takeAndReturn},
	{"miss", "rdp of a key that is not there", (*jobs).miss},
	{"range", "rdp of a range of ten keys", (*jobs).readRange},
}

// lookups gives each size a cluster of its own, so that the larger one alone pays
// for its heap. Neither round trips nor the disk may hide the cost of a lookup, so
// many callers share a client, and the servers sync in the background.
func lookups(ctx context.Context, l *lab) error {
	wanted := slices.DeleteFunc(slices.Clone(allLookups), func(k lookup) bool { return !l.wants(k.row) })
	if len(wanted) == 0 {
		return nil
	}
	var clusters [2]*jobs
	for i, n := range []int{l.Tuples, l.Few} {
		var err error
		clusters[i], err = l.startJobs(ctx, "background", n)
		if err != nil {
			return err
		}
	}
	for _, k := range wanted {
		if err := k.measure(ctx, l, clusters); err != nil {
			return err
		}
	}
	return nil
}

func (k lookup) measure(ctx context.Context, l *lab, clusters [2]*jobs) error {
	var sides []side
	var first []*series
	for _, j := range clusters {
		// The first lookup may build an index, so it is a figure of its own.
		label, start := "among "+count(j.n), time.Now()
		if err := k.do(j, ctx, 0); err != nil {
			return err
		}
		first = append(first, seriesOf(label, millis(time.Since(start))))
		sides = append(sides, l.repeat(label, j, k.row, func(ctx context.Context, caller int) error { return k.do(j, ctx, caller) }))
	}
	rates, err := l.compare(ctx, k.row, sides...)
	if err != nil {
		return err
	}
	l.add(figure{Row: k.row, About: k.about + ", " + sides[0].label, Unit: "µs", Ours: cost(rates[0]), Beside: cost(rates[1]), Target: ratioAtMost(2)})
	l.add(figure{Row: k.row + "/first", About: "the first such call", Unit: "ms", Ours: first[0], Beside: first[1]})
	return nil
}

// found fails unless a lookup returned a job with a key from lo to hi.
func (j *jobs) found(t tuplespace.Tuple, err error, lo, hi int) error {
	if err != nil {
		return err
	}
	if len(t) == 3 {
		if key, ok := t[1].(int64); ok && int64(lo) <= key && key <= int64(hi) && t[2] == j.payload {
			return nil
		}
	}
	return fmt.Errorf("looking for a job from %d to %d found %v", lo, hi, t)
}

func (j *jobs) read(ctx context.Context, _ int) error {
	key := rand.N(j.n)
	t, _, err := j.space.Rdp(ctx, "job", key, tuplespace.String)
	return j.found(t, err, key, key)
}

// takeAndReturn keeps to keys that no other caller takes.
func (j *jobs) takeAndReturn(ctx context.Context, caller int) error {
	key := rand.N(j.n/callers)*callers + caller
	t, _, err := j.space.Inp(ctx, "job", key, tuplespace.String)
	if err := j.found(t, err, key, key); err != nil {
		return err
	}
	return j.space.Out(ctx, t...)
}

func (j *jobs) miss(ctx context.Context, _ int) error {
	t, ok, err := j.space.Rdp(ctx, "job", j.n+rand.N(j.n), tuplespace.String)
	if ok {
		return fmt.Errorf("found %v, which was never put", t)
	}
	return err
}

func (j *jobs) readRange(ctx context.Context, _ int) error {
	lo := rand.N(j.n)
	t, _, err := j.space.Rdp(ctx, "job", tuplespace.Range(lo, lo+9), tuplespace.String)
	return j.found(t, err, lo, lo+9)
}

// drain takes the oldest job until none is left, and times each tenth. The later
// five may cost a tenth more than the earlier five, which allows for noise: a cost
// that grew with the number taken would be three times as much.
func drain(ctx context.Context, l *lab) error {
	const row = "drain"
	if !l.wants(row) {
		return nil
	}
	j, err := l.startJobs(ctx, "background", l.Tuples)
	if err != nil {
		return err
	}
	var costs []float64
	for tenth := range 10 {
		n, start := j.n*(tenth+1)/10-j.n*tenth/10, time.Now()
		if err := j.takeOldest(ctx, n); err != nil {
			return err
		}
		costs = append(costs, millis(time.Since(start))*1000/float64(n))
	}
	l.add(figure{
		Row: row, About: "inp of the oldest, in the second half of " + count(j.n), Unit: "µs",
		Ours: seriesOf("second half", costs[5:]...), Beside: seriesOf("first half", costs[:5]...), Target: ratioAtMost(1.1),
	})
	return j.holds(ctx, 0)
}

func (j *jobs) takeOldest(ctx context.Context, n int) error {
	var taken atomic.Int64
	tasks, ctx := errgroup.WithContext(ctx)
	for range callers {
		tasks.Go(func() error {
			for taken.Add(1) <= int64(n) {
				t, _, err := j.space.Inp(ctx, "job", tuplespace.Int, tuplespace.String)
				if err := j.found(t, err, 0, j.n-1); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return tasks.Wait()
}

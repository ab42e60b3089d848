package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"
)

// An event is something that happens to a full cluster under write load. It
// returns a sample, in milliseconds, for each of its figures.
type event func(context.Context, *lab, *jobs) ([]float64, error)

// measure runs the event on a new cluster of n jobs, once for each of -repeats.
// The writes go to the jobs' own space, and no job may be lost.
func (e event) measure(ctx context.Context, l *lab, n int, figures ...figure) error {
	if !slices.ContainsFunc(figures, func(f figure) bool { return l.wants(f.Row) }) {
		return nil
	}
	samples := make([][]float64, len(figures))
	for range l.Repeats {
		j, err := l.startJobs(ctx, "always", n)
		if err != nil {
			return err
		}
		results, err := e(ctx, l, j)
		if err != nil {
			return err
		}
		if err := j.holds(ctx, n); err != nil {
			return err
		}
		for i, ms := range results {
			samples[i] = append(samples[i], ms)
		}
		l.clear()
	}
	for i, f := range figures {
		f.About, f.Unit, f.Ours = f.About+", with "+count(n)+" tuples", "ms", seriesOf("tsd", samples[i]...)
		l.add(f)
	}
	return nil
}

func (l *lab) underLoad(ctx context.Context, j *jobs, f func(context.Context) error) (*writers, span, error) {
	return underWrites(ctx, l.Writers, pairsIn(j.space, j.payload), f)
}

func join(ctx context.Context, l *lab) error {
	return event(joinOnce).measure(ctx, l, l.Tuples,
		figure{Row: "join", About: "from a fourth server's start until it holds every bucket", Target: atMost(10_000)},
		figure{Row: "join/write", About: "the longest write meanwhile", Target: atMost(150)})
}

func joinOnce(ctx context.Context, l *lab, j *jobs) ([]float64, error) {
	addrs, err := l.freeAddrs(1)
	if err != nil {
		return nil, err
	}
	var length time.Duration
	w, during, err := l.underLoad(ctx, j, func(ctx context.Context) error {
		start := time.Now()
		p, err := l.startNode(l.tsd, addrs[0], j.addrs())
		if err != nil {
			return err
		}
		err = tsd{append(group{p}, j.group...)}.awaitWhole(ctx)
		length = time.Since(start)
		return err
	})
	return []float64{millis(length), w.longest(during)}, err
}

func stop(ctx context.Context, l *lab) error {
	return event(stopOnce).measure(ctx, l, l.Tuples,
		figure{Row: "stop", About: "the longest write after SIGTERM to the primary", Target: atMost(200)})
}

func stopOnce(ctx context.Context, l *lab, j *jobs) ([]float64, error) {
	w, during, err := l.underLoad(ctx, j, func(ctx context.Context) error {
		p, err := j.primary(ctx)
		if err != nil {
			return err
		}
		p.signal(syscall.SIGTERM)
		return p.awaitExit(ctx)
	})
	return []float64{w.longest(during)}, err
}

// restart has a row for each of -sizes. The servers die in the middle of writes,
// so they have a log to replay. Their files are still in the page cache.
func restart(ctx context.Context, l *lab) error {
	for _, n := range l.Sizes {
		f := figure{Row: fmt.Sprint("restart/", n), About: "from the start after kill -9 of all until a write and a lookup", Target: scaled(5000, n)}
		if err := event(restartOnce).measure(ctx, l, n, f); err != nil {
			return err
		}
	}
	return nil
}

func restartOnce(ctx context.Context, l *lab, j *jobs) ([]float64, error) {
	var length time.Duration
	_, _, err := l.underLoad(ctx, j, func(ctx context.Context) error {
		j.kill()
		start := time.Now()
		for _, p := range j.group {
			if err := p.start(); err != nil {
				return err
			}
		}
		err := l.awaitService(ctx, *j)
		length = time.Since(start)
		return err
	})
	return []float64{millis(length)}, err
}

// awaitService dials anew once a server is ready, so that the figure is the
// cluster's and not that of an old client's back-off.
func (l *lab) awaitService(ctx context.Context, j jobs) error {
	err := j.await(ctx, "a server to be ready", func(ctx context.Context) (err error) {
		for _, p := range j.group {
			_, err = get(ctx, p, "/readyz")
			if err == nil {
				break
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	cl, err := l.connect(ctx, j.tsd)
	if err != nil {
		return err
	}
	j.space = cl.Space(space)
	return errors.Join(j.space.Out(ctx, "restarted"), j.read(ctx, 0))
}

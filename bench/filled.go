package main

import (
	"context"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/loadgen"
	"tuplespace.example/tsd/tuplespace"
)

// jobs is a cluster whose space was given ("job", i, payload) for each i below n,
// and a client of it.
type jobs struct {
	tsd
	client  *client.Client
	space   *client.Space
	n       int
	payload string
}

func (o *options) payload() string { return strings.Repeat("x", o.Payload) }

// connect returns a client that lasts until the lab is cleared.
func (l *lab) connect(ctx context.Context, c tsd) (*client.Client, error) {
	cl, err := client.Dial(ctx, c.addrs(), client.WithPatience(serverTimeout))
	if err == nil {
		l.onClear(func() { cl.Close() })
	}
	return cl, err
}

func (l *lab) startJobs(ctx context.Context, sync string, n int) (*jobs, error) {
	c, err := l.startTSD(ctx, sync)
	if err != nil {
		return nil, err
	}
	cl, err := l.connect(ctx, c)
	if err != nil {
		return nil, err
	}
	j := &jobs{c, cl, cl.Space(space), n, l.payload()}
	if err := j.fill(ctx); err != nil {
		return nil, fmt.Errorf("adding %d tuples: %w", n, err)
	}
	return j, c.awaitWhole(ctx)
}

func (j *jobs) fill(ctx context.Context) error {
	batch := min(1000, 1+(1<<20)/(1+len(j.payload)))
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(4)
	for first := 0; first < j.n && ctx.Err() == nil; first += batch {
		tasks.Go(func() error {
			var tuples []tuplespace.Tuple
			for i := first; i < min(first+batch, j.n); i++ {
				tuples = append(tuples, tuplespace.Tuple{"job", int64(i), j.payload})
			}
			_, err := j.space.PutAll(ctx, tuples)
			return err
		})
	}
	return tasks.Wait()
}

// holds fails unless the space has n jobs.
func (j *jobs) holds(ctx context.Context, n int) error {
	got, err := j.space.Count(ctx, "job", tuplespace.Int, tuplespace.String)
	if err == nil && got != n {
		err = fmt.Errorf("the space has %d jobs, not %d", got, n)
	}
	return err
}

// An operation is one step of a caller's closed loop. It checks its own answer.
type operation func(ctx context.Context, caller int) error

// repeat returns a side in which callers do op again and again.
func (l *lab) repeat(label string, j *jobs, name string, op operation) side {
	cfg := l.config(loadgen.Pairs, callers, 1)
	d := operationDriver{op: op, payload: j.payload}
	return side{label: label, servers: j.group, isTSD: true, run: func(ctx context.Context) (loadgen.Result, error) {
		r, err := loadgen.Run(ctx, cfg, func(context.Context) (loadgen.Driver, error) { return d, nil })
		r.Workload = loadgen.Workload(name)
		return r, err
	}}
}

// operationDriver gives the load loop an operation in place of a pair.
type operationDriver struct {
	queueOnly
	op      operation
	payload string
}

func (d operationDriver) Out(ctx context.Context, caller int, _ string) error {
	return d.op(ctx, caller)
}
func (d operationDriver) In(context.Context, int) (string, error) { return d.payload, nil }
func (operationDriver) Close() error                              { return nil }

// cost turns operations a second into microseconds an operation.
func cost(rate *series) *series {
	s := &series{Label: rate.Label, Trials: rate.Trials}
	for _, perSecond := range rate.Samples {
		s.Samples = append(s.Samples, 1e6/perSecond)
	}
	return s
}

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

const (
	// Writers run for leadIn and up to as long again before an event, so that it
	// does not always fall at the same point between a failure detector's checks.
	leadIn = 500 * time.Millisecond
	// They go on for leadOut after it, in case it has an aftermath.
	leadOut = 500 * time.Millisecond
)

// A write is one acknowledged change, with any retries. A caller's steps count from 0.
type write func(ctx context.Context, caller, step int) error

// pairsIn returns writes that are an out and an in by turns.
func pairsIn(s *client.Space, payload string) write {
	return func(ctx context.Context, caller, step int) error {
		if step%2 == 0 {
			return s.Out(ctx, "q", caller, payload)
		}
		_, ok, err := s.Inp(ctx, "q", caller, tuplespace.String)
		if err == nil && !ok {
			err = fmt.Errorf("the acknowledged tuple of caller %d is gone", caller)
		}
		return err
	}
}

// A span is a stretch of time.
type span struct{ from, to time.Time }

func (s span) length() time.Duration { return s.to.Sub(s.from) }

// writers are callers in a closed loop that note when they were kept waiting.
type writers struct {
	write write
	// pairs counts the pairs of writes that each caller has ended.
	pairs   []atomic.Int64
	stopped atomic.Bool

	mu   sync.Mutex
	slow []span
}

// Writes that are quicker than this are not kept, and are reported as this long.
const slowWrite = time.Millisecond

// underWrites runs an event while n callers write. Any write's error is its own.
func underWrites(ctx context.Context, n int, do write, event func(context.Context) error) (*writers, span, error) {
	w := &writers{write: do, pairs: make([]atomic.Int64, n)}
	var during span
	tasks, ctx := errgroup.WithContext(ctx)
	for caller := range n {
		tasks.Go(func() error { return w.loop(ctx, caller) })
	}
	tasks.Go(func() error {
		defer w.stopped.Store(true)
		if err := w.flow(ctx, leadIn+rand.N(leadIn)); err != nil {
			return err
		}
		during.from = time.Now()
		if err := event(ctx); err != nil {
			return err
		}
		return w.flow(ctx, leadOut)
	})
	err := tasks.Wait()
	during.to = time.Now()
	return w, during, err
}

func (w *writers) loop(ctx context.Context, caller int) error {
	for step := 0; step%2 == 1 || !w.stopped.Load(); step++ {
		from := time.Now()
		if err := w.write(ctx, caller, step); err != nil {
			return fmt.Errorf("a write failed: %w", err)
		}
		w.pairs[caller].Add(int64(step % 2))
		s := (span{from, time.Now()})
		if s.length() > slowWrite {
			w.mu.Lock()
			w.slow = append(w.slow, s)
			w.mu.Unlock()
		}
	}
	return nil
}

// flow waits until every caller has begun and ended a pair, and then for d.
func (w *writers) flow(ctx context.Context, d time.Duration) error {
	goals := make([]int64, len(w.pairs))
	for i := range goals {
		goals[i] = w.pairs[i].Load() + 2
	}
	err := group(nil).await(ctx, "writes to flow", func(context.Context) error {
		for i, goal := range goals {
			if w.pairs[i].Load() < goal {
				return fmt.Errorf("caller %d is waiting", i)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return sleep(ctx, d)
}

// longest returns the whole length, in milliseconds, of the longest write that
// overlaps any of the spans.
func (w *writers) longest(spans ...span) float64 {
	longest := slowWrite
	for _, s := range w.slow {
		if slices.ContainsFunc(spans, func(t span) bool { return s.to.After(t.from) && s.from.Before(t.to) }) {
			longest = max(longest, s.length())
		}
	}
	return millis(longest)
}

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

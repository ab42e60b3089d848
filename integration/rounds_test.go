//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// rounds runs jobs through takes that wait for ever, with an order and a group. A
// round starts only when the last is done, so no later out hides a missed wake-up.
// A watch checks that each key's jobs finish in order, and that no delay is cut short.
type rounds struct {
	t       *testing.T
	space   *client.Space
	done    atomic.Int64
	stop    context.CancelFunc
	workers sync.WaitGroup
}

const roundKeys, jobsPerKey = 3, 3

func startRounds(t *testing.T, cl *client.Client) *rounds {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	r := &rounds{t: t, space: cl.Space("rounds"), stop: stop}
	t.Cleanup(r.workers.Wait)
	watcher, err := r.space.Watch(ctx, client.Now, tuplespace.Rest)
	must(t, err)
	repeat := func(f func() error) {
		r.workers.Go(func() {
			for ctx.Err() == nil {
				if err := f(); err != nil && ctx.Err() == nil {
					t.Errorf("round %d: %v", r.done.Load(), err)
					stop()
				}
			}
		})
	}
	repeat(func() error { return r.round(ctx, watcher) })
	for range roundKeys + 1 {
		repeat(func() error { return r.work(ctx) })
	}
	r.progress()
	return r
}

// round puts the jobs ("job", key, place), and one more that is delayed.
func (r *rounds) round(ctx context.Context, watcher *client.Watcher) error {
	const delay, lateKey = 5 * pace, roundKeys
	due := time.Now().Add(delay)
	if _, err := r.space.Put(ctx, tuplespace.Tuple{"job", lateKey, 0}, client.Delay(delay)); err != nil {
		return err
	}
	var jobs []tuplespace.Tuple
	for i := range roundKeys * jobsPerKey {
		jobs = append(jobs, tuplespace.Tuple{"job", i % roundKeys, i / roundKeys})
	}
	if _, err := r.space.PutAll(ctx, jobs); err != nil {
		return err
	}
	var put, finished [roundKeys + 1]int
	for left := len(jobs) + 1; left > 0; {
		event, err := watcher.Next(ctx)
		if err != nil {
			return err
		}
		var key, place int
		if err := event.Tuple.Scan(new(string), &key, &place); err != nil {
			return err
		}
		switch {
		case key == lateKey && time.Now().Before(due):
			return fmt.Errorf("a delayed tuple shows %v early", time.Until(due))
		case event.Kind == client.EventOut && place == put[key]:
			put[key]++
		case event.Kind == client.EventIn && place == finished[key] && place < put[key]:
			finished[key]++
			left--
		default:
			return fmt.Errorf("%v of %v, when %v were put and %v finished", event.Kind, event.Tuple, put, finished)
		}
	}
	r.done.Add(1)
	return nil
}

// work takes one job. The order favours the later jobs of a key, which only the
// group holds back.
func (r *rounds) work(ctx context.Context) error {
	tx := r.space.GroupBy("1").OrderBy("-2").Begin(client.Lease(2 * time.Second))
	defer tx.Abort() //nolint:errcheck // It has ended, unless the take failed.
	_, err := tx.In(ctx, "job", tuplespace.Any, tuplespace.Any)
	switch {
	case err != nil:
	case rand.IntN(4) == 0:
		err = tx.AbortWith(ctx, client.Backoff(pace))
	default:
		err = tx.Commit(ctx)
	}
	if errors.Is(err, client.ErrTxEnded) {
		return nil // A busy machine may cost a worker its lease.
	}
	return err
}

// progress waits for a round that starts after now to be done.
func (r *rounds) progress() {
	r.t.Helper()
	want := r.done.Load() + 2
	testcluster.Await(r.t, "a round of jobs", func() error {
		if r.done.Load() < want {
			return fmt.Errorf("round %d is not done", r.done.Load())
		}
		return nil
	})
}

func (r *rounds) finish() {
	r.t.Helper()
	r.progress()
	r.stop()
	r.workers.Wait()
}

func TestGroupsAndDelaysHoldThroughTheDeathOfTheirPrimary(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	nodes := c.Form(3)
	rounds := startRounds(t, c.Client())
	v := c.View(nodes[0])
	primary := c.At(v.Addr(v.Buckets[v.BucketOf(rounds.space.Name())].Primary))
	primary.Kill()
	rounds.progress()
	primary.Start()
	c.Verify()
	rounds.finish()
}

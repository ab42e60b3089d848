//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// BenchmarkPeakMemory reports the most memory that any of three nodes took under
// each kind of use, as a ratio to --max-bytes.
func BenchmarkPeakMemory(b *testing.B) {
	for _, use := range []struct {
		name string
		run  func(*testing.B, *testcluster.Cluster)
	}{
		{"small tuples with TTLs and four indexes", fillWithIndexedTuples},
		{"six watched queues", cycleWatchedQueues},
		{"one large tuple for 200 readers", wakeReadersOfALargeTuple},
		{"batches of 8 MB from 24 clients", turnOverLargeBatches},
		{"spaces that have each had a burst", drainManySpaces},
		{"spaces that are each taken from by group", takeByGroupFromManySpaces},
	} {
		b.Run(use.name, func(b *testing.B) {
			c := testcluster.New(b, maxBytesFlag)
			c.Form(3)
			use.run(b, c)
			var most int64
			for _, n := range c.Nodes {
				_, peak := n.Memory()
				most = max(most, peak)
			}
			b.ReportMetric(float64(most)/maxBytes, "×max-bytes")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func smallTuples(first int) (batch []tuplespace.Tuple) {
	for i := first; i < first+1000; i++ {
		batch = append(batch, tuplespace.Tuple{i, -i, 2 * i, 3 * i})
	}
	return batch
}

// lookUpByEachField makes the cluster keep an index on each field of smallTuples.
func lookUpByEachField(ctx context.Context, s *client.Space) error {
	for field := range 4 {
		template := []any{tuplespace.Any, tuplespace.Any, tuplespace.Any, tuplespace.Any}
		template[field] = 0.5
		if _, _, err := s.Inp(ctx, template...); err != nil {
			return err
		}
	}
	return nil
}

func fillWithIndexedTuples(b *testing.B, c *testcluster.Cluster) {
	s := c.Client().Space("s")
	put := fillUp(b, s, func(first int) []tuplespace.Tuple {
		must(b, lookUpByEachField(bounded(b), s))
		return smallTuples(first)
	}, client.TTL(time.Hour))
	// Turning the tuples over makes garbage and checkpoints while the node is full.
	for i := 0; i < put; i += 1000 {
		must(b, failure(s.Take(bounded(b), 1000, 0, tuplespace.Rest)))
		must(b, lookUpByEachField(bounded(b), s))
		must(b, unlessFull(failure(s.PutAll(bounded(b), smallTuples(put+i), client.TTL(time.Hour)))))
	}
	b.ReportMetric(float64(put), "tuples")
}

func unlessFull(err error) error {
	if errors.Is(err, client.ErrFull) {
		return nil
	}
	return err
}

// cycleWatched puts jobs of 10 KB, takes them all, and follows both with a watch.
func cycleWatched(ctx context.Context, s *client.Space, watcher *client.Watcher) error {
	batch := make([]tuplespace.Tuple, 100)
	for i := range batch {
		batch[i] = tuplespace.Tuple{i, payload(10_000)}
	}
	if _, err := s.PutAll(ctx, batch); err != nil {
		return err
	}
	taken, err := s.Take(ctx, len(batch), 0, tuplespace.Rest)
	for i := 0; i < len(batch)+len(taken) && err == nil; i++ {
		_, err = watcher.Next(ctx)
	}
	return err
}

func cycleWatchedQueues(b *testing.B, c *testcluster.Cluster) {
	var queues errgroup.Group
	for i := range 6 {
		s := c.Client().Space(fmt.Sprint("queue-", i))
		watcher, err := s.Watch(b.Context(), client.Now, tuplespace.Rest)
		must(b, err)
		queues.Go(func() (err error) {
			for round := 0; round < 50 && err == nil; round++ {
				err = cycleWatched(b.Context(), s, watcher)
			}
			return err
		})
	}
	must(b, queues.Wait())
}

func wakeReadersOfALargeTuple(b *testing.B, c *testcluster.Cluster) {
	const callers = 200
	primary := c.Nodes[0]
	name := c.SpaceLedBy(primary)
	for _, overHTTP := range []bool{false, true} {
		var readers errgroup.Group
		for range callers {
			if overHTTP {
				readers.Go(func() error {
					_, reply, err := request(primary, "POST", "/v1/spaces/"+name+"/rd", "", `{"template": "(?)", "timeout": "1m"}`)
					if len(reply) < 1e6 {
						return fmt.Errorf("a reader got %s %w", reply, err)
					}
					return err
				})
				continue
			}
			s := c.Client().Space(name)
			readers.Go(func() error { return failure(s.Rd(b.Context(), tuplespace.Any)) })
		}
		awaitWaiters(b, primary, name, callers)
		s := c.Client().Space(name)
		must(b, s.Out(bounded(b), payload(1e6)))
		must(b, readers.Wait())
		must(b, failure(s.In(bounded(b), tuplespace.Any)))
	}
}

func turnOverLargeBatches(b *testing.B, c *testcluster.Cluster) {
	batch := slices.Repeat([]tuplespace.Tuple{{payload(2000)}}, 4000)
	fillUp(b, c.Client().Space("s"), func(int) []tuplespace.Tuple { return batch[:100] })
	var clients errgroup.Group
	for range 24 {
		s := c.Client().Space("s")
		clients.Go(func() error {
			for range 3 {
				taken, err := s.Take(b.Context(), len(batch), 0, tuplespace.Rest)
				if len(taken) > 0 {
					err = unlessFull(failure(s.PutAll(b.Context(), batch[:len(taken)])))
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	must(b, clients.Wait())
}

// useSpacesUntilFull uses one new space after another, until the cluster is full.
func useSpacesUntilFull(b *testing.B, c *testcluster.Cluster, use func(*client.Space) error) {
	cl := c.Client()
	var users errgroup.Group
	var spaces atomic.Int64
	for range 128 {
		users.Go(func() (err error) {
			for err == nil {
				err = use(cl.Space(fmt.Sprint("user-", spaces.Add(1))))
			}
			return unlessFull(err)
		})
	}
	must(b, users.Wait())
	b.ReportMetric(float64(spaces.Load()), "spaces")
}

func drainManySpaces(b *testing.B, c *testcluster.Cluster) {
	burst := slices.Repeat([]tuplespace.Tuple{{payload(200)}}, 12)
	useSpacesUntilFull(b, c, func(s *client.Space) error {
		if _, err := s.PutAll(b.Context(), burst); err != nil {
			return err
		}
		return failure(s.Take(b.Context(), len(burst)-1, 0, tuplespace.Rest))
	})
}

func takeByGroupFromManySpaces(b *testing.B, c *testcluster.Cluster) {
	useSpacesUntilFull(b, c, func(s *client.Space) error {
		if _, err := s.PutAll(b.Context(), []tuplespace.Tuple{{1}, {2}}); err != nil {
			return err
		}
		return s.GroupBy("0").Transact(b.Context(), func(ctx context.Context, tx *client.Tx) error {
			return failure(tx.In(ctx, tuplespace.Int))
		})
	})
}

// BenchmarkWaitersOnRanges reports what a batch costs the primary when 5,000
// callers wait on ranges, as a ratio to the cost when they wait on values.
func BenchmarkWaitersOnRanges(b *testing.B) {
	c := testcluster.New(b)
	c.Form(3)
	var values, ranges time.Duration
	for range 5 {
		values += wakeCrowd(b, c, aValue)
		ranges += wakeCrowd(b, c, aRange)
	}
	b.ReportMetric(float64(ranges)/float64(values), "×values")
	b.ReportMetric(0, "ns/op")
}

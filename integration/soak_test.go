//go:build unix

package integration

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// BenchmarkSoak keeps a cluster at its limits for SOAK_TIME. It fails unless memory
// and disk stay within the sizing rule, the last third of the run needs no more than
// the second, every kind of work goes on, and nobody is removed.
func BenchmarkSoak(b *testing.B) {
	const growth = 1.15 // The peaks of garbage collections and checkpoints vary by so much.
	length, err := time.ParseDuration(cmp.Or(os.Getenv("SOAK_TIME"), "10m"))
	must(b, err)
	c := formOnSmallDisks(b, 3, diskNeeded, maxBytesFlag)
	before, s := c.Settle(), startSoak(b, c)
	var memory, disk [3]float64
	for third := range 3 {
		for end := time.Now().Add(length / 3); time.Now().Before(end) && !b.Failed(); time.Sleep(200 * time.Millisecond) {
			for _, n := range c.Nodes {
				now, _ := n.Memory()
				memory[third] = max(memory[third], float64(now)/maxBytes)
				disk[third] = max(disk[third], float64(n.DiskUsed())/maxBytes)
			}
		}
		b.Logf("third %d: memory %.2f and disk %.2f times --max-bytes; %s", third+1, memory[third], disk[third], s.report())
	}
	for _, n := range c.Nodes {
		_, peak := n.Memory()
		if peak > memoryNeeded {
			b.Errorf("%s took %.2f times --max-bytes of memory", n, float64(peak)/maxBytes)
		}
	}
	if memory[2] > growth*memory[1] || disk[2] > growth*disk[1] {
		b.Error("memory or disk is still growing")
	}
	after := c.Settle()
	if changedMembers(after, before.View) {
		b.Errorf("the history is %+v", after.History)
	}
	b.ReportMetric(max(memory[0], memory[1], memory[2]), "memory×max-bytes")
	b.ReportMetric(max(disk[0], disk[1], disk[2]), "disk×max-bytes")
	b.ReportMetric(0, "ns/op")
}

// soak is several kinds of work, each of which makes a node hold something for it.
type soak struct {
	b       *testing.B
	c       *testcluster.Cluster
	client  *client.Client
	kinds   []*kind
	refused atomic.Int64
	watcher *client.Watcher
}

type kind struct {
	name  string
	round func(context.Context) error
	done  atomic.Int64
}

func startSoak(b *testing.B, c *testcluster.Cluster) *soak {
	s := &soak{b: b, c: c, client: c.Client()}
	s.kinds = []*kind{
		{name: "backlog", round: s.backlog}, {name: "watched", round: s.watched}, {name: "keyed", round: s.keyed},
		{name: "grouped", round: s.grouped}, {name: "visitors", round: s.visitors}, {name: "listing", round: s.listing},
	}
	var workers sync.WaitGroup
	b.Cleanup(workers.Wait)
	for _, k := range s.kinds {
		workers.Go(func() { s.repeat(b.Context(), k) })
	}
	return s
}

func (s *soak) repeat(ctx context.Context, k *kind) {
	for ; ; time.Sleep(50 * time.Millisecond) {
		err := k.round(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			k.done.Add(1)
		case errors.Is(err, client.ErrFull):
			s.refused.Add(1)
		default:
			s.b.Errorf("%s: %v", k.name, err)
			return
		}
	}
}

// report describes the work since the last report, all kinds of which must have gone on.
func (s *soak) report() (text string) {
	for _, k := range s.kinds {
		done := k.done.Swap(0)
		if done == 0 {
			s.b.Errorf("%s made no progress", k.name)
		}
		text += fmt.Sprintf("%s %d, ", k.name, done)
	}
	refused := s.refused.Swap(0)
	if refused == 0 {
		s.b.Error("the cluster never reached its limit")
	}
	return text + fmt.Sprint("refused as full ", refused)
}

// backlog fills the cluster with small tuples, and then makes some room for the others.
func (s *soak) backlog(ctx context.Context) error {
	space := s.client.Space("backlog")
	err := lookUpByEachField(ctx, space)
	for err == nil {
		_, err = space.PutAll(ctx, smallTuples(rand.IntN(1e9)), client.TTL(time.Hour))
	}
	if !errors.Is(err, client.ErrFull) {
		return err
	}
	s.refused.Add(1)
	for range 4 {
		if _, err := space.Take(ctx, 10_000, 0, tuplespace.Rest); err != nil {
			return err
		}
	}
	time.Sleep(time.Second)
	return nil
}

func (s *soak) watched(ctx context.Context) (err error) {
	space := s.client.Space("watched")
	if s.watcher == nil {
		s.watcher, err = space.Watch(ctx, client.Now, tuplespace.Rest)
	}
	if err != nil {
		return err
	}
	return cycleWatched(ctx, space, s.watcher)
}

// keyed passes a large job through HTTP, with a retry key on each call.
func (s *soak) keyed(ctx context.Context) error {
	if err := s.client.Space("keyed").Out(ctx, payload(500_000)); err != nil {
		return err
	}
	var taken struct{ Tx string }
	call := func(path, body string) error {
		status, reply, err := request(s.c.Nodes[0], "POST", "/v1/spaces/keyed/"+path, fmt.Sprint(rand.Uint64()), body)
		if status != http.StatusOK {
			return fmt.Errorf("%s: %d %s %w", path, status, reply, err)
		}
		return json.Unmarshal([]byte(reply), &taken)
	}
	if err := call("inp", `{"template": "(?)", "lease": "1m"}`); err != nil {
		return err
	}
	return call("tx/"+taken.Tx+"/commit", `{}`)
}

// grouped puts delayed jobs under ever new keys, and takes them by group and order.
func (s *soak) grouped(ctx context.Context) error {
	space := s.client.Space("grouped")
	batch := smallTuples(rand.IntN(1e9))
	if _, err := space.PutAll(ctx, batch, client.Delay(100*time.Millisecond)); err != nil {
		return err
	}
	return space.GroupBy("0").OrderBy("1").Transact(ctx, func(ctx context.Context, tx *client.Tx) error {
		for left := len(batch); left > 0; {
			taken, err := tx.Take(ctx, left, client.Forever, tuplespace.Rest)
			if err != nil {
				return err
			}
			left -= len(taken)
		}
		return nil
	})
}

// visitors are clients that connect, read one large tuple, and go.
func (s *soak) visitors(ctx context.Context) error {
	space := s.client.Space("visited")
	if err := space.Out(ctx, payload(1e6)); err != nil {
		return err
	}
	errs := make([]error, 10)
	var visitors sync.WaitGroup
	for i := range errs {
		visitors.Go(func() {
			cl, err := client.Dial(ctx, testcluster.Addrs(s.c.Nodes...))
			if err == nil {
				defer cl.Close()
				_, err = cl.Space("visited").Rd(ctx, tuplespace.Any)
			}
			errs[i] = err
		})
	}
	visitors.Wait()
	return errors.Join(append(errs, failure(space.In(ctx, tuplespace.Any)))...)
}

// listing starts to list the backlog, and leaves off.
func (s *soak) listing(ctx context.Context) error {
	time.Sleep(time.Second)
	left := 20_000
	for _, err := range s.client.Space("backlog").All(ctx, tuplespace.Rest) {
		left--
		if err != nil || left == 0 {
			return err
		}
	}
	return nil
}
